"""How far a result is from its reference."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli.common.samples import Array, Limits, missing_samples, nominal_limits
from denoise_cli.errors import DenoiseWarning, UsageError

SSIM_WINDOW = 7
STRIP_ROWS = 256  # bounds the float64 copies, whatever the image's size


@dataclass(frozen=True)
class Score:
    """`rms` is in the reference's levels, `mse` in their square, and `psnr` in decibels."""

    rms: float
    mse: float
    psnr: float
    """Infinite for identical images."""
    ssim: float
    """NaN if no window fits, as in an image under 3 pixels wide."""
    peak: float
    """The distance from black to white that `psnr` and `ssim` used."""
    samples: int
    """How many samples were compared."""


def score(
    result: ArrayLike,
    reference: ArrayLike,
    *,
    peak: float | None = None,
    channel_axis: int | None = None,
    nodata: float | None = None,
) -> Score:
    """Measure how far a picture is from its reference.

    Parameters
    ----------
    result, reference : array_like
        Real numbers of one shape: (height, width), or that with channels.
    peak : float, optional
        The distance from black to white, in the reference's levels. By default it is the range of
        an 8- or 16-bit integer type, or else the first of 1, 255 and 65535 that suits the data.
    channel_axis : int, optional
        The axis that holds the channels; by default the last of three.
    nodata : float, optional
        Samples of this value in either array are left out, as NaN, infinite and masked ones are.

    Returns
    -------
    Score
        `rms` in levels, `mse` in levels squared, `psnr` in decibels, and `ssim`. SSIM is that of
        Wang et al. 2004 with scikit-image's defaults: uniform 7x7 windows, mean over the channels.

    Raises
    ------
    UsageError
        If an array is no picture, the shapes differ, or `peak` or `channel_axis` is invalid.

    Warns
    -----
    DenoiseWarning
        If samples are missing only from the result, or the two seem to be on different scales.

    Examples
    --------
    >>> import numpy as np
    >>> found = score(np.full((8, 8), 110, np.uint8), np.full((8, 8), 100, np.uint8))
    >>> found.rms, round(found.psnr, 2)
    (10.0, 28.13)
    """
    ours, truth = (_as_plane(array, channel_axis) for array in (result, reference))
    if ours.shape != truth.shape:
        shapes = f"the result's shape is {np.shape(result)}, the reference's {np.shape(reference)}"
        raise UsageError(f"{shapes}; give arrays of one shape")
    if peak is not None and not 0 < peak < math.inf:
        raise UsageError(f"peak cannot be {peak}; give a number above 0")
    ours, truth = masked(ours, nodata), masked(truth, nodata)
    limits = scoring_limits(np.asarray(reference), nodata)
    for doubt in doubts(ours, truth):
        warnings.warn(doubt, DenoiseWarning, stacklevel=2)
    return score_plane(ours, truth, peak or span(limits))


def _as_plane(given: ArrayLike, channel_axis: int | None) -> Array:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or not array.size:
        found = f"a {array.dtype} array of shape {array.shape}"
        raise UsageError(f"cannot score {found}; give real numbers in 2 or 3 dimensions")
    if isinstance(given, np.ma.MaskedArray):
        array = np.where(given.mask, np.nan, array)
    if channel_axis is None:
        return array
    if array.ndim != 3 or not -3 <= channel_axis < 3:
        raise UsageError(f"shape {array.shape} has no channel axis {channel_axis}; leave it out")
    return np.moveaxis(array, channel_axis, -1)


def scoring_limits(reference: Array, nodata: float | None = None) -> Limits:
    """Black and white. No picture fills a 32- or 64-bit integer, so those go by their data."""
    if reference.dtype.kind != "f" and reference.itemsize <= 2:
        return nominal_limits(reference)
    return nominal_limits(masked(reference, nodata).astype(np.float64, copy=False))


def span(limits: Limits) -> float:
    return limits[1] - limits[0] or 1.0


