"""Put back what a smoothing step must not take: point sources, and the local mean brightness.

The residual is the input less the result, in units of the noise's sd. A sample whose residual lies
beyond what the noise reaches once in a million gets its input value back, so that stars and radar
targets survive. The local mean of the other residuals is then added back, so that no light is lost.
Burnt-in text has no noise, and keeps its values too.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array, Limits
from denoise_cli.filters import Context
from denoise_cli.filters.parts.piecewise import Piecewise
from denoise_cli.filters.parts.tiles import filtered
from denoise_cli.filters.rank import Median
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.field import hats
from denoise_cli.noise.model.simulate import clipping, crowded_levels, simulate
from denoise_cli.noise.model.stabilise import lifted, sample_of
from denoise_cli.noise.model.tails import noise_limits
from denoise_cli.pipeline.drawn import drawn_samples

BLOCK = 32
"""In pixels: the spacing of the grid on which the local mean is restored."""
# `benchmarks/constants.py` shows what a change to these does.
_RAMP = 0.2
"""A residual this share beyond the threshold is restored in full. Nearer ones are in part."""
_LOST_HEIGHT = 0.2
"""A peak that lost less than this share of its height has lost only its own noise."""
_LEAST_RESPONSE = 0.4
"""Where clipping hides more of a change than this, the input says little of the true level."""
_CLIPPING_SEEN = (0.25, 0.75)
"""Clipped samples, over those that the noise model predicts. Below this range the model's tail is
wrong, and its bias is ignored. Above it, an error in the result's level explains the rest."""
_LARGEST_UNKNOWN_BIAS = 0.05
"""In sd. Correlated noise has been processed, so the bias of the input's mean is hardly known.
Where it may be this large, the filter's own mean is kept."""
_GAMMA = 2.2
"""Of the tone curve that a demosaiced colour picture is assumed to have."""


@dataclass(frozen=True)
class _InputMean:
    """How the input's local mean relates to the true level. Each is a function of that level."""

    bias: Piecewise
    """From clipping."""
    clipped: Piecewise
    """The share of samples that the noise model takes beyond black or white."""
    response: Piecewise
    """How much of a small change in the true level shows in that mean."""
    weight: Piecewise
    """From 1 where the bias is known, to 0."""

    @classmethod
    def of(cls, noise: NoiseModel, ends: Limits, context: Context, may_have_gamma: bool) -> Self:
        levels = crowded_levels(context.low, context.high)
        draws, sd = simulate(noise, levels), np.maximum(noise.sd(levels), 1e-30)
        moved = draws.clip(*ends) - draws
        bias, clipped = moved.mean(axis=1), (moved != 0).mean(axis=1)
        response = (1 + np.gradient(bias, levels)).clip(_LEAST_RESPONSE, 1)
        possible = np.abs(bias) / sd
        if may_have_gamma:
            # The curve lowers the mean of noisy samples by this much, in sd.
            possible += (_GAMMA - 1) / 2 * sd / (levels - context.levels.zero + sd)
        correlation = min(float(np.ptp(np.log(np.maximum(noise.spectrum or 1, 1e-6)))), 1)
        weight = (1 - correlation**2 * possible / _LARGEST_UNKNOWN_BIAS).clip(0)
        return cls(*(Piecewise(levels, each) for each in (bias, clipped, response, weight)))


