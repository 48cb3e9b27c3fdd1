"""Estimate the noise from several planes that show one scene.

Each block's mean over the planes is subtracted, and so are its strongest principal components over
time. The residual is noise. The components are found on one half of a chequerboard and subtracted
from the other, so they cannot fit the noise that is measured. Detail that stands still, however
fine, is never counted.
"""

from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.local_means import box
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.rician import rician_sd
from denoise_cli.noise.model.spectrum import dct_basis, fitted_spectrum

FEWEST_PLANES = 3
_CELL = 4
"""The chequerboard's squares, in pixels: wider than the noise's correlation."""
_LEVELS = 4
"""Each block gives a reading for each quarter of its samples, by brightness."""
_WHITE = 0.06
"""The correlation between neighbours, beyond that at three pixels, up to which noise is white."""
_WHITE_IN_MEANS = 0.13
"""The share of white noise's variance in 3x3 means: a ninth, and more at a block's edges."""
_MOST_EXCESS = 0.2
"""As a share of that. Beyond it, and beyond chance, the residual still holds picture."""
_FLAT = 0.08
"""As a share of the power. A correlation of 0.06 between neighbours tilts it by about this much."""


@dataclass(frozen=True)
class Repeats:
    model: NoiseModel
    is_white: bool
    """If not, what was left may be picture that moved."""
    rician: float | None
    """The sd of each part of the complex noise, if the planes are magnitudes as in MRI."""


def noise_of_repeats(blocks: Array, places: Array) -> Repeats | None:
    """`blocks` is (count, planes, height, width), at `places` from 0 to 1. None if too few vary."""
    # A blank plane, as when the shutter was closed, is no repeat of the scene.
    is_blank = (blocks == blocks[..., :1, :1]).all(axis=(0, 2, 3))
    blocks = blocks if is_blank.all() else blocks[:, ~is_blank]
    is_live = np.isfinite(blocks).all(axis=(1, 2, 3))
    is_live &= (blocks[:, 1:] != blocks[:, :-1]).any(axis=1).mean(axis=(1, 2)) > 0.75
    if is_live.sum() < 2 or blocks.shape[1] < FEWEST_PLANES or min(blocks.shape[2:]) < 2 * _CELL:
        return None
    blocks, places = blocks[is_live].astype(float), places[is_live]
    darkest, size = float(blocks.min()), float(np.abs(blocks).max())
    levels, residual = _split(blocks / size)
    readings = _readings(levels, residual, places)
    model = fit_model(readings, darkest / size)
    unit = residual / np.maximum(model.sd(levels), 0.1 * np.median(np.abs(residual)) + 1e-30)
    unit /= unit.std(axis=(1, 2, 3), keepdims=True)
    near, far = (_correlations(unit, lag) for lag in (1, 3))
    is_white = bool(np.abs(near - far).max() < _WHITE and far.max() < 2 * _WHITE)
    if is_white := is_white or _is_flat_when_fine(unit):
        readings = _without_changes(readings, levels, residual, unit)
        model = fit_model(readings, darkest / size)
    rician = None
    sds = np.exp(readings.log_variances / 2)
    if darkest >= 0 and (sd := rician_sd(readings.levels, sds, readings.skews)):
        model, rician = NoiseModel(sd**2), sd * size
    if not is_white:
        spectrum, direction = fitted_spectrum(unit)
        model = replace(model, spectrum=spectrum, direction=direction)
    return Repeats(model.in_units(0, size), is_white, rician)


