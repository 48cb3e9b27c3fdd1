"""Turn the network's predictions for sampled blocks into an estimate of the noise.

The variances are fitted by `fit.py`. The spectrum is the network's own, and its bounds give the
estimate's other two models, by the rule in `caution.py`.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from denoise_cli.common.samples import Array, Limits
from denoise_cli.noise.estimating import caution, network
from denoise_cli.noise.estimating.blocks import CORE, FEWEST_BLOCKS
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.estimating.features import Features, describe
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.estimating.grain import read_grain
from denoise_cli.noise.estimating.impulses import counted_salt_pepper, without_impulses
from denoise_cli.noise.model import NoiseModel, spectrum

# These are in log variance. `benchmarks/constants.py` shows what a change does.
_SAMPLING_ERROR = 0.15
"""The network's uncertainty is about this even where it sees nothing but noise."""
_WHITE = 0.08
"""A spectrum that strays less than this is white; by twice this, it counts in full."""
_BANDS_PENALTY = 0.08
"""A model for each channel must lower the fit's error by this much, as `fit.py` measures it."""
_FAINT_BESIDE_HOLES = 0.04
"""Of the picture's sd. Filled holes err by more, so fainter grain cannot be read between them."""


class Part(NamedTuple):
    """What was read of one channel, or of three colours together."""

    readings: list[Readings]
    rows: Array
    """(3, channels, knots): the log amplitudes of each of an `Estimate`'s models."""
    direction: Array
    """Its logarithm."""


@dataclass(frozen=True)
class BlockEstimates:
    """The network's predictions for one channel, or of three colours together."""

    features: Features
    predicted: network.Prediction
    places: Array

    @classmethod
    def of(cls, windows: Array, places: Array) -> Self:
        features = describe(windows, places)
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
        logs = caution.lowered_blocks(logs, uncertainties)
        own = levels.T, logs.T, uncertainties.T, errors.T
        return [
            Readings(*each, self.features.skews, self.places) for each in zip(*own, strict=False)
        ]

    def part(self) -> Part:
        channels = self.features.levels.shape[1]
        likely = self.predicted.spectrum.clip(-5, 4).astype(float).reshape(3, -1)[:channels]
        bounds = network.BOUND_SCALE * np.sinh(self.predicted.bounds.clip(-6, 6).astype(float))
        bounds = bounds.reshape(len(network.CHANCES), 3, -1)[:, :channels]
        sure = likely + bounds[network.CHANCES.index(caution.RISK)]
        rows = caution.lowered(likely, sure), likely, likely + bounds[-1].clip(0)
        direction = self.predicted.direction.clip(-3, 3).astype(float)
        return Part(
            self.readings(),
            np.array([*map(_white_if_nearly, rows)]),
            _unless_slight(direction, direction),
        )


def _white_if_nearly(rows: Array) -> Array:
    level = rows[:, 3:].mean()
    return np.asarray(level + _unless_slight(rows - level, rows[:, 3:] - level))


def _unless_slight(values: Array, evidence: Array) -> Array:
    return np.asarray(values * np.clip(2 * np.sqrt(np.mean(evidence**2)) / _WHITE - 1, 0, 1))


