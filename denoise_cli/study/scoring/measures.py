"""Every figure that a table can show, and the ones that only some sources use."""

import math
from dataclasses import dataclass

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.errors import UsageError, suggest
from denoise_cli.study.scoring.metrics import window_means

SNR_PATCH = 20
SNR_BORDER = 4


@dataclass(frozen=True)
class Metric:
    heading: str
    better: int
    """-1 if lower is better, 1 if higher is, 0 if neither."""
    decimals: int = 2


METRICS = {
    "rank": Metric("rank", -1, decimals=0),
    "distance": Metric("distance", 0),
    "estimated_rms": Metric("estimated RMS", 0),
    "uncertainty": Metric("uncertainty", 0),
    "rms": Metric("RMS", -1),
    "mse": Metric("MSE", -1),
    "psnr": Metric("PSNR (dB)", 1),
    "ssim": Metric("SSIM", 1, decimals=4),
    "seconds": Metric("seconds", -1, decimals=3),
    "snr": Metric("SNR", 1),
    "brightness": Metric("brightness", 0, decimals=3),
    "distortion": Metric("distortion", -1),
    "noise_left": Metric("noise left", -1),
    "cross_term": Metric("cross term", 0),
}
ALWAYS_MEASURED = ("rms", "mse", "psnr", "ssim", "seconds")
WITHOUT_CLEAN = ("rank", "distance", "estimated_rms", "uncertainty", "seconds")
ERROR_TERMS = ("distortion", "noise_left", "cross_term")
IN_LEVELS = ("rms", "mse", "distance", "estimated_rms", *ERROR_TERMS)
MIXED_RANGES = "The images differ in range, so the widest dominate a mean in grey levels; use PSNR."


def find_metric(name: str) -> str:
    spelt = name.strip().lower().replace("-", "_")
    if spelt not in METRICS:
        raise UsageError(f"unknown metric {name!r}; {suggest(name, METRICS)}")
    return spelt


def error_terms(result: Array, weighted_clean: Array, clean: Array) -> dict[str, float]:
    """Rey's eq. 2.23. `weighted_clean` is `clean` under the weights that gave `result`.

    Rounding the result counts as noise left, so that the terms add up to the MSE in the tables.
    """
    distortion = weighted_clean - clean.astype(np.float64)
    noise_left = result.astype(np.float64) - weighted_clean
    terms = (distortion**2, noise_left**2, 2 * distortion * noise_left)
    return {name: float(term.mean()) for name, term in zip(ERROR_TERMS, terms, strict=True)}


def flattest_patch(clean: Array) -> tuple[slice, slice] | None:
    """The 20x20 square of least variance, clear of the border and of the clipped extremes."""
    inner = np.atleast_3d(_inner(clean)).astype(np.float64)
    if min(inner.shape[:2]) < SNR_PATCH or np.isnan(inner).all():
        return None
    low, high = np.nanmin(inner), np.nanmax(inner)
    variance = np.zeros(np.subtract(inner.shape[:2], SNR_PATCH - 1))
    for band in np.moveaxis(inner - low, -1, 0):
        mean = window_means(band, SNR_PATCH)
        variance += window_means(band * band, SNR_PATCH) - mean * mean
        # Noise is clipped near black and white, which would flatter every filter.
        variance += (abs(mean - (high - low) / 2) > 0.4 * (high - low)) * (high - low) ** 2
    if np.isnan(variance).all():
        return None
    top, left = np.add(np.unravel_index(np.nanargmin(variance), variance.shape), SNR_BORDER)
    return slice(top, top + SNR_PATCH), slice(left, left + SNR_PATCH)


def variance_snr(result: Array, patch: tuple[slice, slice] | None) -> float:
    """The Arizona thesis's SNR (its section 4.1): a ratio of variances, not decibels."""
    if patch is None:
        return math.nan
    noise = float(result[patch].var(axis=(0, 1), dtype=np.float64).mean())
    whole = float(np.nanvar(_inner(result), axis=(0, 1), dtype=np.float64).mean())
    return (whole - noise) / noise if noise else math.inf


def brightness_ratio(result: Array, clean: Array) -> float:
    present = ~(np.isnan(result) | np.isnan(clean))
    total = float(clean[present].sum(dtype=np.float64))
    return float(result[present].sum(dtype=np.float64)) / total if total else math.nan


def _inner(plane: Array) -> Array:
    return plane[SNR_BORDER:-SNR_BORDER, SNR_BORDER:-SNR_BORDER]
