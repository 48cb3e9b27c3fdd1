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
        tables = bias, clipped, response, weight
        return cls(*(Piecewise(levels, each, 1e-4 * np.abs(each).max()) for each in tables))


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
        from denoise_cli.kernels import guard as kernels

        noise = self._noises[channel]
        if noise.is_silent or not self._context.span:
            return
        noisy, own = (np.require(each, np.float32, ["C", "W"]) for each in (noisy, result))
        curve, ones = tuple(noise.coefficients()), np.ones((1, own.shape[1]), np.float32)
        field = ones if field is None else np.require(field, np.float32, ["C", "W"])
        sd, residual = np.empty_like(own), np.empty_like(own)
        kernels.noise_sd(noisy, curve, field, sd)
        drawn = drawn_samples(noisy, sd)
        kernels.noise_sd(own, curve, field, sd)
        given, smooth, unit = (sample_of(each, np.float32) for each in (noisy, own, sd))
        low, high = map(np.float32, noise_limits((given - smooth) / unit))
        # Noise grows with brightness, so a lost peak is measured in its background's sd.
        background = own if noise.is_additive else _background(own, self._context)
        lost = np.float32(_LOST_HEIGHT)
        kernels.residuals((noisy, own, sd, background), curve, field, high, lost, residual)
        if self._may_have_gamma:
            # A tone curve is steep near black, so a common dip in light looks rare there.
            dips, black = _places(residual < low), self._context.levels.zero
            residual[dips] *= _depth_in_light((noisy[dips] - black) / (own[dips] - black))
        planes, factors = (noisy, own, sd, residual), self._factors(channel, noisy, own, ones)
        sums = np.zeros((3, len(own) // BLOCK + 2, own.shape[1]), np.float32)
        kernels.knot_sums(planes, factors, (low, high), BLOCK, sums)
        # The correction is scaled by each pixel's sd, since noisier pixels lost more of the mean.
        ramp = np.float32(_RAMP)
        kernels.give_back(planes, factors[0], _local_ratios(sums), (low, high), ramp, BLOCK)
        own[drawn] = noisy[drawn]
        np.clip(own, *self._ends, out=result)

    def _factors(
        self, channel: int, noisy: Array, result: Array, ones: Array
    ) -> tuple[Array, Array, Array]:
        """Each sample's weight in the local mean, its bias, and its response."""
        if not (mean := self._input_means[channel]):
            return ones, 0 * ones, ones
        given, smooth = sample_of(noisy, np.float32), sample_of(result, np.float32)
        seen = np.count_nonzero((given <= self._ends[0]) | (given >= self._ends[1]))
        predicted = max(float(mean.clipped(smooth).sum()), 1)
        share = np.float32(np.interp(seen / predicted, _CLIPPING_SEEN, (0, 1)))
        if not share:
            return mean.weight(result), 0 * ones, ones
        bias, response = mean.bias(result), mean.response(result)
        if share < 1:
            bias, response = share * bias, 1 + share * (response - 1)
        return mean.weight(result), bias, response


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
    wide = filtered(Median(window=5), near[::3, ::3], context).repeat(3, axis=1).repeat(3, axis=0)
    return np.minimum(near, wide[: len(near), : near.shape[1]], out=near)


def _local_ratios(sums: Array) -> Array:
    """(knots down, width): the ratio of the first two `sums`, interpolated between knots across.

    It is shrunk toward 0 where the third, the weight of the samples that count, is small.
    """
    across = _knot_weights(sums.shape[2])
    total, unit, count = sums @ across
    ratios = total / np.maximum(unit, 1e-30) * np.minimum(count / (BLOCK**2 / 8), 1)
    return np.asarray(ratios @ across.T)


@lru_cache(maxsize=8)
def _knot_weights(size: int) -> Array:
    """(size, knots), along one axis."""
    count = size // BLOCK + 2
    return hats((np.arange(size) + 0.5) / (BLOCK * (count - 1)), count).astype(np.float32)
