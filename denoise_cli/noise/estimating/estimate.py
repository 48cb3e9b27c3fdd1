"""Estimate the whole noise model from the image alone.

The principle: noise is one process throughout the picture, so blocks of like brightness, or in like
places, hold the same noise, whatever else they hold. A network trained on scenes of known noise
compares the blocks and reads each one. The model is the simplest that fits those readings, and is
made quieter as far as the network doubts them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.border import constant_border
from denoise_cli.errors import ImageError
from denoise_cli.holes import holes_in
from denoise_cli.noise.estimating import network
from denoise_cli.noise.estimating.bands import FEWEST_BANDS, band_noise, sample_squares
from denoise_cli.noise.estimating.blocks import CORE, sample_windows
from denoise_cli.noise.estimating.counts import count_size
from denoise_cli.noise.estimating.enlarged import at_original_size
from denoise_cli.noise.estimating.features import Features, describe
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.estimating.impulses import without_impulses
from denoise_cli.noise.estimating.mosaic import mosaic_period, site_planes, uncoloured
from denoise_cli.noise.estimating.stripes import stripe_sizes
from denoise_cli.noise.model import NoiseModel, spectrum
from denoise_cli.samples import Array, missing_samples

_PIXELS_PER_BLOCK = 600
_BLOCKS = (192, 768)
_FEWEST_BLOCKS = 4
# These are in log variance, and are refitted with benchmarks/yardstick.py.
_SURE = 0.15
"""A doubt that is only sampling error."""
_CAUTION = 0.25
"""The share of any further doubt by which the variance is lowered."""
_AMBIGUOUS, _WARINESS = {1: 0.25, 3: 0.6}, 5.0
"""Only what rises above the white floor can be texture. It falls with the square of more doubt,
which takes more in three colours, since texture rarely differs between them as noise does."""
_SMOOTHED_IN_CAMERA = (0.2, 0.4), (0, 0.4)
"""Doubts, and the log sd to add. Noise that a camera has half removed reads doubtful and low."""
_WHITE = 0.08
"""A spectrum that strays less than this is white; by twice this, it counts in full."""
_BLOTCHES = np.array([0.3, 0.3, 0.21, 0.1])
"""Real correlated noise has more at the lowest frequencies than the simulated kind."""
_BANDS_PRICE = 0.08
_FAINT_BESIDE_HOLES = 0.04
"""Of the picture's sd. Filled holes err by more, so fainter grain cannot be read between them."""
_MOST_PAPER = 0.02
"""A border whose value fills more of the rest is the picture's ground, and shows it to be clean."""
_ROUNDING_SD = 0.45
"""In whole levels. Weaker noise is mostly rounding, and filtering it would round back."""


