"""Limits that no estimate may pass, since they follow from what noise is.

Noise fills in the values between a picture's own, breaks its ties, and is part of its spread.
`cores` is (blocks, channels, side, side), with NaN where a sample is missing.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.model import NoiseModel

_FEW_VALUES = 32
_LIKE_GAP = 1.6
"""Counts and whole levels form a ladder, even after a tone curve: most gaps between values are
within this factor of the next."""
_LEAST_PLATEAU = 0.1
"""Of a block's 2x2 cells. Clipping makes one plateau, and only drawing makes a second."""
_CHANCE = 1.1
"""The factor by which a sample's variance may fall short of the noise's."""
_MOST_CLIPPED = 0.6
"""Of the samples. More of them at one end excuse no louder noise."""


def is_drawn(cores: Array) -> bool:
    """Whether the samples take a few odd values, as a palette's do, or lie in exact plateaus."""
    return all(map(_has_few_values, cores.swapaxes(0, 1))) or _has_plateaus(cores)


def _has_few_values(samples: Array) -> bool:
    if len(np.unique(samples[:, ::5, ::5])) > _FEW_VALUES:
        return False
    gaps = np.diff(np.unique(samples[~np.isnan(samples)]))
    if not 1 < len(gaps) < _FEW_VALUES:
        return len(gaps) <= 1
    return bool(np.mean(np.abs(np.diff(np.log(gaps))) < math.log(_LIKE_GAP)) <= 0.5)


def _has_plateaus(cores: Array) -> bool:
    """Whether most blocks are mostly flat cells, at levels that rounding cannot explain."""
    corner = cores[..., 1:, 1:]
    others = cores[..., :-1, 1:], cores[..., 1:, :-1], cores[..., :-1, :-1]
    is_flat = np.logical_and.reduce([corner == each for each in others]).all(axis=1)
    is_tied = is_flat.mean(axis=(1, 2)) > 0.5
    if is_tied.mean() <= 0.5:
        return False
    levels = np.where(is_flat[is_tied], corner[is_tied].sum(axis=1), np.nan)
    middle = np.nanmedian(levels, axis=(1, 2), keepdims=True)
    step = np.diff(np.unique(cores[~np.isnan(cores)])).min() * cores.shape[1]
    has_second = (np.abs(levels - middle) > 1.5 * step).mean(axis=(1, 2)) > _LEAST_PLATEAU
    return bool(has_second.sum() > len(cores) / 2)


def within_spread(found: Estimate, cores: Array) -> Estimate:
    """`found`, made no louder than the samples vary."""
    is_known = ~np.isnan(cores)
    levels = np.where(is_known, cores, 0).sum(axis=(2, 3)) / is_known.sum(axis=(2, 3)).clip(1)
    spread = cache(lambda at: _spread(cores if at is None else cores[:, at]))

    def limited(noise: NoiseModel, at: int | None = None) -> NoiseModel:
        if noise.bands:
            return replace(noise, bands=tuple(map(limited, noise.bands, count())))
        claimed = float(np.mean(noise.variance(levels if at is None else levels[:, at])))
        if claimed > 0 and claimed > spread(at):
            return noise.louder(math.sqrt(spread(at) / claimed))
        return noise

    return found.map(limited)


def _spread(samples: Array) -> float:
    """The most variance that their noise can have. Clipping at one end hides some of it."""
    samples = samples[~np.isnan(samples)]
    clipped = abs(np.mean(samples == samples.min()) - np.mean(samples == samples.max()))
    return float(_CHANCE * samples.var() / (1 - min(clipped, _MOST_CLIPPED)) ** 2)
