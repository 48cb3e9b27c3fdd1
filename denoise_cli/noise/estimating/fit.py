"""Fit a variance curve, and a field over the picture, to the readings of many blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.field import field_size, hats
from denoise_cli.samples import Array

# Misfits and prices are in log variance: 0.02 is 1% of the sd. A term must earn its price, so where
# the choice of model changes, the two differ by that much. Refit with benchmarks/yardstick.py.
_TERM_PRICE = 0.012
_FIELD_PRICE = 0.05
_CLOSE = 0.08
"""Misfits count as their square below this, and as their size above it."""
_FIELD_SIDE = 4
_FIELD_STIFFNESS = 1e-3
_FLOOR_SHARE = 0.5
"""Of the least variance that was read: the curve is not followed further down."""
_STEPS = 7
_SKEW_SEEN = 0.825
"""The share of white noise's skew that is left once the mean of each 3x3 is subtracted."""


@dataclass(frozen=True)
class Readings:
    levels: Array
    log_variances: Array
    doubts: Array
    level_errors: Array
    skews: Array
    places: Array

    @classmethod
    def pooled(cls, several: Sequence[Self]) -> Self:
        return cls(
            *map(np.concatenate, zip(*(vars(each).values() for each in several), strict=True))
        )

    def weights(self, rough: NoiseModel | None = None) -> Array:
        """They sum to 1. Where the `rough` curve is steep, an error in level counts too."""
        squares = self.doubts**2
        if rough:
            variances = rough.variance(self.levels + np.multiply.outer([-1, 1], self.level_errors))
            squares += (
                np.diff(np.log(variances + 0.01 * variances.max(axis=0) + 1e-300), axis=0)[0] ** 2
                / 4
            )
        # Rare levels get a say beside the background.
        shares = hats((self.levels - self.levels.min()) / (np.ptp(self.levels) or 1), 8)
        weights = 1 / squares / np.sqrt(shares @ shares.sum(axis=0))
        return np.asarray(weights / weights.sum())


def fit_model(readings: Readings, darkest: float) -> tuple[NoiseModel, float]:
    """The simplest model that fits, and its misfit. `darkest` is the least sample."""
    # The curve may end at the darkest level that is sure. A doubtful one must not hold it up.
    low = float(np.min(readings.levels + readings.level_errors))
    readings = replace(readings, levels=readings.levels.clip(low))
    families = _families(low, float(readings.levels.max()))
    weights = readings.weights(_fit(readings, readings.weights(), families[-1], uneven=False)[0])
    even = [_fit(readings, weights, family, uneven=False) for family in families]
    best = int(np.argmin([cost for _, cost in even]))
    uneven = [_fit(readings, weights, families[index], uneven=True) for index in sorted({0, best})]
    model, cost = min(even + uneven, key=lambda fit: fit[1])
    floor = _FLOOR_SHARE * float(model.variance(readings.levels).min())
    sinks = model.quadratic < 0 or model.linear < 0 or model.variance(darkest) < 0.01 * floor
    through_zero = not model.constant and darkest >= 0
    return replace(model, floor=floor if sinks and not through_zero else 0.0), cost


def _families(low: float, high: float) -> list[Array]:
    """Each is (terms, 3): polynomials, positive from `low` to `high`, whose sums are the curves."""
    families: list[list[Array | list[int]]] = [[[1, 0, 0]]]
    if low > 0:
        families += [[[0, 1, 0]], [[0, 0, 1]]]
    if high - low > 1e-6 * max(abs(low), abs(high)):
        falling, rising = np.array([high, -1]), np.array([-low, 1])
        pairs = (falling, falling), (falling, rising), (rising, rising)
        families += [[[*falling, 0], [*rising, 0]], [np.convolve(*pair) for pair in pairs]]
    return [np.array(family, float) for family in families]


def _fit(
    readings: Readings, weights: Array, family: Array, uneven: bool
) -> tuple[NoiseModel, float]:
    """Gauss-Newton on the logarithms of the terms and knots, which keeps the variance positive."""
    target = readings.log_variances
    terms = np.maximum(np.vander(readings.levels, 3, increasing=True) @ family.T, 1e-300)
    side = _FIELD_SIDE if uneven else 1
    down, across = (hats(place, side) for place in readings.places.T)
    knots = (down[:, :, None] * across[:, None]).reshape(len(target), -1)
    steps = np.diff(np.eye(side), axis=0)
    roughness = np.kron(steps.T @ steps, np.eye(side)) + np.kron(np.eye(side), steps.T @ steps)
    prior = np.pad(_FIELD_STIFFNESS * (roughness + 0.1 * np.eye(side**2)), (len(family), 0))
    # Each term starts from the readings that it dominates.
    own = weights[:, None] * (terms / terms.sum(axis=1, keepdims=True)) ** 4
    start = (target - np.log(terms.sum(axis=1))) @ own / np.maximum(own.sum(axis=0), 1e-300)
    logs = np.append(start, np.zeros(side**2))
    for step in range(_STEPS + 1):
        parts = terms * np.exp(logs[: len(family)]), knots * np.exp(logs[len(family) :])
        curve, field = (part.sum(axis=1, keepdims=True) for part in parts)
        curve = curve.clip(1e-300)
        misfit = target - np.log(curve * field**2)[:, 0]
        sizes = np.hypot(misfit, _CLOSE)
        if step < _STEPS:
            slopes = np.hstack([parts[0] / curve, 2 * parts[1] / field])
            pull = slopes.T * (weights * _CLOSE / sizes)
            matrix = pull @ slopes + _CLOSE * prior + 1e-6 * np.eye(len(logs))
            logs += np.linalg.solve(matrix, pull @ misfit - _CLOSE * prior @ logs).clip(-2, 2)
    factors = np.exp(logs[len(family) :])
    size = field_size(factors) if uneven else float(factors[0])
    constant, linear, quadratic = (np.exp(logs[: len(family)]) @ family * size**2).tolist()
    model = NoiseModel(constant, linear, quadratic, field=tuple((factors / size).tolist()) * uneven)
    # Photons and speckle are as skewed as their curve is steep, which tells even at a single level.
    skews = (linear + 2 * quadratic * readings.levels) / np.sqrt(curve[:, 0]) / size
    odd = min(abs(float(weights @ (np.arcsinh(_SKEW_SEEN * skews) - readings.skews))), 1)
    prices = _TERM_PRICE * (len(family) + 2 * odd) + _FIELD_PRICE * uneven
    return model, float(weights @ sizes) + prices