def estimate_model(
    planes: Sequence[Array], nodata: float | None = None, period: int | None = None
) -> NoiseModel:
    """The noise of one or more planes, pooled. Each is (height, width) or has channels last.

    `period` is that of a colour mosaic: 1 for none, and None to look for one.
    """
    planes = [at_original_size(np.atleast_3d(plane)) for plane in planes if plane.size]
    if not planes:
        return NoiseModel()
    whole = [_without_constant_regions(plane, nodata) for plane in planes]
    if count := count_size(whole):
        return NoiseModel(linear=count)
    if planes[0].shape[2] >= FEWEST_BANDS and (
        by_band := _of_bands(whole[len(whole) // 2], nodata)
    ):
        return by_band
    period = period or mosaic_period(planes[0], nodata)
    planes = [site for plane in planes for site in site_planes(plane, period)]
    pixels = sum(plane.shape[0] * plane.shape[1] for plane in planes)
    blocks = int(np.clip(pixels // _PIXELS_PER_BLOCK, *_BLOCKS))
    windows, places = sample_windows(whole, nodata, blocks)
    if len(windows) < _FEWEST_BLOCKS:
        return _from_differences(planes, nodata)
    size = _checked_size(windows)
    scaled = uncoloured(windows / size, period) if period > 1 else windows / size
    model = _of_windows(scaled, places).in_units(0, size)
    if period > 1:
        sites = [site for plane in whole for site in site_planes(plane, period)]
        model = _quieter_of_sites(model, *sample_windows(sites, nodata, blocks), size)
    loudest = max(
        float(band.sd(np.nanmedian(windows[..., 16, 16]))) for band in model.bands or [model]
    )
    if planes[0].dtype.kind != "f" and model.is_additive and loudest < _ROUNDING_SD:
        model = NoiseModel(**model.defects)
    rows, columns = stripe_sizes(planes, nodata)
    return replace(model, row_stripes=rows, column_stripes=columns)


def _of_bands(plane: Array, nodata: float | None) -> NoiseModel | None:
    """What the other bands cannot predict. As repeats of the scene, they outrank a guess."""
    known = (
        band
        if (missing := missing_samples(band, nodata)) is None
        else np.where(missing, np.nan, band)
        for band in np.moveaxis(plane, -1, 0)
    )
    return band_noise(np.stack([sample_squares(band) for band in known]))


def _quieter_of_sites(model: NoiseModel, windows: Array, places: Array, size: float) -> NoiseModel:
    """`model`, of a whole mosaic, or that of its sites' windows: whichever has less noise.

    Fine detail looks like noise in one site alone, and sharp colour does so in the whole mosaic.
    Either can only make the estimate louder.
    """
    if len(windows) < _FEWEST_BLOCKS:
        return model
    levels = np.nanquantile(windows, [0.1, 0.5, 0.9, 0.999])
    # A star fills one sample of a site, as an impulse does. Only the whole mosaic tells them apart.
    by_site = replace(_of_windows(windows / size, places).in_units(0, size), **model.defects)
    return min(model, by_site, key=lambda each: float(np.mean(each.sd(levels))))


def _without_constant_regions(plane: Array, nodata: float | None) -> Array:
    """`plane` with NaN in its holes, and in a border that is not the picture's own ground."""
    hidden, border = holes_in(plane), constant_border(plane)
    if (
        border is not None
        and (plane == plane[border][0]).all(axis=2)[~border].mean() <= _MOST_PAPER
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


@dataclass(frozen=True)
class _Part:
    """The network's reading of one channel, or of three colours together."""

    features: Features
    read: network.Reading
    places: Array

    @classmethod
    def of(cls, windows: Array, places: Array) -> "_Part":
        features = describe(windows)
        groups = network.memberships(features.table, places)
        read = network.forward(network.trained_weights(), features.table, groups)
        return cls(features, read, places)

    @property
    def rates(self) -> Array:
        return np.asarray(np.exp(self.read.rates.clip(max=2.95) - 3) * (self.read.odds > 0))

    def readings(self) -> list[Readings]:
        channels = self.features.levels.shape[1]
        logs = self.read.variance.clip(-20, 5) + self.features.scales[:, None]
        levels = (
            self.features.levels + (self.read.shift.clip(-2, 2) * np.exp(logs / 2))[:, :channels]
        )
        doubts = np.exp(self.read.variance_doubt.clip(max=3)) + _SURE / 2
        errors = np.hypot(self.features.level_errors, (doubts * np.exp(logs / 2))[:, :channels] / 2)
        own = levels.T, logs.T, doubts.T, errors.T
        return [
            Readings(*each, self.features.skews, self.places) for each in zip(*own, strict=False)
        ]

    def shape(self) -> tuple[Array, Array]:
        """The log amplitudes, a row for each channel, and the log direction."""
        rows = (
            self.read.spectrum.clip(-5, 4)
            .astype(float)
            .reshape(3, -1)[: self.features.levels.shape[1]]
        )
        doubt = float(np.exp(self.read.spectrum_doubt[4:8].clip(max=3)).mean())
        level = rows[:, 3:].mean()
        rows = level + _unless_slight(rows - level, rows[:, 3:] - level)
        direction = self.read.direction.clip(-3, 3).astype(float)
        risen = rows - rows.min(axis=1, keepdims=True)
        wary = max(doubt - _AMBIGUOUS[len(rows)], 0)
        rows -= np.minimum(risen, _WARINESS * wary**2 / 2)
        correlation = min(float(np.ptp(rows, axis=1).max()), 1)
        rows[:, : len(_BLOTCHES)] += _BLOTCHES * correlation
        rows += np.interp(doubt, *_SMOOTHED_IN_CAMERA) * correlation * (len(rows) == 3)
        return rows - _CAUTION * max(doubt - _SURE, 0) / 2, _unless_slight(direction, direction)


def _unless_slight(values: Array, evidence: Array) -> Array:
    return np.asarray(values * np.clip(2 * np.sqrt(np.mean(evidence**2)) / _WHITE - 1, 0, 1))


def _of_windows(windows: Array, places: Array) -> NoiseModel:
    channels, darkest = windows.shape[1], float(np.nanmin(windows))
    cores = windows[CORE]
    varied = (np.abs(cores[..., 1:, 1:] - cores[..., :-1, :-1]) > 0).any(axis=(2, 3))
    live = np.flatnonzero(varied.sum(axis=0) >= _FEWEST_BLOCKS)
    if not len(live):
        return NoiseModel()
    if channels == 3 and np.array_equal(cores[:, :2], cores[:, 1:], equal_nan=True):
        grey = _of_windows(windows[:, :1], places)
        row = np.array(grey.spectrum[0] if grey.spectrum else np.ones(len(spectrum.KNOTS)))
        shape = spectrum.normalised([row, 1e-3 * row, 1e-3 * row], grey.direction)
        return replace(grey, spectrum=shape)
    groups = [(windows, places)]
    if len(live) < 3 or channels != 3:
        groups = [(windows[varied[:, c], c : c + 1], places[varied[:, c]]) for c in live]
    parts = [_Part.of(*group) for group in groups]
    salt_pepper, impulses = np.median([part.rates for part in parts], axis=0).tolist()
    if salt_pepper or impulses:
        groups = [(without_impulses(w, salt_pepper, impulses), at) for w, at in groups]
        parts = [_Part.of(*group) for group in groups]
    model = _shared_or_apart(parts, darkest)
    if salt_pepper or impulses:
        known = groups[0][0][CORE]
        sd, least = model.band(0).sd(np.nanmedian(known)), _FAINT_BESIDE_HOLES * np.nanstd(known)
        model = model.louder(min(sd / least - 1, 1)) if sd > least > 0 else NoiseModel()
    if len(live) < channels:
        own = dict(zip(live.tolist(), model.bands or [model] * len(live), strict=True))
        model = NoiseModel(bands=tuple(own.get(index, NoiseModel()) for index in range(channels)))
    return replace(model, salt_pepper=salt_pepper, impulses=impulses)


def _shared_or_apart(parts: list[_Part], darkest: float) -> NoiseModel:
    """One model for all channels, or one each: whichever misdescribes them less."""
    readings = [each for part in parts for each in part.readings()]
    shapes = [part.shape() for part in parts]
    rows = np.concatenate([rows for rows, _ in shapes])
    direction = np.mean([direction for _, direction in shapes], axis=0)
    shared, misfit = fit_model(Readings.pooled(readings), darkest)
    mixed = np.log(np.mean(np.exp(2 * rows), axis=0, keepdims=True)) / 2
    colour = len(parts) < len(readings)
    # Models apart cannot say that colours share noise; one model cannot give bands a spectrum each.
    lost = float(np.abs(rows - mixed).mean()) * (4 if colour else -2)
    if len(readings) > 1 and misfit > _BANDS_PRICE + lost:
        apart = [fit_model(each, darkest) for each in readings]
        if np.mean([cost for _, cost in apart]) + _BANDS_PRICE + lost < misfit:
            own = np.repeat(mixed, 3, axis=0) if colour else rows
            pairs = zip(apart, own, strict=True)
            return NoiseModel(
                bands=tuple(_shaped(fit[0], row[None], direction) for fit, row in pairs)
            )
    return _shaped(shared, rows if colour else mixed, direction)


def _shaped(model: NoiseModel, log_rows: Array, log_direction: Array) -> NoiseModel:
    rows, direction = (
        np.exp(log_rows),
        tuple(np.exp(log_direction).tolist()) * bool(log_direction.any()),
    )
    model = model.louder(math.sqrt(np.mean([spectrum.mean_power(row, direction) for row in rows])))
    if np.ptp(log_rows) < 1e-9 and not direction:
        return model
    return replace(model, spectrum=spectrum.normalised(rows, direction), direction=direction)


def _from_differences(planes: Sequence[Array], nodata: float | None) -> NoiseModel:
    """For an image with no room for blocks: one sigma, from its second differences."""
    bends = []
    for plane in planes:
        missing = missing_samples(plane, nodata)
        values = plane.astype(float) if missing is None else np.where(missing, np.nan, plane * 1.0)
        _checked_size(values)
        bends += [np.diff(values, 2, axis=axis).ravel() for axis in (0, 1)]
    sizes = np.abs(np.concatenate(bends))
    sizes = sizes[~np.isnan(sizes)]
    return NoiseModel(float(1.4826 * np.median(sizes)) ** 2 / 6 if len(sizes) > 8 else 0.0)
