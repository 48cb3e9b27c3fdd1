"""Put back what a smoothing step must not take: outstanding samples, and the local brightness."""

import numpy as np

from denoise_cli.filters import Scene
from denoise_cli.filters.parts.tiles import filtered
from denoise_cli.filters.rank import Median
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.field import hats
from denoise_cli.noise.model.simulate import clipping, simulate
from denoise_cli.noise.model.spectrum import is_correlated
from denoise_cli.noise.model.stabilise import lifted, sample_of
from denoise_cli.samples import Array, Limits

_DECADES = 4.0
"""The removed part's tail is followed this far past its 99th centile: to one in a million."""
_LEAST_TAIL = 5.0
"""In sd."""
_RAMP = 0.2
_LOST_HEIGHT = 0.2
"""A peak that lost less than this share of its height over the ground has lost only its noise."""
_BLOCK = 32
_CLIPPING_LEVELS, _TABLE_SIZE = 65, 1 << 14
_LEAST_RESPONSE = 0.4
"""Where clipping hides more of a change than this, the input says little of the true level."""


def guarded(noisy: Array, result: Array, scene: Scene) -> Array:
    """Mend `result` in place. Both are (channels, height, width)."""
    if scene.noise.is_silent or not scene.span:
        return result
    field = scene.field(noisy.shape[1:])
    # Correlated colour noise has been through a camera's tone curve, whose bias opposes clipping's.
    is_developed = len(noisy) == 3 and is_correlated(scene.noise.band(0).spectrum)
    ends = (-np.inf, np.inf) if is_developed else clipping(sample_of(noisy), scene.low, scene.high)

    def guard(channel: int) -> None:
        plane, smooth = noisy[channel], result[channel]
        noise = lifted(scene.noise.band(channel), plane)
        if noise.is_silent:
            return

        def sd_at(levels: Array) -> Array:
            sd = np.float32(noise.sd(0.0)) if noise.is_additive else noise.sd(levels).astype("f4")
            return np.broadcast_to(sd if field is None else sd * field, levels.shape)

        sd, removed = sd_at(smooth), plane - smooth
        strays = removed / sd
        low, high = _tails(sample_of(strays))
        if not noise.is_additive:
            # A peak that is half removed seems noisy at its own height, but not at the ground's.
            ground = _ground(smooth, scene)
            peak = removed > _LOST_HEIGHT * (plane - ground)
            np.maximum(strays, removed / sd_at(ground), out=strays, where=peak & (removed > 0))
        at = np.nonzero((strays > high) | (strays < low))
        share = np.minimum((np.maximum(strays[at] / high, strays[at] / low) - 1) / _RAMP, 1)
        usual = np.ones(plane.shape, bool)
        usual[at] = False
        unit = sd * usual
        if np.isfinite(ends).any():
            shift, response = _clipped_means(smooth, scene.noise.band(channel), ends, scene)
            removed -= shift
            unit *= response
        # The light that was lost goes back in proportion to the sd, so mostly to where it was.
        smooth += sd * _local_ratio(removed * usual, unit, usual)
        smooth[at] += share * (plane[at] - smooth[at])
        np.clip(smooth, *ends, out=smooth)

    scene.workers.map(guard, range(len(noisy)))
    return result


def _clipped_means(smooth: Array, noise: NoiseModel, ends: Limits, scene: Scene) -> list[Array]:
    """At these true levels: how far clipping moves the noisy mean, and how that mean follows."""
    crowded = (1 - np.cos(np.linspace(0, np.pi, _CLIPPING_LEVELS))) / 2
    levels = scene.low + scene.span * crowded
    draws = simulate(noise, levels)
    shifts = (draws.clip(*ends) - draws).mean(axis=1)
    responses = (1 + np.gradient(shifts, levels)).clip(_LEAST_RESPONSE, 1)
    # A table of even steps is looked up several times as fast as `np.interp` searches.
    even = np.linspace(scene.low, scene.high, _TABLE_SIZE)
    steps = (smooth - np.float32(scene.low)) * np.float32((_TABLE_SIZE - 1) / scene.span) + 0.5
    at = steps.clip(0, _TABLE_SIZE - 1).astype(np.intp)
    return [np.interp(even, levels, each).astype(np.float32)[at] for each in (shifts, responses)]


def _ground(smooth: Array, scene: Scene) -> Array:
    """The lesser of the medians over about 5 and 15 pixels, since scatterers come in clusters."""
    near = filtered(Median(window=5), smooth, scene)
    wide = filtered(Median(window=5), near[::3, ::3], scene).repeat(3, axis=0).repeat(3, axis=1)
    return np.minimum(near, wide[: len(near), : near.shape[1]], out=near)


def _tails(strays: Array) -> tuple[float, float]:
    """The least and the most that noise like this ever strays, if its tails fall exponentially."""
    far_low, low, high, far_high = np.quantile(strays, [0.01, 0.1, 0.9, 0.99])
    least, most = far_low + _DECADES * (far_low - low), far_high + _DECADES * (far_high - high)
    return min(float(least), -_LEAST_TAIL), max(float(most), _LEAST_TAIL)


def _local_ratio(above: Array, below: Array, counted: Array) -> Array:
    """A smooth surface through the ratios of sums over blocks, drawn to 0 where few count."""
    starts = [np.arange(0, size, _BLOCK // 4) for size in above.shape]
    down, across = (
        hats(np.arange(size) / max(size - 1, 1), size // _BLOCK + 1).astype(np.float32)
        for size in above.shape
    )
    total, unit, count = (
        down[starts[0]].T
        @ np.add.reduceat(np.add.reduceat(each, starts[1], 1, "f4"), starts[0], 0)
        @ across[starts[1]]
        for each in (above, below, counted)
    )
    ratios = total / np.maximum(unit, 1e-30) * count / (count + _BLOCK**2 / 8)
    return np.asarray(down @ ratios @ across.T)
