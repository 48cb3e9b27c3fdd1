"""Non-local means, one displacement at a time, so that patch sums are box sums."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.maths import LOG2_E, column, exp2
from denoise_cli.kernels.simd import Vector, load, maximum, splat, store


@helper
def _sum_across(array: Array, y: int, x: int, patch: tuple[int, ...]) -> Vector:
    total = load(array, (y, x))
    for step in range(1, len(patch)):
        total += load(array, (y, x + step))
    return total


@helper
def _sum_down(array: Array, y: int, x: int, patch: tuple[int, ...]) -> Vector:
    total = load(array, (y, x))
    for step in range(1, len(patch)):
        total += load(array, (y + step, x))
    return total


@kernel
def nl_means(
    tile: Array, scaled: Array, patch: tuple[int, ...], threshold: float, spatial: float, out: Array
) -> None:
    """`scaled` is `tile` in noise sds. Only `patch`'s length counts: it unrolls the box sums."""
    channels, height, width = out.shape
    size, margin = len(patch), (tile.shape[1] - height) // 2
    search = margin - (size - 1)
    per_sample = 1 / (channels * size * size)
    steepness = -LOG2_E / (threshold * threshold)
    stride = -(-tile.shape[2] // LANES) * LANES
    line = np.empty((1, stride), np.float32)
    sums = np.empty((tile.shape[1], stride), np.float32)
    totals = np.zeros((channels + 1, height, -(-width // LANES) * LANES), np.float32)
    for dy in range(search + 1):
        for dx in range(-search if dy else 1, search + 1):
            # One map of weights serves a displacement and its opposite, so it spans both.
            rows, columns = height + dy, width + abs(dx)
            top, left = search - dy, search - max(dx, 0)
            nearness = -LOG2_E * (dy * dy + dx * dx) / (2 * spatial * spatial)
            wide, wider = columns + size - 1, columns + 2 * (size - 1)
            for y in range(rows + 2 * (size - 1)):
                for start in range(0, wider, LANES):
                    x, square = column(start, wider), splat(0)
                    for channel in range(channels):
                        difference = load(scaled, (channel, top + y, left + x))
                        difference -= load(scaled, (channel, top + y + dy, left + x + dx))
                        square += difference * difference
                    store(line, (0, x), square)
                for start in range(0, wide, LANES):
                    x = column(start, wide)
                    store(sums, (y, x), _sum_across(line, 0, x, patch))
            for y in range(rows + size - 1):
                for start in range(0, wide, LANES):
                    x = column(start, wide)
                    excess = maximum(_sum_down(sums, y, x, patch) * per_sample - 2.0, 0.0)
                    store(line, (0, x), exp2(excess * steepness + nearness))
                for start in range(0, columns, LANES):
                    x = column(start, columns)
                    store(sums, (y, x), _sum_across(line, 0, x, patch))
            for y in range(height):
                for start in range(0, width, LANES):
                    x = column(start, width)
                    ahead = _sum_down(sums, y + dy, x + max(dx, 0), patch)
                    behind = _sum_down(sums, y, x + max(-dx, 0), patch)
                    row, at = y + margin, x + margin
                    for channel in range(channels):
                        own = load(tile, (channel, row, at))
                        total = load(totals, (channel, y, start))
                        total += ahead * (load(tile, (channel, row + dy, at + dx)) - own)
                        total += behind * (load(tile, (channel, row - dy, at - dx)) - own)
                        store(totals, (channel, y, start), total)
                    weights = load(totals, (channels, y, start))
                    store(totals, (channels, y, start), weights + ahead + behind)
    for channel in range(channels):
        for y in range(height):
            for start in range(0, width, LANES):
                x = column(start, width)
                weights = load(totals, (channels, y, start)) + size * size
                own = load(tile, (channel, y + margin, x + margin))
                store(out, (channel, y, x), own + load(totals, (channel, y, start)) / weights)
