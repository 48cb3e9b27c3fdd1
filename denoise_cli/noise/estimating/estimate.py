"""Estimate a `NoiseModel` from a picture alone.

Two cases can be measured directly, and are tried first: sparse photon counts (`counts.py`), and
many bands of one scene (`bands.py`). Otherwise some hundreds of blocks are sampled, a trained
network estimates the noise of each, and a model is fitted to those (`from_blocks.py`). Stripes are
measured apart (`stripes.py`), and `limits.py` bounds the result.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array, in_all_channels, missing_samples
from denoise_cli.errors import ImageError
from denoise_cli.images.facts import Grain
from denoise_cli.noise.estimating.bands import FEWEST_BANDS, band_noise, sample_squares
from denoise_cli.noise.estimating.blocks import CORE, FEWEST_BLOCKS, sample_windows
from denoise_cli.noise.estimating.border import constant_border
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.estimating.counts import count_size
from denoise_cli.noise.estimating.enlarged import at_original_size
from denoise_cli.noise.estimating.from_blocks import estimate_of_windows
from denoise_cli.noise.estimating.holes import holes_in
from denoise_cli.noise.estimating.limits import is_drawn, within_spread
from denoise_cli.noise.estimating.mosaic import site_planes, uncoloured
from denoise_cli.noise.estimating.stripes import stripe_sizes
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.tails import SD_PER_MAD

_PIXELS_PER_BLOCK = 600
_BLOCKS = (192, 768)
"""The fewest and most blocks that are sampled. Between them, the time is a small share of a run."""
_MOST_PAPER = 0.02
"""A border whose value fills more of the rest is the picture's own background, such as paper."""
_ROUNDING_SD = 0.45
"""In whole levels. Weaker noise is mostly rounding, and filtering it would round back."""


def estimate_planes(
    planes: Sequence[Array],
    nodata: float | None = None,
    period: int = 1,
    grain: Grain = Grain.UNKNOWN,
) -> Estimate:
    """The noise of one or more planes, pooled. Each is (height, width) or has channels last.

    `period` is that of a colour mosaic, or 1.
    """
    planes = [at_original_size(np.atleast_3d(plane)) for plane in planes if plane.size]
    if not planes:
        return Estimate.exact(NoiseModel())
    whole = [_without_constant_regions(plane, nodata) for plane in planes]
    if count := count_size(whole):
        return Estimate.exact(NoiseModel(linear=count))
    if planes[0].shape[2] >= FEWEST_BANDS and (
        by_band := _of_bands(whole[len(whole) // 2], nodata)
    ):
        return Estimate.exact(by_band)
    planes = [site for plane in planes for site in site_planes(plane, period)]
    pixels = sum(plane.shape[0] * plane.shape[1] for plane in planes)
    blocks = int(np.clip(pixels // _PIXELS_PER_BLOCK, *_BLOCKS))
    windows, places = sample_windows(whole, nodata, blocks)
    if len(windows) < FEWEST_BLOCKS:
        return Estimate.exact(_from_differences(planes, nodata))
    size = _checked_size(windows)

    def read(scaled: Array, places: Array) -> Estimate:
        found = estimate_of_windows(scaled, places, grain is Grain.NOISE)
        found = replace(found, noise=found.likely) if grain is Grain.LIKELY_NOISE else found
        return found.map(lambda model: model.in_units(0, size))

    found = read(uncoloured(windows / size, period) if period > 1 else windows / size, places)
    if period > 1:
        sites = [site for plane in whole for site in site_planes(plane, period)]
        of_sites, places = sample_windows(sites, nodata, blocks)
        if len(of_sites) >= FEWEST_BLOCKS:
            found = _quieter(found, read(of_sites / size, places), of_sites)
    if is_drawn(windows[CORE]):
        return Estimate.exact(NoiseModel(salt_pepper=found.noise.salt_pepper))
    found = within_spread(found, windows[CORE])
    rows, columns = stripe_sizes(planes, nodata)
    levels = np.linspace(np.nanmin(windows), np.nanmax(windows), 9)

    def completed(model: NoiseModel) -> NoiseModel:
        loudest = max(np.max(band.sd(levels)) for band in model.bands or [model])
        if planes[0].dtype.kind != "f" and loudest < _ROUNDING_SD:
            model = NoiseModel(**model.defects)
        return replace(model, row_stripes=rows, column_stripes=columns)

    return found.map(completed)


def _of_bands(plane: Array, nodata: float | None) -> NoiseModel | None:
    """The noise of each band, as what the other bands cannot predict."""
    known = (
        band
        if (missing := missing_samples(band, nodata)) is None
        else np.where(missing, np.nan, band)
        for band in np.moveaxis(plane, -1, 0)
    )
    return band_noise(np.stack([sample_squares(band) for band in known]))


def _quieter(of_whole: Estimate, of_sites: Estimate, windows: Array) -> Estimate:
    """That of a whole mosaic, or that of its sites' `windows`: whichever rules out more.

    Fine detail looks like noise in one site alone, and sharp colour does so in the whole mosaic.
    Either raises the most that the noise may be.
    """
    levels = np.nanquantile(windows, [0.1, 0.5, 0.9, 0.999])
    # A star fills one sample of a site, as an impulse does. Only the whole mosaic tells them apart.
    of_sites = of_sites.map(lambda model: replace(model, **of_whole.noise.defects))
    return min(of_whole, of_sites, key=lambda each: mean_sd(each.most, levels))


def _without_constant_regions(plane: Array, nodata: float | None) -> Array:
    """`plane` with NaN in its holes, and in a border that is not its own background."""
    hidden, border = holes_in(plane), constant_border(plane)
    if (
        border is not None
        and in_all_channels(plane == plane[border][0])[~border].mean() <= _MOST_PAPER
    ):
        hidden = border if hidden is None else hidden | border
    if hidden is None:
        return plane
    missing = missing_samples(plane, nodata)
    hidden = hidden[..., None] if missing is None else hidden[..., None] | missing
    return np.where(hidden, np.float32(np.nan), plane)


def _checked_size(values: Array) -> float:
    """A power of two near the values' size, so that dividing by it is exact."""
    size = float(np.nanmax(np.abs(values), initial=0)) or 1.0
    if not 1e-150 < size < 1e150:
        raise ImageError(f"the variance of values that span {size:g} cannot be held; rescale them")
    return 2.0 ** math.frexp(size)[1]


def _from_differences(planes: Sequence[Array], nodata: float | None) -> NoiseModel:
    """For an image with no room for blocks: one sigma, from its second differences."""
    bends = []
    for plane in planes:
        missing = missing_samples(plane, nodata)
        values = np.where(False if missing is None else missing, np.nan, plane.astype(float))
        _checked_size(values)
        bends += [np.diff(values, 2, axis=axis).ravel() for axis in (0, 1)]
    sizes = np.abs(np.concatenate(bends))
    sizes = sizes[~np.isnan(sizes)]
    return NoiseModel(float(SD_PER_MAD * np.median(sizes)) ** 2 / 6 if len(sizes) > 8 else 0.0)
