"""A noise spectrum as amplitudes at fixed radial frequencies, and the opponent colour space.

A direction tilts it: the amplitude is multiplied by d(frequency across) / d(frequency down).
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from denoise_cli.common.samples import Array

KNOTS = 2.0 ** np.array([-6, -5, -4, -3.5, -3, -2.5, -2, -1.5, -1, -0.5])
"""Cycles per pixel, from 1/64 to the corner of the frequency plane."""

DIRECTION_KNOTS = np.array([0.125, 0.25, 0.375, 0.5])
"""Cycles per pixel at which d is given. It is 1 at frequency 0."""

OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")
"""Rows: luminance, red-blue, green-magenta. Orthonormal, so white noise stays white."""

Row = Sequence[float] | Array
_AXIS = (np.arange(128) + 0.5) / 256


def is_correlated(rows: Sequence[Row] | Array) -> bool:
    return any(max(row) > 1.1 * min(row) for row in rows)


def amplitude_at(row: Row, down: Array, across: Array, direction: Row = ()) -> Array:
    """Interpolate between knots as a power law, and level off beyond them."""
    octaves = np.log2(np.maximum(np.hypot(down, across), KNOTS[0]))
    logs = np.interp(octaves, np.log2(KNOTS), np.log(np.maximum(row, 1e-12)))
    if len(direction):
        tilt = np.append(0, DIRECTION_KNOTS) ** 2, np.log(np.append(1, direction))
        logs = logs + np.interp(across**2, *tilt) - np.interp(down**2, *tilt)
    return np.asarray(np.maximum(np.exp(logs), 1e-6))


def mean_power(row: Row, direction: Row = ()) -> float:
    """The variance of noise with these amplitudes."""
    return float(np.mean(amplitude_at(row, _AXIS[:, None], _AXIS, direction) ** 2))


def normalised(rows: Sequence[Row] | Array, direction: Row = ()) -> tuple[tuple[float, ...], ...]:
    """The same shape with a mean power of one, so that the variance curve alone sets the size."""
    size = np.sqrt(np.mean([mean_power(row, direction) for row in rows]))
    size = 1.0 if abs(size - 1) < 1e-9 else size  # so that a model's exact text reads back the same
    return tuple(tuple(float(amplitude / size) for amplitude in row) for row in rows)


def coefficient_variances(
    row: Row, basis: Array, level: int = 0, direction: Row = (), across: Array | None = None
) -> Array:
    """The noise variance of each coefficient of the separable block transform `basis`.

    At `level` n the image has been halved n times by an ideal filter that keeps brightness.
    `across` is the basis along the rows, if that differs.
    """
    response = _response(basis)
    axis = _AXIS / 2**level
    power = amplitude_at(row, axis[:, None], axis, direction) ** 2 / 4**level
    variances: Array = response @ power @ (response if across is None else _response(across)).T
    return variances


def _response(basis: Array) -> Array:
    waves = np.exp(2j * np.pi * np.outer(np.arange(basis.shape[1]), _AXIS))
    return np.asarray(np.abs(basis @ waves) ** 2 / len(_AXIS))


def fitted_spectrum(noise: Array) -> tuple[tuple[tuple[float, ...], ...], tuple[float, ...]]:
    """The spectrum and the direction of blocks of pure `noise`, (..., height, width)."""
    down, across = (dct_basis(size) for size in noise.shape[-2:])
    power = np.square(down @ noise @ across.T).reshape(-1, *noise.shape[-2:]).mean(axis=0)
    rows, columns = (np.arange(size).clip(0.5) / (2 * size) for size in power.shape)
    knots, units = len(KNOTS), np.exp(np.eye(len(KNOTS) + len(DIRECTION_KNOTS)))
    design = np.column_stack(
        [np.log(amplitude_at(u[:knots], rows[:, None], columns, u[knots:])).ravel() for u in units]
    )
    # Knots that the blocks are too small to see follow their neighbours.
    steps = np.diff(np.log(units[:knots]), axis=0)
    prior = 0.3 * steps.T @ steps + 1e-3 * np.log(units)
    logs = np.linalg.solve(design.T @ design + prior, design.T @ np.log(power + 1e-4).ravel() / 2)
    direction = tuple(np.exp(logs[knots:]).tolist())
    return normalised([np.exp(logs[:knots])], direction), direction


def variance_of_means(rows: Sequence[Row], side: int, direction: Row = ()) -> float:
    """Of the mean over a square, for noise of variance 1 with the first row's spectrum."""
    if not rows:
        return 1 / side**2
    return float(coefficient_variances(rows[0], np.full((1, side), 1 / side), 0, direction)[0, 0])


def correlated_noise(rows: Sequence[Row], white: Array, direction: Row = ()) -> Array:
    """Shape `white`, which is (height, width, channels), to the spectrum."""
    opponent = len(rows) == white.shape[2] == 3
    down, across = np.fft.fftfreq(white.shape[0])[:, None], np.fft.rfftfreq(white.shape[1])
    shaped = np.empty_like(white)
    for channel in range(white.shape[2]):
        row = rows[channel] if opponent else np.sqrt(np.mean(np.array(rows) ** 2, axis=0))
        transform = np.fft.rfft2(white[..., channel]) * amplitude_at(row, down, across, direction)
        shaped[..., channel] = np.fft.irfft2(transform, white.shape[:2])
    return shaped @ OPPONENT if opponent else shaped


@cache
def dct_basis(size: int) -> Array:
    """The orthonormal DCT-II, one basis function a row."""
    basis: Array = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    return basis
