"""Small square medians on samples as they are stored. A median picks, so it needs no floats."""

from functools import cache
from typing import NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.parts import windows
from denoise_cli.kernels import LANES
from denoise_cli.kernels.sorting import stacked_medians

_WIDEST = 7
# Refit with the `windows_opencv` and `start_up` cases of benchmarks/speed.py.
_CHEAP_WINDOW_BYTES = 25
"""Up to this many bytes in a window, NumPy keeps up with a kernel on floats."""
_SMALL_PLANE = 2**18
"""Up to this many samples, NumPy loses far less time than it takes to load a kernel."""
_STRIP_BYTES = 2**18
_KERNEL_ROWS = 256


def stored_median(pixels: Array, window: int, out: Array, workers: Workers) -> bool:
    """Fill `out` if that is the quickest way, and say so. Both are (height, width, channels)."""
    if not 1 < window <= _WIDEST:
        return False
    height, width, channels = pixels.shape
    if pixels.dtype.kind in "iu" and pixels.itemsize <= 2:
        if window**2 * pixels.itemsize > _CHEAP_WINDOW_BYTES and pixels.size > _SMALL_PLANE:
            return False
        rows = max(_STRIP_BYTES // (width * channels * pixels.itemsize), 4 * window)
        strips = [slice(top, min(top + rows, height)) for top in range(0, height, rows)]
        workers.map(lambda strip: _in_numpy(pixels, window, strip, out), strips, reports=True)
        return True
    are_planes = channels == 1 and all(a.dtype == "f4" and a.flags.carray for a in (pixels, out))
    if not are_planes or min(height, width) < 4 * LANES:
        return False
    ends = np.linspace(0, height, height // _KERNEL_ROWS + 2, dtype=int).tolist()
    strips = list(map(slice, ends, ends[1:]))
    workers.map(
        lambda strip: _in_place(pixels[..., 0], window, strip, out[..., 0]), strips, reports=True
    )
    return True


def _with_margin(pixels: Array, strip: slice, margin: int, more: int = 0) -> Array:
    rows = np.arange(strip.start - margin, strip.stop + margin + more)
    return np.asarray(pixels[rows.clip(0, len(pixels) - 1)])


def _in_place(plane: Array, window: int, strip: slice, out: Array) -> None:
    """The kernel reads the plane itself. Only the columns at its two sides need padded copies."""
    from denoise_cli.kernels.rank import square_median

    margin = window // 2
    square_median(plane, tuple(range(window)), strip.start, strip.stop, margin, out)
    for side in (plane, out), (plane[:, ::-1], out[:, ::-1]):
        columns = np.arange(-margin, LANES + margin).clip(0)
        tile = _with_margin(side[0][:, : LANES + margin], strip, margin).take(columns, axis=1)
        side[1][strip, :margin] = windows.median(tile, window)[:, :margin]


def _in_numpy(pixels: Array, window: int, strip: slice, out: Array) -> None:
    """Even rows and odd rows each make one flat array, in which a neighbour is a shifted view."""
    margin, count, (width, channels) = window // 2, strip.stop - strip.start, pixels.shape[1:]
    rows = _with_margin(pixels, strip, margin, 2 + count % 2)
    values: dict[int, Array] = {}
    for parity, own in enumerate((rows[::2], rows[1::2])):
        sides = [own[:, :1]] * margin, [own[:, -1:]] * margin
        values[parity] = np.concatenate([*sides[0], own, *sides[1]], axis=1).ravel()
    stride = (width + 2 * margin) * channels
    # A new array for each pick would cost more in page faults than the pick does.
    spare = list(np.empty((2 * window**2, len(values[0])), pixels.dtype))
    rooms = dict(values)

    def view(value: _Value) -> Array:
        return values[value.array][value.down * stride + value.right * channels :]

    picks, medians = _program(window)
    for array, (pick, first, second, spent) in picks.items():
        one, other = view(first), view(second)
        size = min(len(one), len(other))
        rooms[array] = spare.pop()
        values[array] = pick(one[:size], other[:size], out=rooms[array][:size])
        spare += [rooms[each] for each in spent]
    for parity, median in enumerate(medians):
        target = out[strip][parity::2]
        padded = view(median)[: len(target) * stride].reshape(-1, stride // channels, channels)
        target[...] = padded[:, :width]


class _Value(NamedTuple):
    array: int
    down: int
    """In pairs of rows."""
    right: int


@cache
def _program(
    window: int,
) -> tuple[dict[int, tuple[np.ufunc, _Value, _Value, set[int]]], list[_Value]]:
    """The picks that reach two windows' medians, each with the arrays that it is the last to need.

    Picks that differ only by a shift are made once.
    """
    arrays: dict[tuple[np.ufunc, _Value, _Value], int] = {}

    def exchange(*pair: _Value) -> tuple[_Value, _Value]:
        down, right = min(each.down for each in pair), min(each.right for each in pair)
        one, other = (_Value(each.array, each.down - down, each.right - right) for each in pair)
        low, high = (
            _Value(arrays.setdefault((pick, one, other), len(arrays) + 2), down, right)
            for pick in (np.minimum, np.maximum)
        )
        return low, high

    rows = [[_Value(y % 2, y // 2, x) for x in range(window)] for y in range(window + 1)]
    medians = stacked_medians(rows, exchange)
    needed, picks = {median.array for median in medians}, {}
    for (pick, first, second), array in reversed(arrays.items()):
        if array in needed:
            picks[array] = pick, first, second, {first.array, second.array} - needed
            needed |= {first.array, second.array}
    return dict(reversed(picks.items())), medians
