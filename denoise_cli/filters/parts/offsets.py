"""The likeliest offset of each column, given the offsets' sd.

The typical step between two columns is the stripes' step plus the picture's. It is read mostly
where the picture is quiet, and the picture's step is trusted to be small where all parts of the
column agree.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.stripes import PARTS, column_steps

_MOST_ROWS = 1024
_LEAST_SLOPE = 0.15
"""The least sd assumed for the picture's own step between columns, as a share of the stripes' sd.

It keeps shading wider than about 40 columns, which no comparison of rows can tell from stripes.
"""
_LARGEST_STEP = 4.0
"""In the stripes' sd. The rest of a step is an edge of the picture."""
_NEIGHBOURHOOD = (9, 5)
"""The rows and columns over which the picture's quietness is judged."""
_QUIET_SHARE = 0.3
"""This share of the picture counts in full, so that a few places do not rule by chance."""
_MOST_CLIPPED, _MOST_TIED = 0.1, 0.8
"""Shares of a neighbourhood. Beyond them it is quiet only because it has lost its stripes too."""


def column_offsets(plane: Array, sd: float) -> Array:
    """One for each column of (height, width), in float32."""
    if not sd or len(plane) < PARTS or plane.shape[1] < 2:
        return np.zeros(plane.shape[1], np.float32)
    plane = plane[:: -(-len(plane) // _MOST_ROWS)]
    plane = plane[: len(plane) // PARTS * PARTS].astype(np.float32)
    parts = column_steps(plane) / sd
    offsets = _likeliest(np.median(parts, axis=0), _steadied(parts.var(axis=0, ddof=1) / PARTS))
    steps, is_blank = np.diff(plane, axis=1) / np.float64(sd), _is_blank(plane)
    for _ in range(2):
        weights = _quietness(steps - np.diff(offsets), is_blank)
        offsets = _from_weighted_steps(steps, weights / weights.sum(axis=0))
    return np.asarray(sd * offsets, np.float32)


def _nearby(values: Array) -> Array:
    from scipy import ndimage

    return np.asarray(ndimage.uniform_filter(values, _NEIGHBOURHOOD, output=float))


def _is_blank(plane: Array) -> Array:
    """For each step: whether it lies where the picture is clipped or painted over."""
    is_clipped = (plane == plane.min()) | (plane == plane.max())
    is_tied = plane[:, 1:] == plane[:, :-1]
    return np.asarray(
        (_nearby(is_clipped[:, 1:]) > _MOST_CLIPPED) | (_nearby(is_tied) > _MOST_TIED)
    )


def _quietness(own_steps: Array, is_blank: Array) -> Array:
    """The weight of each step, from those that the offsets leave unexplained around it."""
    energy = _nearby(np.square(own_steps)).clip(_LEAST_SLOPE**2 / 100)
    energy[is_blank] = energy.max()
    quiet = np.quantile(energy if is_blank.all() else energy[~is_blank], _QUIET_SHARE)
    return np.asarray((quiet / energy).clip(1e-9, 1) ** 3)


def _from_weighted_steps(steps: Array, weights: Array) -> Array:
    """Each column's `weights` add up to 1."""
    typical = (weights * steps).sum(axis=0)
    errors = (weights * (steps - typical)).reshape(PARTS, -1, len(typical)).sum(axis=1)
    errors *= np.sqrt(PARTS / (PARTS - 1))
    # Noise raises one step and lowers the next, so its errors do not add up across the picture.
    products = (errors[:, 1:] * errors[:, :-1]).sum(axis=0)
    noise = max(-float(np.median(products)), 0) if len(products) else 0.0
    variance = _steadied(np.square(errors).sum(axis=0))
    return _likeliest(typical, np.maximum(variance - 2 * noise, variance / 4), noise)


def _steadied(variances: Array) -> Array:
    """A variance from so few parts is unsure, so it is moved toward the usual one."""
    return np.asarray((variances + np.median(variances)) / 2)


def _likeliest(steps: Array, variance: Array, noise: float = 0.0) -> Array:
    """Offsets of sd 1. The variances are of the picture's steps, and of a column's mean noise."""
    from scipy.linalg import solveh_banded

    # Reweighted least squares: a step that the offsets cannot explain is an edge of the picture.
    unexplained = np.maximum(np.abs(steps) - _LARGEST_STEP, 0)
    for _ in range(4):
        weights = np.pad(1 / (variance + _LEAST_SLOPE**2 + unexplained**2), 1)
        matrix = np.stack([-weights[:-1], 1 / (1 + noise) + weights[:-1] + weights[1:]])
        offsets = solveh_banded(matrix, -np.diff(weights * np.pad(steps, 1)))
        unexplained = steps - np.diff(offsets)
    return np.asarray(offsets / (1 + noise))
