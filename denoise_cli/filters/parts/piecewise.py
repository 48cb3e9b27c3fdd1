"""A piecewise linear function that is quick to apply to many samples."""

import numpy as np

from denoise_cli.common.samples import Array

_BUCKETS = 4096


class Piecewise:
    """Like `np.interp` with these knots, but many times as fast. The result is float32.

    A `tolerance` on the result makes it quicker still.
    """

    def __init__(self, xs: Array, ys: Array, tolerance: float = 0.0) -> None:
        xs, ys = np.array(xs, float), np.array(ys, float)
        slopes = np.append(np.diff(ys) / np.maximum(np.diff(xs), 1e-300), 0)
        self._pieces = np.column_stack([xs, ys, slopes])
        edges = np.linspace(xs[0], xs[-1], _BUCKETS + 1)
        starts = np.searchsorted(xs, edges, side="right") - 1
        self._starts = np.append(starts, starts[-1]).clip(0).astype(np.uint32)
        heights = np.interp(edges, xs, ys)
        self._chords = np.column_stack([heights, np.append(np.diff(heights), 0)]).astype(np.float32)
        bends = xs[np.abs(np.interp(xs, edges, heights) - ys) > tolerance]
        self._chords[np.searchsorted(edges, bends, side="right") - 1] = np.nan

    def __call__(self, values: Array, out: Array | None = None) -> Array:
        """`out` must not share memory with `values`."""
        from denoise_cli.kernels.interpolation import interpolate

        out = np.empty(values.shape, np.float32) if out is None else out
        flat = np.require(values, np.float32, ["C", "W"]).ravel()
        interpolate(flat, self._pieces, self._starts, self._chords, out.reshape(-1))
        return out


def load_kernels() -> None:
    """The first kernel of a process takes a third of a second, whichever it is."""
    Piecewise(np.arange(2), np.arange(2))(np.zeros(1))
