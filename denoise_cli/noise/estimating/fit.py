"""Fit a noise model to the variances that were measured in many blocks.

The model is variance = (a + b x + c x**2) * f(row, column)**2 at brightness x, where f is bilinear
on a small grid. Models with fewer terms are fitted too, each by a robust regression on the log
variance. The one with the least error, plus a penalty for each term, is chosen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.field import field_size, hats, knot_weights

# Errors and penalties are in log variance, so 0.02 is 1% of the sd. `benchmarks/constants.py` shows
# what a change does.
_TERM_PENALTY = 0.012
"""A further term of the curve must lower the mean error by at least this much."""
_SHARED_ERROR = 0.08
"""Or by this share of the blocks' uncertainty. The network's errors on similar blocks are
correlated, and a further term could fit those errors instead of the noise."""
_EXTRAPOLATION_PENALTY = 3e-4
"""Times the squared rise beyond the blocks' levels, if the skew speaks against the curve.
From a sky to its stars, a slight error in the curve's shape grows many thousandfold."""
_FIELD_PENALTY = 0.05
"""The same for a level that varies with place, which has many more parameters."""
_HUBER_WIDTH = 0.08
"""About a block's sampling error. Smaller errors count as their square, larger as their size."""
_FIELD_SIDE = 4
"""Knots across and down: enough for vignetting or a coil's fall-off."""
_FIELD_STIFFNESS = 1e-3
"""The penalty on squared log steps between knots. It fills in knots that no block lies near."""
_STEPS = 7
"""Of Gauss-Newton."""
_SLIGHT_SKEW = 0.05
"""A picture's own detail may skew the blocks by this much."""
_SKEW_SEEN = 0.825
"""The share of white noise's skew that is left once the mean of each 3x3 is subtracted."""


@dataclass(frozen=True)
class Readings:
    """One entry a block. `uncertainties` are in log variance, and `places` run from 0 to 1."""

    levels: Array
    log_variances: Array
    uncertainties: Array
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
        squares = self.uncertainties**2
        if rough:
            variances = rough.variance(self.levels + np.multiply.outer([-1, 1], self.level_errors))
            squares += (
                np.diff(np.log(variances + 0.01 * variances.max(axis=0) + 1e-300), axis=0)[0] ** 2
                / 4
            )
        # Rare levels are weighted up, or a large background would decide the whole curve.
        shares = hats((self.levels - self.levels.min()) / (np.ptp(self.levels) or 1), 8)
        weights = 1 / squares / np.sqrt(shares @ shares.sum(axis=0))
        return np.asarray(weights / weights.sum())

    def error_of(self, model: NoiseModel) -> float:
        """The mean robust error, in log variance."""
        field = model.field or (1.0,)
        factors = knot_weights(self.places, math.isqrt(len(field))) @ np.array(field)
        variances = np.maximum(model.variance(self.levels) * factors**2, 1e-300)
        errors = self.log_variances - np.log(variances)
        return float(self.weights(model) @ np.hypot(errors, _HUBER_WIDTH))


def fit_model(readings: Readings, darkest: float, brightest: float = -math.inf) -> NoiseModel:
    """The simplest model that fits. It is to serve samples from `darkest` to `brightest`."""
    # The curve need only be positive down to the darkest level that is known for certain.
    low = float(np.min(readings.levels + readings.level_errors))
    # Levels that all lie within their errors of zero cannot show how the noise grows.
    shows_growth = (np.abs(readings.levels) > readings.level_errors).any()
    readings = replace(readings, levels=readings.levels.clip(low))
    families = _families(low, float(readings.levels.max()))[: None if shows_growth else 1]
    weights = readings.weights(_fit(readings, readings.weights(), families[-1], uneven=False)[0])

    def with_cost(family: Array, uneven: bool) -> tuple[NoiseModel, float]:
        model, error = _fit(readings, weights, family, uneven)
        return model, error + _penalty(model, len(family), readings, weights, brightest)

    even = [with_cost(family, uneven=False) for family in families]
    best = int(np.argmin([cost for _, cost in even]))
    uneven = [with_cost(families[index], uneven=True) for index in sorted({0, best})]
    model = min(even + uneven, key=lambda fit: fit[1])[0]
    # The curve is not extrapolated below the least variance that was measured.
    floor = float(model.variance(readings.levels).min())
    may_reach_zero = (
        model.quadratic < 0 or model.linear < 0 or model.variance(darkest) < 0.01 * floor
    )
    # Photons and speckle vanish in the dark, but they also lean toward the bright.
    leans_dark = float(weights @ readings.skews) < -_SLIGHT_SKEW
    through_zero = not model.constant and darkest >= 0 and not leans_dark
    return replace(model, floor=floor if may_reach_zero and not through_zero else 0.0)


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
    """The model and its mean error.

    Gauss-Newton works on the logarithms of the terms and knots, which keeps the variance positive.
    """
    target = readings.log_variances
    terms = np.maximum(np.vander(readings.levels, 3, increasing=True) @ family.T, 1e-300)
    side = _FIELD_SIDE if uneven else 1
    knots = knot_weights(readings.places, side)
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
        errors = target - np.log(curve * field**2)[:, 0]
        sizes = np.hypot(errors, _HUBER_WIDTH)
        if step < _STEPS:
            slopes = np.hstack([parts[0] / curve, 2 * parts[1] / field])
            weighted = slopes.T * (weights * _HUBER_WIDTH / sizes)
            matrix = weighted @ slopes + _HUBER_WIDTH * prior + 1e-6 * np.eye(len(logs))
            logs += np.linalg.solve(matrix, weighted @ errors - _HUBER_WIDTH * prior @ logs).clip(
                -2, 2
            )
    factors = np.exp(logs[len(family) :])
    size = field_size(factors) if uneven else float(factors[0])
    constant, linear, quadratic = (np.exp(logs[: len(family)]) @ family * size**2).tolist()
    field = tuple((factors / size).tolist()) if uneven else ()
    model = NoiseModel(constant, linear, quadratic, field=field)
    return model, float(weights @ sizes)


def _penalty(
    model: NoiseModel, terms: int, readings: Readings, weights: Array, brightest: float
) -> float:
    """What speaks against a model besides its error."""
    levels, top = readings.levels, readings.levels.max()
    # The skew of photon noise or speckle follows from the curve's slope. So it helps to choose the
    # curve even where all blocks have one level.
    sds = np.sqrt(np.maximum(model.variance(levels), 1e-300))
    skews = (model.linear + 2 * model.quadratic * levels) / sds
    skew_error = min(float(weights @ np.abs(np.arcsinh(_SKEW_SEEN * skews) - readings.skews)), 1)
    at_top, beyond = np.log(
        np.maximum(model.variance(np.array([top, max(top, brightest)])), 1e-300)
    )
    each_term = max(_TERM_PENALTY, _SHARED_ERROR * float(weights @ readings.uncertainties))
    return float(
        each_term * (terms + 2 * skew_error)
        + _EXTRAPOLATION_PENALTY * skew_error * max(beyond - at_top, 0) ** 2
        + (_FIELD_PENALTY if model.field else 0)
    )
