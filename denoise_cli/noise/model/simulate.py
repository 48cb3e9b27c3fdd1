"""What a noise model does to known levels, with clipping counted as part of the noise."""

from functools import cache
from statistics import NormalDist

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model import NoiseModel

_LEVELS = 48
_DRAWS = 987
_STRIDE = 610
"""Neighbouring Fibonacci numbers, which pair two sets of quantiles evenly."""
_QUANTILES = (np.arange(_DRAWS) + 0.5) / _DRAWS
_FEW_PHOTONS = 30


def clipping(values: Array, low: float, high: float) -> tuple[float, float]:
    """The ends at which samples pile up; infinite where they do not."""
    piled = [np.count_nonzero(values == end) > 2 + 2e-4 * values.size for end in (low, high)]
    return low if piled[0] else -np.inf, high if piled[1] else np.inf


def crowded_levels(low: float, high: float) -> Array:
    """Levels to simulate. They crowd at the ends, since clipping matters only there."""
    return np.asarray(low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, _LEVELS))) / 2)


def simulate(noise: NoiseModel, true: Array) -> Array:
    """(levels, draws): evenly spaced quantiles of the noise that the model's terms stand for."""
    clean, normal = true[:, None], _normal_quantiles()
    if noise.quadratic > 0 and noise.linear:  # speckle about some other zero, or mixed with photons
        skewed = (_gamma_quantiles(noise.quadratic) - 1) / np.sqrt(noise.quadratic)
        return np.asarray(clean + noise.sd(clean) * skewed)
    if min(noise.linear, noise.quadratic) < 0:
        return np.asarray(clean + noise.sd(clean) * normal)
    noisy = clean
    if noise.quadratic:
        noisy = clean * _gamma_quantiles(noise.quadratic)
    elif noise.linear:
        photons = np.maximum(true + min(noise.constant, 0) / noise.linear, 0) / noise.linear
        noisy = clean + noise.linear * np.stack([_poisson_errors(mean) for mean in photons])
    paired = normal[np.arange(_DRAWS) * _STRIDE % _DRAWS]
    return np.asarray(noisy + np.sqrt(max(noise.constant, noise.floor)) * paired)


@cache
def _normal_quantiles() -> Array:
    return np.array([NormalDist().inv_cdf(share) for share in _QUANTILES])


def _gamma_quantiles(variance: float) -> Array:
    """Of mean 1. SciPy has them, but importing it would add a third to a small job's time."""
    variance = float(np.clip(variance, 1e-18, 10))
    sd = variance**0.5
    logs = np.linspace(-8 * sd - 20 * variance, np.log1p(8 * sd + 20 * variance), 8192)
    density = np.exp((logs - np.expm1(logs)) / variance)
    shares = (density.cumsum() - density / 2) / density.sum()
    return np.asarray(np.exp(np.interp(_QUANTILES, shares, logs)))


def _poisson_errors(mean: float) -> Array:
    if mean > _FEW_PHOTONS:  # a Gaussian, with Cornish and Fisher's term for skew
        return np.asarray(np.sqrt(mean) * _normal_quantiles() + (_normal_quantiles() ** 2 - 1) / 6)
    chances = np.exp(-mean) * np.cumprod(np.append(1, mean / np.arange(1, 3 * _FEW_PHOTONS)))
    return np.asarray(np.searchsorted(np.cumsum(chances), _QUANTILES) - mean)
