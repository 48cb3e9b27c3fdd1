"""A piecewise linear function that is quick to apply to many samples."""

import numpy as np

from denoise_cli.samples import Array

_BUCKETS = 4096


class Piecewise:
    """Like `np.interp` with these knots, but several times as fast. The result is float32."""

    def __init__(self, xs: Array, ys: Array) -> None:
        self._xs, self._ys = np.array(xs, float), np.array(ys, float)
        self._slopes = np.append(np.diff(self._ys) / np.maximum(np.diff(self._xs), 1e-300), 0)
        places = np.linspace(xs[0], xs[-1], _BUCKETS + 1)
        starts = np.searchsorted(self._xs, places, side="right") - 1
        self._starts = np.append(starts, starts[-1]).clip(0)

    def __call__(self, values: Array, out: Array | None = None) -> Array:
        from denoise_cli.kernels.interpolation import interpolate

        out = np.empty(values.shape, np.float32) if out is None else out
        flat = np.require(values, np.float32, ["C", "W"]).ravel()
        interpolate(flat, self._xs, self._ys, self._slopes, self._starts, out.reshape(-1))
        return out