def masked(pixels: Array, nodata: float | None) -> Array:
    """`pixels` with NaN for every missing sample."""
    missing = missing_samples(pixels, nodata)
    return pixels if missing is None else np.where(missing, np.nan, pixels)


def doubts(result: Array, reference: Array) -> list[str]:
    """Reasons why a score of these two `masked` planes would mislead."""
    found = []
    if lost := np.count_nonzero(np.isnan(result) & ~np.isnan(reference)):
        found.append(f"{lost} samples are missing only from the result, and are left out")
    ours, theirs = (
        float(np.abs(np.nan_to_num(plane), dtype=np.float64).mean())
        for plane in (result, reference)
    )
    if min(ours, theirs) > 0 and not 1 / 64 < ours / theirs < 64:
        found.append(
            f"the result's levels are about {ours:.3g} and the reference's {theirs:.3g}; "
            "put both on one scale"
        )
    return found


def score_plane(result: Array, reference: Array, peak: float) -> Score:
    """The score of two `masked` planes."""
    result, reference = np.atleast_3d(result), np.atleast_3d(reference)
    height, width, channels = reference.shape
    window = min(SSIM_WINDOW, (min(height, width) - 1) | 1)
    squares = similarity = 0.0
    samples = windows = 0
    for channel in range(channels):
        for top in range(0, height, STRIP_ROWS):
            rows = slice(top, top + STRIP_ROWS + window - 1)
            ours = result[rows, :, channel].astype(np.float64)
            truth = reference[rows, :, channel].astype(np.float64)
            error = (ours - truth)[:STRIP_ROWS]
            squares += float(np.nansum(error * error))
            samples += int(np.count_nonzero(~np.isnan(error)))
            if 3 <= window <= len(truth):
                local = _local_ssim(ours / peak, truth / peak, window)
                similarity += float(np.nansum(local))
                windows += int(np.count_nonzero(~np.isnan(local)))
    mse = squares / samples if samples else math.nan
    return _score(mse, similarity / windows if windows else math.nan, peak, samples)


def pooled(scores: Sequence[Score]) -> Score:
    """The score of a stack, from those of its planes."""
    if len(scores) == 1:
        return scores[0]
    weights = [each.samples for each in scores]
    mse = weighted_mean([each.mse for each in scores], weights)
    ssim = weighted_mean([each.ssim for each in scores], weights)
    return _score(mse, ssim, scores[0].peak, sum(weights))


def weighted_mean(values: Sequence[float], weights: Sequence[int]) -> float:
    known = [(v, weight) for v, weight in zip(values, weights, strict=True) if not math.isnan(v)]
    total = sum(weight for _, weight in known)
    return sum(value * weight for value, weight in known) / total if total else math.nan


def _score(mse: float, ssim: float, peak: float, samples: int) -> Score:
    psnr = math.inf if mse == 0 else 20 * math.log10(peak) - 10 * math.log10(mse)
    return Score(math.sqrt(mse), mse, psnr, ssim, peak, samples)


def window_means(values: Array, window: int) -> Array:
    """The mean of every window that fits. Unlike a running sum, a NaN spoils only its own."""
    height, width = (size - window + 1 for size in values.shape)
    rows = values[:height].copy()
    for shift in range(1, window):
        rows += values[shift : shift + height]
    sums = rows[:, :width].copy()
    for shift in range(1, window):
        sums += rows[:, shift : shift + width]
    return sums / window**2


def _local_ssim(first: Array, second: Array, window: int) -> Array:
    """Wang et al. 2004, eq. 13, for data whose peak is 1."""
    unbiased = window**2 / (window**2 - 1)
    first_mean, second_mean = window_means(first, window), window_means(second, window)
    product, squares = first_mean * second_mean, first_mean**2 + second_mean**2
    covariance = unbiased * (window_means(first * second, window) - product)
    variances = unbiased * (window_means(first**2 + second**2, window) - squares)
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    similarity: Array = luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)
    return similarity
