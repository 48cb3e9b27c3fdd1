"""How to score real noise that has no clean reference."""

import numpy as np
from scipy import ndimage

from denoise_cli.common.samples import Array


def _peaks_kept(noisy: Array, result: Array, ground: Array, least: Array | float) -> float:
    peaks = (noisy == ndimage.maximum_filter(noisy, 5)) & (noisy - ground > least)
    return float(np.mean((result - ground)[peaks] >= (noisy - ground)[peaks] / 2))


def stars_kept(noisy: Array, result: Array) -> float:
    """The share of peaks, 10 deviations above the sky, that keep half their height."""
    noisy, result = (
        np.nan_to_num(a.astype(float), nan=np.nanmedian(noisy)) for a in (noisy, result)
    )
    sky = ndimage.median_filter(noisy, 15)
    return _peaks_kept(noisy, result, sky, 10 * 1.4826 * np.median(np.abs(noisy - sky)))


def scatterers_kept(noisy: Array, result: Array) -> float:
    """The same for radar's peaks of ten times the ground's intensity."""
    ground = ndimage.median_filter(noisy, 15)
    return _peaks_kept(noisy, result, ground, 9 * ground)


def removed_from_brain(noisy: Array, result: Array) -> float:
    """The RMS removed inside the head, over the sd of the air around it."""
    smooth = ndimage.gaussian_filter(noisy, 1.5)
    head = ndimage.binary_fill_holes(smooth > 0.35 * np.quantile(smooth, 0.99))
    air = ~ndimage.binary_dilation(head, iterations=5) & (ndimage.minimum_filter(noisy, 5) > 0)
    inside = ndimage.binary_erosion(head, iterations=2)
    return float(np.sqrt(np.mean((noisy - result)[inside] ** 2)) / noisy[air].std())
