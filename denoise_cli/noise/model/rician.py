"""The noise of magnitude pictures, as in MRI. It has a floor: even air has a mean of 1.25 sd."""

from functools import cache

import numpy as np

from denoise_cli.common.samples import Array

_AIR_MEAN, _AIR_SD = (np.pi / 2) ** 0.5, (2 - np.pi / 2) ** 0.5
"""Rayleigh's distribution, in sd of one part of the complex noise."""
_AIR_SKEW = 0.63
_TOLERANCE = 0.2
_LEAST_SHARE = 0.03
"""Of the readings, that must be of air."""
_TABLE_END = 40.0


def rician_sd(levels: Array, sds: Array, skews: Array) -> float | None:
    """The sd, if the dark ones among these readings are air, and bright ones have that noise."""
    is_bright = levels >= np.quantile(levels, 0.7)
    sd = float(np.quantile(sds[is_bright], 0.4))  # Picture that is left only raises a reading.
    is_air = levels < 1.2 * _AIR_MEAN * sd
    if is_air.mean() < _LEAST_SHARE or np.median(levels[is_bright]) < 4 * sd:
        return None
    found = np.median([levels[is_air] / _AIR_MEAN, sds[is_air] / _AIR_SD], axis=1)
    is_skewed = np.median(skews[is_air]) > _AIR_SKEW / 2
    return sd if is_skewed and np.abs(found / sd - 1).max() < _TOLERANCE else None


def without_floor(means: Array, sd: float) -> Array:
    """The true signal whose noisy magnitudes have these means."""
    signals, table = _means()
    corrected = sd * np.interp(means / sd, table, signals)
    return np.where(means < table[-1] * sd, corrected, means).astype(means.dtype)


@cache
def _means() -> tuple[Array, Array]:
    from scipy.special import i0e, i1e

    signals = np.linspace(0, _TABLE_END**0.5, 400) ** 2
    x = signals**2 / 4
    return signals, _AIR_MEAN * ((1 + 2 * x) * i0e(x) + 2 * x * i1e(x))
