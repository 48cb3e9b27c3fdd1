"""The one rule that turns the estimate's uncertainty into caution.

One picture cannot always tell sand from grain. Noise that stays can be removed later, and detail
that goes is gone. So at each frequency, no more is taken for noise than a little above what is
nearly sure to be there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model import NoiseModel

RISK = 0.05
"""The chance that there is less noise than what counts as sure."""
TOLERANCE = 1.5
"""A filter that is told of so many times the true sd loses little."""


def lowered(likely: Array, sure: Array) -> Array:
    """The log amplitudes to remove, from the median ones and those at `RISK`."""
    return np.asarray(np.minimum(likely, sure + math.log(TOLERANCE)))


def lowered_blocks(log_variances: Array, uncertainties: Array) -> Array:
    """By the same rule, as far as they are less sure than the picture's surer blocks.

    Their errors are Laplacian. What doubt all blocks share is that of the whole spectrum.
    """
    changes = 2 * lowered(np.zeros(1), math.log(2 * RISK) * uncertainties / 2)
    return np.asarray(log_variances + (changes - np.quantile(changes, 0.75)).clip(max=0))


@dataclass(frozen=True)
class Estimate:
    noise: NoiseModel
    """What may be removed."""
    likely: NoiseModel
    """As likely too loud as too quiet."""
    most: NoiseModel
    """The noise is louder than this one time in ten."""

    @classmethod
    def exact(cls, noise: NoiseModel) -> Self:
        return cls(noise, noise, noise)

    def map(self, change: Callable[[NoiseModel], NoiseModel]) -> "Estimate":
        return Estimate(change(self.noise), change(self.likely), change(self.most))

    def ceiling(self, levels: Array) -> float:
        """The sd beyond which what other planes show cannot be this picture's noise."""
        return TOLERANCE * mean_sd(self.most, levels)


def mean_sd(noise: NoiseModel, levels: Array) -> float:
    """Over the bands and these `levels`."""
    return float(np.mean([band.sd(levels) for band in noise.bands or [noise]]))
