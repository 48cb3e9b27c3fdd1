"""Bands from blurs that stop at steep steps. Arrays are (channels, height, width), in sd."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.maths import column
from denoise_cli.kernels.simd import Vector, load, maximum, minimum, sqrt, store

_MARGIN = 3
"""The largest distance to a neighbour."""


@helper
def _mirrored(index: int, length: int) -> int:
    return -1 - index if index < 0 else min(index, 2 * length - 1 - index)


@helper
def _openness(square: Vector, closing: Vector) -> Vector:
    """1 up to half the step that closes it, and then down to 0."""
    return minimum(maximum(4 / 3 - square * closing, 0), 1)


@helper
def _steps(
    source: Array,
    channel: int,
    before: tuple[int, int],
    own: tuple[int, int],
    after: tuple[int, int],
) -> tuple[Vector, Vector, Vector]:
    """The samples, and the step from them to each neighbour."""
    centre, back = load(source, (channel, *own)), load(source, (channel, *before))
    return centre, back - centre, load(source, (channel, *after)) - centre


@helper
def _mix(
    source: Array,
    before: tuple[int, int],
    own: tuple[int, int],
    after: tuple[int, int],
    closing: Vector,
    share: float,
    out: Array,
    to: tuple[int, int],
    channels: int,
) -> Vector:
    """Move each sample toward two neighbours. Returns how many of them were shut out."""
    # Written out for one channel or three, so that all the samples stay in registers.
    a = b = c = _steps(source, 0, before, own, after)
    first, second = a[1] * a[1], a[2] * a[2]
    if channels == 3:
        b, c = _steps(source, 1, before, own, after), _steps(source, 2, before, own, after)
        first, second = first + b[1] * b[1] + c[1] * c[1], second + b[2] * b[2] + c[2] * c[2]
    first, second = _openness(first, closing), _openness(second, closing)
    store(out, (0, *to), a[0] + share * (first * a[1] + second * a[2]))
    if channels == 3:
        store(out, (1, *to), b[0] + share * (first * b[1] + second * b[2]))
        store(out, (2, *to), c[0] + share * (first * c[1] + second * c[2]))
    return 2 - first - second


@kernel
def blur(
    source: Array,
    channels: tuple[int, ...],
    reach: int,
    share: float,
    closing: Array,
    out: Array,
    shut: Array,
) -> None:
    """Weights `share`, 1 - 2 `share` and `share`, `reach` pixels apart, down and then across.

    `closing` is 4 / 3 over the square of the step that shuts a neighbour out; its last row serves
    for all later ones. So does that of `shut`, which gets the number of such neighbours. `channels`
    is a tuple, so that its length is known when this is compiled.
    """
    height, width = source.shape[1:]
    count = len(channels)
    row = np.empty((count, 1, width + 2 * _MARGIN), np.float32)
    down = np.empty(width, np.float32)
    for y in range(height):
        above, below = _mirrored(y - reach, height), _mirrored(y + reach, height)
        closing_row, shut_row = min(y, len(closing) - 1), min(y, len(shut) - 1)
        for start in range(0, width, LANES):
            x = column(start, width)
            limit, to = load(closing, (closing_row, x)), (0, x + _MARGIN)
            closed = _mix(source, (above, x), (y, x), (below, x), limit, share, row, to, count)
            store(down, (x,), closed)
        for channel in range(count):
            for at in range(reach):
                row[channel, 0, _MARGIN - 1 - at] = row[channel, 0, _MARGIN + at]
                row[channel, 0, _MARGIN + width + at] = row[channel, 0, _MARGIN + width - 1 - at]
        for start in range(0, width, LANES):
            x = column(start, width)
            limit, at = load(closing, (closing_row, x)), x + _MARGIN
            left, right = (0, at - reach), (0, at + reach)
            closed = _mix(row, left, (0, at), right, limit, share, out, (y, x), count)
            store(shut, (shut_row, x), closed + load(down, (x,)))


@kernel
def split(
    coarser: Array, finer: Array, unit: Array, largest: float, corner: tuple[int, int], out: Array
) -> None:
    """The band between two blurs in this `unit`, saturating smoothly at `largest`.

    `out` gets the part from `corner` on. The last row of `unit` serves for all later ones.
    """
    channels, height, width = out.shape
    for channel in range(channels):
        for y in range(height):
            for start in range(0, width, LANES):
                x = column(start, width)
                row, at = corner[0] + y, corner[1] + x
                band = load(finer, (channel, row, at)) - load(coarser, (channel, row, at))
                sd, share = load(unit, (min(row, len(unit) - 1), at)), band * (1 / largest)
                store(out, (channel, y, x), band / sqrt(sd * sd + share * share))


@kernel
def halve(planes: Array, out: Array) -> None:
    """The mean of each 2x2 cell."""
    for channel in range(len(out)):
        for y in range(out.shape[1]):
            upper, lower, row = planes[channel, 2 * y], planes[channel, 2 * y + 1], out[channel, y]
            for x in range(len(row)):
                left, right = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
                row[x] = (left + right) * np.float32(0.25)
