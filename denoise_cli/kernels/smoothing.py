"""Smoothers that weigh neighbours by a smooth function of their difference."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.maths import LOG2_E, TINY, column, exp2, noise_variance
from denoise_cli.kernels.simd import Vector, load, maximum, minimum, splat, store


@helper
def _steepness(curves: Array, channel: int, level: Vector) -> Vector:
    return (-0.5 * LOG2_E / len(curves)) / maximum(noise_variance(curves, channel, level), TINY)


@kernel
def bilateral(tile: Array, offsets: Array, falloff: Array, curves: Array, out: Array) -> None:
    """Weights are 2**-falloff exp(-d / 2), d being the channels' mean difference² / variance."""
    channels, height, width = out.shape
    radius, count = (tile.shape[1] - height) // 2, len(offsets)
    # Holds each neighbour's exponent until the last channel is in, and then its weight.
    weights, last = np.empty((count, LANES), np.float32), channels - 1
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            for channel in range(last):
                base = load(tile, (channel, y + radius, x + radius))
                scale = _steepness(curves, channel, base)
                for place in range(count):
                    step = (
                        load(tile, (channel, y + offsets[place, 0], x + offsets[place, 1])) - base
                    )
                    so_far = load(weights, (place, 0)) if channel else splat(0)
                    store(weights, (place, 0), so_far + step * step * scale)
            base = load(tile, (last, y + radius, x + radius))
            scale, total, total_weight = _steepness(curves, last, base), splat(0), splat(0)
            for place in range(count):
                step = load(tile, (last, y + offsets[place, 0], x + offsets[place, 1])) - base
                weight = step * step * scale - falloff[place]
                weight = exp2(weight + load(weights, (place, 0)) if last else weight)
                if last:
                    store(weights, (place, 0), weight)
                total += weight * step
                total_weight += weight
            store(out, (last, y, x), base + total / total_weight)
            for channel in range(last):
                base, total = load(tile, (channel, y + radius, x + radius)), splat(0)
                for place in range(count):
                    step = (
                        load(tile, (channel, y + offsets[place, 0], x + offsets[place, 1])) - base
                    )
                    total += load(weights, (place, 0)) * step
                store(out, (channel, y, x), base + total / total_weight)


@kernel
def diffuse(
    tile: Array, guide: Array, curves: Array, rational: bool, rate: float, out: Array
) -> None:
    """One step of flow, stopped by the edges of `guide`; `curves` gives the squared thresholds."""
    channels, height, width = out.shape
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            for channel in range(channels):
                store(out, (channel, y, x), load(tile, (channel, y + 1, x + 1)))
            for row, left in ((y, x + 1), (y + 2, x + 1), (y + 1, x), (y + 1, x + 2)):
                edge = splat(0)
                for channel in range(channels):
                    own = load(guide, (channel, y + 1, x + 1))
                    other = load(guide, (channel, row, left))
                    # Taken midway, so that what one pixel gains the other loses.
                    limit = noise_variance(curves, channel, (own + other) * 0.5)
                    edge += (other - own) * (other - own) / maximum(limit, TINY)
                edge = minimum(edge * (1 / channels), 1e18)
                flow = rate / (1.0 + edge) if rational else rate * exp2(-LOG2_E * edge)
                for channel in range(channels):
                    step = load(tile, (channel, row, left)) - load(tile, (channel, y + 1, x + 1))
                    store(out, (channel, y, x), load(out, (channel, y, x)) + flow * step)


@kernel
def frost(tile: Array, decay: Array, out: Array) -> None:
    """Weights are exp(-decay * r), r being the distance from the centre in pixels."""
    height, width = out.shape
    radius = (tile.shape[0] - height) // 2
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            base, steepness = load(tile, (y + radius, x + radius)), load(decay, (y, x)) * -LOG2_E
            total, weights = splat(0), splat(1)
            # One quadrant's offsets, each turned four ways, cover the window.
            for dy in range(radius + 1):
                for dx in range(1, radius + 1):
                    weight = exp2(steepness * np.sqrt(dy * dy + dx * dx))
                    for down, across in ((dy, dx), (dx, -dy), (-dy, -dx), (-dx, dy)):
                        neighbour = load(tile, (y + radius + down, x + radius + across))
                        total += weight * (neighbour - base)
                    weights += 4.0 * weight
            store(out, (y, x), base + total / weights)