def estimate_of_windows(windows: Array, places: Array, grain_is_noise: bool = False) -> Estimate:
    channels, cores = windows.shape[1], windows[CORE]
    ends = float(np.nanmin(windows)), float(np.nanmax(windows))
    varied = (np.abs(cores[..., 1:, 1:] - cores[..., :-1, :-1]) > 0).any(axis=(2, 3))
    live = np.flatnonzero(varied.sum(axis=0) >= FEWEST_BLOCKS).tolist()
    if not live:
        return Estimate.exact(NoiseModel())
    if channels == 3 and np.array_equal(cores[:, :2], cores[:, 1:], equal_nan=True):
        return estimate_of_windows(windows[:, :1], places, grain_is_noise).map(_in_grey_colours)
    groups = [(windows, places)]
    if len(live) < 3 or channels != 3:
        groups = [(windows[varied[:, c], c : c + 1], places[varied[:, c]]) for c in live]
    read = [BlockEstimates.of(*group) for group in groups]
    salt_pepper, impulses = np.median([each.rates for each in read], axis=0).tolist()
    if salt_pepper and np.isnan(without_impulses(windows, salt_pepper, 0)[CORE]).all():
        salt_pepper = impulses = 0  # In a picture of two levels, every sample would be one.
    if salt_pepper or impulses:
        groups = [(without_impulses(w, salt_pepper, impulses), at) for w, at in groups]
        read = [BlockEstimates.of(*group) for group in groups]
    found = _shared_or_apart([each.part() for each in read], *ends)
    if grain_is_noise:
        found = _with_all_grain(found, groups, ends)
    if salt_pepper or impulses:
        known = groups[0][0][CORE]
        sd = float(found.noise.band(0).sd(np.nanmedian(known)))
        least = _FAINT_BESIDE_HOLES * float(np.nanstd(known))
        share = min(sd / least - 1, 1) if sd > least > 0 else 0
        found = found.map(lambda model: model.louder(share) if share else NoiseModel())
        if salt_pepper and not impulses:
            salt_pepper = counted_salt_pepper(windows, sd, salt_pepper)

    def completed(model: NoiseModel) -> NoiseModel:
        if len(live) < channels:
            own = dict(zip(live, model.bands or [model] * len(live), strict=True))
            model = NoiseModel(bands=tuple(own.get(at, NoiseModel()) for at in range(channels)))
        return replace(model, salt_pepper=salt_pepper, impulses=impulses)

    return found.map(completed)


def _in_grey_colours(grey: NoiseModel) -> NoiseModel:
    row = np.array(grey.spectrum[0] if grey.spectrum else np.ones(len(spectrum.KNOTS)))
    return replace(
        grey, spectrum=spectrum.normalised([row, 1e-3 * row, 1e-3 * row], grey.direction)
    )


def _with_all_grain(found: Estimate, groups: list[tuple[Array, Array]], ends: Limits) -> Estimate:
    """The measured grain, unless the network has already taken about all of it for noise."""
    grains = [grain for windows, _ in groups if (grain := read_grain(windows))]
    if len(grains) < len(groups):
        return Estimate.exact(found.likely)
    parts = [Part(readings, np.array([rows] * 3), tilt) for readings, rows, tilt in grains]
    measured, levels = _shared_or_apart(parts, *ends), parts[0].readings[0].levels
    is_more = mean_sd(measured.noise, levels) > caution.TOLERANCE * mean_sd(found.likely, levels)
    return measured if is_more else Estimate.exact(found.likely)


def _shared_or_apart(parts: list[Part], darkest: float, brightest: float) -> Estimate:
    """One model for all channels, or one each: whichever misdescribes them less."""
    readings = [each for part in parts for each in part.readings]
    rows = np.concatenate([part.rows for part in parts], axis=1)
    direction = np.mean([part.direction for part in parts], axis=0)
    shared = fit_model(Readings.pooled(readings), darkest, brightest)
    mixed = np.log(np.mean(np.exp(2 * rows), axis=1, keepdims=True)) / 2
    colour = len(parts) < len(readings)
    # Models apart cannot say that colours share noise; one model cannot give bands a spectrum each.
    penalty = _BANDS_PENALTY + float(np.abs(rows - mixed)[0].mean()) * (4 if colour else -2)
    error = np.mean([each.error_of(shared) for each in readings])
    if len(readings) > 1 and error > penalty:
        apart = [fit_model(each, darkest, brightest) for each in readings]
        if np.mean(list(map(Readings.error_of, readings, apart))) + penalty < error:

            def by_band(own: Array) -> NoiseModel:
                pairs = zip(apart, own, strict=True)
                return NoiseModel(bands=tuple(_shaped(f, row[None], direction) for f, row in pairs))

            return Estimate(*map(by_band, mixed.repeat(3, axis=1) if colour else rows))
    return Estimate(*(_shaped(shared, each, direction) for each in (rows if colour else mixed)))


def _shaped(model: NoiseModel, log_rows: Array, log_direction: Array) -> NoiseModel:
    rows = np.exp(log_rows)
    direction = tuple(np.exp(log_direction).tolist()) if log_direction.any() else ()
    model = model.louder(math.sqrt(np.mean([spectrum.mean_power(row, direction) for row in rows])))
    if np.ptp(log_rows) < 1e-9 and not direction:
        return model
    return replace(model, spectrum=spectrum.normalised(rows, direction), direction=direction)
