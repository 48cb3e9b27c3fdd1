"""Turn the network's predictions for sampled blocks into one noise model.

The variances are fitted by `fit.py`, and the spectrum is the network's own. Where the network is
uncertain, the noise is taken to be weaker: noise that stays does less harm than detail that goes.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.noise.estimating import network
from denoise_cli.noise.estimating.blocks import CORE, FEWEST_BLOCKS
from denoise_cli.noise.estimating.features import Features, describe
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.estimating.impulses import counted_salt_pepper, without_impulses
from denoise_cli.noise.model import NoiseModel, spectrum
from denoise_cli.samples import Array

# These are in log variance. `benchmarks/constants.py` shows what a change does.
_SAMPLING_ERROR = 0.15
"""The network's uncertainty is about this even where it sees nothing but noise."""
_LOWERED_SHARE = 0.25
"""The variance is lowered by this share of any further uncertainty."""
_TEXTURE_UNCERTAINTY, _TEXTURE_WEIGHT = {1: 0.25, 3: 0.6}, 5.0
"""Beyond this uncertainty, for one or three channels, correlated noise may be texture. Its spectrum
is lowered toward its white floor by the weight times the squared excess. Colour is allowed more,
since texture rarely differs between channels as noise does."""
_WHITE = 0.08
"""A spectrum that strays less than this is white; by twice this, it counts in full."""
_BANDS_PENALTY = 0.08
"""A model for each channel must lower the fit's error by this much, as `fit.py` measures it."""
_FAINT_BESIDE_HOLES = 0.04
"""Of the picture's sd. Filled holes err by more, so fainter grain cannot be read between them."""


@dataclass(frozen=True)
class BlockEstimates:
    """The network's predictions for one channel, or of three colours together."""

    features: Features
    predicted: network.Prediction
    places: Array

    @classmethod
    def of(cls, windows: Array, places: Array) -> Self:
        features = describe(windows)
        groups = network.memberships(features.table, places)
        predicted = network.forward(network.trained_weights(), features.table, groups)
        return cls(features, predicted, places)

    @property
    def rates(self) -> Array:
        return np.asarray(
            np.exp(self.predicted.rates.clip(max=2.95) - 3) * (self.predicted.odds > 0)
        )

    def readings(self) -> list[Readings]:
        channels = self.features.levels.shape[1]
        logs = self.predicted.variance.clip(-20, 5) + self.features.scales[:, None]
        levels = (
            self.features.levels
            + (self.predicted.shift.clip(-2, 2) * np.exp(logs / 2))[:, :channels]
        )
        uncertainties = (
            np.exp(self.predicted.variance_uncertainty.clip(max=3)) + _SAMPLING_ERROR / 2
        )
        errors = np.hypot(
            self.features.level_errors, (uncertainties * np.exp(logs / 2))[:, :channels] / 2
        )
        own = levels.T, logs.T, uncertainties.T, errors.T
        return [
            Readings(*each, self.features.skews, self.places) for each in zip(*own, strict=False)
        ]

    def shape(self) -> tuple[Array, Array]:
        """The log amplitudes, a row for each channel, and the log direction."""
        rows = (
            self.predicted.spectrum.clip(-5, 4)
            .astype(float)
            .reshape(3, -1)[: self.features.levels.shape[1]]
        )
        uncertainty = float(np.exp(self.predicted.spectrum_uncertainty[4:8].clip(max=3)).mean())
        level = rows[:, 3:].mean()
        rows = level + _unless_slight(rows - level, rows[:, 3:] - level)
        direction = self.predicted.direction.clip(-3, 3).astype(float)
        above_floor = rows - rows.min(axis=1, keepdims=True)
        excess = max(uncertainty - _TEXTURE_UNCERTAINTY[len(rows)], 0)
        rows -= np.minimum(above_floor, _TEXTURE_WEIGHT * excess**2 / 2)
        rows -= _LOWERED_SHARE * max(uncertainty - _SAMPLING_ERROR, 0) / 2
        return rows, _unless_slight(direction, direction)