class Guard:
    """For the tiles of one picture, `planes`, which is (channels, height, width)."""

    def __init__(self, planes: Array, context: Context) -> None:
        self._context = context
        self._ends = clipping(sample_of(planes), context.low, context.high)
        bands = [context.noise.band(at) for at in range(len(planes))]
        self._noises = [lifted(band, plane) for band, plane in zip(bands, planes, strict=True)]
        self._may_have_gamma = (
            len(context.noise.spectrum) == 3 and context.low >= context.levels.zero
        )
        is_biased = bool(context.span and (self._may_have_gamma or np.isfinite(self._ends).any()))
        means = {
            band: _InputMean.of(band, self._ends, context, self._may_have_gamma)
            for band in set(bands)
            if is_biased
        }
        self._input_means = [means.get(band) for band in bands]

    def restore(self, channel: int, noisy: Array, result: Array, field: Array | None) -> None:
        """Change one channel's `result` in place. `field` is each pixel's factor on the sd."""
        noise = self._noises[channel]
        if noise.is_silent or not self._context.span:
            return

        def sd_at(levels: Array) -> Array:
            sd = (
                np.float32(noise.sd(0.0))
                if noise.is_additive
                else noise.sd(levels).astype("f4", copy=False)
            )
            return np.broadcast_to(sd if field is None else sd * field, levels.shape)

        sd, removed = sd_at(result), noisy - result
        residual, drawn = removed / sd, drawn_samples(noisy, sd_at(noisy))
        low, high = noise_limits(sample_of(residual, np.float32))
        if not noise.is_additive:
            # Noise grows with brightness, so a lost peak is measured in its background's sd.
            background = _background(result, self._context)
            heights = removed / sd_at(background)
            peaks = _places((heights > high) & (removed > _LOST_HEIGHT * (noisy - background)))
            residual[peaks] = np.maximum(residual[peaks], heights[peaks])
        if self._may_have_gamma:
            # A tone curve is steep near black, so a common dip in light looks rare there.
            dips, black = _places(residual < low), self._context.levels.zero
            residual[dips] *= _depth_in_light((noisy[dips] - black) / (result[dips] - black))
        is_usual = (residual <= high) & (residual >= low)
        outliers = _places(~is_usual)
        excess = np.maximum(residual[outliers] / high, residual[outliers] / low) - 1
        weights, response = is_usual.astype(np.float32), sd
        if mean := self._input_means[channel]:
            weight = mean.weight(result)
            weights *= weight
            response = sd = sd * weight
            if seen := np.count_nonzero((noisy <= self._ends[0]) | (noisy >= self._ends[1])):
                predicted = max(float(mean.clipped(result).sum()), 1)
                share = np.float32(np.interp(seen / predicted, _CLIPPING_SEEN, (0, 1)))
                removed -= share * mean.bias(result)
                response = sd * (1 + share * (mean.response(result) - 1))
        # The correction is scaled by each pixel's sd, since noisier pixels lost more of the mean.
        result += sd * _local_ratio(removed * weights, response * weights, weights)
        result[outliers] += np.minimum(excess / _RAMP, 1) * (noisy[outliers] - result[outliers])
        result[drawn] = noisy[drawn]
        np.clip(result, *self._ends, out=result)


def guard_whole(noisy: Array, result: Array, context: Context) -> None:
    """Change `result` in place. Both are (channels, height, width)."""
    guard, field = Guard(noisy, context), context.field(noisy.shape[1:])

    def restore(channel: int) -> None:
        guard.restore(
            channel, noisy[channel].astype(np.float32, copy=False), result[channel], field
        )

    context.workers.map(restore, range(len(noisy)))


def _places(mask: Array) -> tuple[Array, ...]:
    """`np.nonzero`, which is many times slower on two axes than on one."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def _depth_in_light(ratios: Array) -> Array:
    """For samples at these `ratios` of their true level: their depth in linear light, in sd, over
    their depth after the tone curve. It falls from 1 for a shallow dip to 1 / gamma at black."""
    ratios = ratios.clip(0, 0.999)
    return np.asarray((1 - ratios**_GAMMA) / (_GAMMA * (1 - ratios)))


def _background(result: Array, context: Context) -> Array:
    """The lesser of the medians over about 5 and 15 pixels, since scatterers come in clusters."""
    near = filtered(Median(window=5), result, context)
    wide = filtered(Median(window=5), near[::3, ::3], context).repeat(3, axis=0).repeat(3, axis=1)
    return np.minimum(near, wide[: len(near), : near.shape[1]], out=near)


def _local_ratio(above: Array, below: Array, weights: Array) -> Array:
    """The ratio of two local sums, interpolated between the grid's knots.

    It is shrunk toward 0 where the `weights` of the samples that count add up to little.
    """
    down, across = map(_knot_weights, above.shape)
    total, unit, count = (down.T @ each @ across for each in (above, below, weights))
    ratios = total / np.maximum(unit, 1e-30) * np.minimum(count / (BLOCK**2 / 8), 1)
    return np.asarray(down @ ratios @ across.T)


@lru_cache(maxsize=8)
def _knot_weights(size: int) -> Array:
    """(size, knots), along one axis."""
    count = size // BLOCK + 2
    return hats((np.arange(size) + 0.5) / (BLOCK * (count - 1)), count).astype(np.float32)
