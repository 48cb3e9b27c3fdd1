"""The transform that gives a channel's noise an sd of 1 at every brightness, for the U-Net."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.piecewise import Piecewise
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.stabilise import lifted, sample_of

_DEEPEST_DIP = 6.0
"""In sd: how far below black noise alone can take a sample."""
_TOLERANCE = 2e-5
"""In sd, for the tables."""


@dataclass(frozen=True)
class Curve:
    """One channel's stabilising transform: the integral of 1 / sd over brightness."""

    forward: Piecewise
    inverse: Piecewise
    slope: Piecewise
    """Of the sd against brightness, which also gives the noise's skew. By stabilised level."""
    darkness: Piecewise
    """From 0 far above black to 2 at black. A camera's tone curve biases noise by this much."""
    clipped_at: Array
    """Black and white after the transform; infinite where no samples pile up."""

    @classmethod
    def of(cls, samples: Array, noise: NoiseModel) -> Self:
        """For `samples` that are not all equal."""
        low, high = float(samples.min()), float(samples.max())
        noise = lifted(noise, samples)
        # Speckle's sd changes fastest near zero, so the table is densest there.
        near_zero = max(abs(low), abs(high)) * np.geomspace(1e-9, 1, 400)
        levels = np.concatenate([-near_zero, near_zero, np.linspace(low, high, 257)])
        levels = np.unique(levels.clip(low, high))
        sd = noise.sd(levels)
        stabilised = np.append(
            0, np.cumsum(np.diff(levels) / noise.sd((levels[1:] + levels[:-1]) / 2))
        )
        piled = np.array(clipping(sample_of(samples), low, high))
        black = low if np.isfinite(piled[0]) else _unclipped_black(low, high, noise)
        return cls(
            Piecewise(levels, stabilised, _TOLERANCE),
            Piecewise(stabilised, levels, _TOLERANCE * sd.min()),
            Piecewise(stabilised, np.gradient(sd, levels).clip(-1, 2), _TOLERANCE),
            Piecewise(stabilised, 2 * sd / ((levels - black).clip(0) + sd), _TOLERANCE),
            np.where(np.isfinite(piled), stabilised[[0, -1]], piled),
        )


def _unclipped_black(low: float, high: float, noise: NoiseModel) -> float:
    """Zero, unless the picture itself is negative and so was shifted or inverted."""
    return 0.0 if high > 0 and low > -_DEEPEST_DIP * noise.sd(0.0) else -np.inf
