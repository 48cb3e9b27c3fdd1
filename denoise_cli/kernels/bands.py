"""Bands from blurs that stop at steep steps. Arrays are (channels, height, width), in sd."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.maths import column
from denoise_cli.kernels.simd import Vector, load, maximum, minimum, splat, sqrt, store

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
    first, second = splat(0), splat(0)
    for channel in range(channels):
        centre = load(source, (channel, *own))
        back = load(source, (channel, *before)) - centre
        on = load(source, (channel, *after)) - centre
        first, second = first + back * back, second + on * on
    first, second = _openness(first, closing), _openness(second, closing)
    for channel in range(channels):
        centre = load(source, (channel, *own))
        back = load(source, (channel, *before)) - centre
        on = load(source, (channel, *after)) - centre
        store(out, (channel, *to), centre + share * (first * back + second * on))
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
def split(coarser: Array, finer: Array, unit: Array, largest: float, out: Array) -> None:
    """The band between two blurs in this `unit`, saturating smoothly at `largest`.

    The last row of `unit` serves for all later ones.
    """
    channels, height, width = out.shape
    for channel in range(channels):
        for y in range(height):
            for start in range(0, width, LANES):
                x = column(start, width)
                band = load(finer, (channel, y, x)) - load(coarser, (channel, y, x))
                sd, share = load(unit, (min(y, len(unit) - 1), x)), band * (1 / largest)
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