def _split(blocks: Array) -> tuple[Array, Array]:
    """Each sample's fitted level, and its residual, scaled back up to the noise's size."""
    count, planes = blocks.shape[:2]
    changes = blocks - blocks.mean(axis=1, keepdims=True)
    is_black = (np.indices(blocks.shape[2:]) // _CELL).sum(axis=0) % 2 == 0
    residual, scaled = np.empty_like(changes), np.empty_like(changes)
    rank = (planes - 1) // 4
    for half in (is_black, ~is_black):
        other, own = changes[:, :, ~half], changes[:, :, half]
        strongest = np.linalg.eigh(other @ other.mT)[1][..., planes - rank :]
        residual[:, :, half] = own - strongest @ (strongest.mT @ own)
        kept = 1 - 1 / planes - np.square(strongest).sum(axis=2).reshape(count, planes, 1)
        scaled[:, :, half] = residual[:, :, half] / np.sqrt(kept.clip(0.05))
    # Changes are fitted with their noise, which would spread the levels, so they are smoothed.
    return blocks - changes + _smoothed(changes - residual), scaled


def _smoothed(blocks: Array) -> Array:
    return box(np.pad(blocks, ((0, 0), (0, 0), (1, 1), (1, 1)), "symmetric"))


def _by_level(levels: Array, values: Array) -> Array:
    """(readings, samples): each block's `values`, in quarters by their `levels`."""
    count, size = len(levels), levels[0].size // _LEVELS
    order = np.argsort(levels.reshape(count, -1))[:, : size * _LEVELS]
    return np.take_along_axis(values.reshape(count, -1), order, 1).reshape(-1, size)


def _readings(levels: Array, residual: Array, places: Array) -> Readings:
    levels, residual = _by_level(levels, levels), _by_level(levels, residual)
    squares = np.square(residual)
    variances = np.maximum(squares.mean(axis=1), 1e-4 * squares.mean())
    skews = np.arcsinh((squares * residual).mean(axis=1) / variances**1.5)
    uncertainties = np.full(len(levels), np.hypot(0.05, np.sqrt(3 / levels.shape[1])))
    errors, places = levels.std(axis=1) / 4, places.repeat(_LEVELS, 0)
    return Readings(levels.mean(axis=1), np.log(variances), uncertainties, errors, skews, places)


def _without_changes(readings: Readings, levels: Array, residual: Array, unit: Array) -> Readings:
    """For white noise: where picture is left in the residual, the finest detail is read instead.

    Picture shows in the residual's 3x3 means, which keep only a ninth of white noise.
    """
    soft, sharp = (np.square(_by_level(levels, each)) for each in (_smoothed(unit), unit))
    excess = soft.mean(axis=1) / sharp.mean(axis=1).clip(1e-9) / _WHITE_IN_MEANS - 1
    has_picture = excess > _MOST_EXCESS + 2 * np.sqrt(18 / soft.shape[1])
    edged = np.pad(residual, ((0, 0), (0, 0), (0, 1), (0, 1)), "reflect")
    fine = np.square(_by_level(levels, np.diff(np.diff(edged, axis=2), axis=3) / 2)).mean(axis=1)
    logs = np.where(has_picture, np.log(fine.clip(1e-4 * fine.mean())), readings.log_variances)
    return replace(
        readings,
        log_variances=logs,
        uncertainties=readings.uncertainties * (1 + has_picture * np.minimum(excess, 4)),
    )


def _is_flat_when_fine(unit: Array) -> bool:
    """Whether the upper half of the frequencies has one power, both down and across."""
    down, across = (dct_basis(size) for size in unit.shape[2:])
    power = np.median(np.square(down @ unit @ across.T).mean(axis=1), axis=0)
    power = power[len(down) * 3 // 8 :, len(across) * 3 // 8 :]
    halves = (np.array_split(power, 2, axis) for axis in (0, 1))
    return all(abs(lower.mean() / upper.mean() - 1) < _FLAT for lower, upper in halves)


def _correlations(unit: Array, lag: int) -> Array:
    """Down and across, in the median block."""
    products = unit[..., lag:, :] * unit[..., :-lag, :], unit[..., lag:] * unit[..., :-lag]
    return np.array([np.median(each.mean(axis=(1, 2, 3))) for each in products])