def _unless_slight(values: Array, evidence: Array) -> Array:
    return np.asarray(values * np.clip(2 * np.sqrt(np.mean(evidence**2)) / _WHITE - 1, 0, 1))


def model_of_windows(windows: Array, places: Array) -> NoiseModel:
    channels, darkest = windows.shape[1], float(np.nanmin(windows))
    cores = windows[CORE]
    varied = (np.abs(cores[..., 1:, 1:] - cores[..., :-1, :-1]) > 0).any(axis=(2, 3))
    live = np.flatnonzero(varied.sum(axis=0) >= FEWEST_BLOCKS)
    if not len(live):
        return NoiseModel()
    if channels == 3 and np.array_equal(cores[:, :2], cores[:, 1:], equal_nan=True):
        grey = model_of_windows(windows[:, :1], places)
        row = np.array(grey.spectrum[0] if grey.spectrum else np.ones(len(spectrum.KNOTS)))
        shape = spectrum.normalised([row, 1e-3 * row, 1e-3 * row], grey.direction)
        return replace(grey, spectrum=shape)
    groups = [(windows, places)]
    if len(live) < 3 or channels != 3:
        groups = [(windows[varied[:, c], c : c + 1], places[varied[:, c]]) for c in live]
    parts = [BlockEstimates.of(*group) for group in groups]
    salt_pepper, impulses = np.median([part.rates for part in parts], axis=0).tolist()
    if salt_pepper and np.isnan(without_impulses(windows, salt_pepper, 0)[CORE]).all():
        salt_pepper = impulses = 0  # In a picture of two levels, every sample would be one.
    if salt_pepper or impulses:
        groups = [(without_impulses(w, salt_pepper, impulses), at) for w, at in groups]
        parts = [BlockEstimates.of(*group) for group in groups]
    model = _shared_or_apart(parts, darkest, float(np.nanmax(windows)))
    if salt_pepper or impulses:
        known = groups[0][0][CORE]
        sd, least = model.band(0).sd(np.nanmedian(known)), _FAINT_BESIDE_HOLES * np.nanstd(known)
        model = model.louder(min(sd / least - 1, 1)) if sd > least > 0 else NoiseModel()
        if salt_pepper and not impulses:
            salt_pepper = counted_salt_pepper(windows, float(sd), salt_pepper)
    if len(live) < channels:
        own = dict(zip(live.tolist(), model.bands or [model] * len(live), strict=True))
        model = NoiseModel(bands=tuple(own.get(index, NoiseModel()) for index in range(channels)))
    return replace(model, salt_pepper=salt_pepper, impulses=impulses)


def _shared_or_apart(parts: list[BlockEstimates], darkest: float, brightest: float) -> NoiseModel:
    """One model for all channels, or one each: whichever misdescribes them less."""
    readings = [each for part in parts for each in part.readings()]
    shapes = [part.shape() for part in parts]
    rows = np.concatenate([rows for rows, _ in shapes])
    direction = np.mean([direction for _, direction in shapes], axis=0)
    shared = fit_model(Readings.pooled(readings), darkest, brightest)
    mixed = np.log(np.mean(np.exp(2 * rows), axis=0, keepdims=True)) / 2
    colour = len(parts) < len(readings)
    # Models apart cannot say that colours share noise; one model cannot give bands a spectrum each.
    penalty = _BANDS_PENALTY + float(np.abs(rows - mixed).mean()) * (4 if colour else -2)
    error = np.mean([each.error_of(shared) for each in readings])
    if len(readings) > 1 and error > penalty:
        apart = [fit_model(each, darkest, brightest) for each in readings]
        if np.mean(list(map(Readings.error_of, readings, apart))) + penalty < error:
            own = zip(apart, np.repeat(mixed, 3, axis=0) if colour else rows, strict=True)
            return NoiseModel(bands=tuple(_shaped(fit, row[None], direction) for fit, row in own))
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
