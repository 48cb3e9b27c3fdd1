"""Elementary functions on vectors, and the loop bounds that every kernel shares."""

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper
from denoise_cli.kernels.simd import (
    Vector,
    exponent_field,
    maximum,
    shift_into_exponent,
    sqrt,
    where,
)

TINY = 1e-30
"""Keeps a divisor above zero. The pipeline scales data so that this is far below any variance."""

LOG2_E = 1.4426950408889634
_ROUNDER = 1.5 * 2**23  # adding it leaves a float's integer part in its lowest bits


@helper
def column(start: int, width: int) -> int:
    """Where a vector begins: the last of a row steps back to overlap the one before."""
    return min(start, width - LANES)


@helper
def exp2(power: Vector) -> Vector:
    """Two to a power below 127, within 3e-6. It stops at 2**-60, where products stay normal."""
    power = maximum(power, -60.0)
    rounded = power + (_ROUNDER + 127)
    rest = power - (rounded - (_ROUNDER + 127))
    series = 0.24022350 + rest * (0.05550327 + rest * (0.00966637 + rest * 0.00134004))
    return (1.0 + rest * (0.69314719 + rest * series)) * shift_into_exponent(rounded)


@helper
def log2(value: Vector) -> Vector:
    field = exponent_field(value * 1.4142135)
    mantissa = value / shift_into_exponent(field + _ROUNDER)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 1.0 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7)))
    return field - 127.0 + (2 * LOG2_E) * ratio * series


@helper
def soft_weight(limit: Vector, distance: Vector, power: float) -> Vector:
    """1 where `distance` is below `limit`, and (limit / distance) ** power beyond."""
    if power > 1e6:
        return where(distance < limit, 1.0, 0.0)
    ratio = limit / maximum(distance, TINY)
    if power == 2:
        ratio *= ratio
    elif power == 0.5:
        ratio = sqrt(ratio)
    elif power != 1:
        ratio = exp2(power * log2(maximum(where(ratio < 1.0, ratio, 1.0), TINY)))
    return where(distance < limit, 1.0, where(limit > 0.0, ratio, 0.0))


@helper
def noise_variance(curves: Array, channel: int, level: Vector) -> Vector:
    """The noise model's variance; each row of `curves` is `NoiseModel.coefficients()`."""
    slope = curves[channel, 1] + curves[channel, 2] * level
    return maximum(curves[channel, 0] + slope * level, curves[channel, 3])
