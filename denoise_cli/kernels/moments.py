"""Local means and variances. Sums are taken about a local value, so float32 does not cancel."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import kernel
from denoise_cli.kernels.maths import TINY, column, noise_variance
from denoise_cli.kernels.simd import load, maximum, splat, store


@kernel
def window_moments(tile: Array, mean: Array, variance: Array) -> None:
    """The mean and sample variance of each square window, at a cost linear in its width."""
    height, width = mean.shape
    window, padded = tile.shape[0] - height + 1, tile.shape[1]
    radius, count = window // 2, window * window
    per_freedom = 1 / max(count - 1, 1)
    sums, squares = np.empty(padded, np.float32), np.empty(padded, np.float32)
    for y in range(height):
        for start in range(0, padded, LANES):
            x = column(start, padded)
            base = load(tile, (y + radius, x))
            total = square = splat(0)
            for row in range(y, y + window):
                deviation = load(tile, (row, x)) - base
                total += deviation
                square += deviation * deviation
            store(sums, (x,), total)
            store(squares, (x,), square)
        for start in range(0, width, LANES):
            x = column(start, width)
            base = load(tile, (y + radius, x + radius))
            total = square = splat(0)
            for left in range(x, x + window):
                # Move each column's sums from its own middle pixel to the window's.
                step, part = load(tile, (y + radius, left)) - base, load(sums, (left,))
                moved = part + window * step
                total += moved
                square += load(squares, (left,)) + step * (part + moved)
            shift = total * (1 / count)
            store(mean, (y, x), base + shift)
            store(variance, (y, x), maximum(square - total * shift, 0.0) * per_freedom)


@kernel
def region_moments(tile: Array, offsets: Array, mean: Array, variance: Array) -> None:
    """The mean and sample variance of the pixels at `offsets` from each window's corner."""
    height, width = mean.shape
    count = len(offsets)
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            base = load(tile, (y + offsets[0, 0], x + offsets[0, 1]))
            total = square = splat(0)
            for place in range(1, count):
                deviation = load(tile, (y + offsets[place, 0], x + offsets[place, 1])) - base
                total += deviation
                square += deviation * deviation
            store(mean, (y, x), base + total / count)
            spread = maximum(count * square - total * total, 0.0)
            store(variance, (y, x), spread / max(count * (count - 1), 1))


@kernel
def lee_blend(
    values: Array,
    mean: Array,
    variance: Array,
    level: Array,
    curves: Array,
    subtract_noise: bool,
    out: Array,
) -> None:
    """Move `mean` toward the padded `values` by the signal's share of the local variance."""
    height, width = out.shape
    pad = (values.shape[0] - height) // 2
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            noise = noise_variance(curves, 0, load(level, (y, x)))
            signal = load(variance, (y, x))
            if subtract_noise:
                signal = maximum(signal - noise, 0.0)
            value = load(values, (y + pad, x + pad))
            smoothing = noise / maximum(signal + noise, TINY)
            store(out, (y, x), value + smoothing * (load(mean, (y, x)) - value))


@kernel
def correlate(tile: Array, taps: Array, gain: float, vertical: bool, out: Array) -> None:
    """Correlate along one axis with `taps`, which sum to `gain`."""
    height, width = out.shape
    step_y, step_x = (1, 0) if vertical else (0, 1)
    radius = len(taps) // 2
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            base = load(tile, (y + radius * step_y, x + radius * step_x))
            total = splat(0)
            for tap in range(len(taps)):
                total += taps[tap] * (load(tile, (y + tap * step_y, x + tap * step_x)) - base)
            store(out, (y, x), gain * base + total)
