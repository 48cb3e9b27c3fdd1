"""Measure stripes: offsets that hold along a whole row or column, and differ from the next's."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from denoise_cli.samples import Array, missing_samples

PARTS = 4
_MOST_ALONG, _MOST_ACROSS = 192, 1024
_SHORTEST = 32
_CHANCE = 4.0
"""Standard errors by which the parts must agree, since a picture's lines agree now and then."""
_SD_PER_MEDIAN = 1.4826


def stripe_sizes(planes: Sequence[Array], nodata: float | None) -> tuple[float, float]:
    """The sd of the rows' offsets, and of the columns'. Planes are (height, width, channels)."""
    some = planes[:: -(-len(planes) // 3)]
    rows = np.median([_column_stripes(plane.swapaxes(0, 1), nodata) for plane in some])
    return float(rows), float(np.median([_column_stripes(plane, nodata) for plane in some]))


def column_steps(plane: Array) -> Array:
    """(parts, width - 1, ...): the typical step to the next column, in each stretch of rows."""
    steps = np.diff(plane, axis=1)
    length = len(steps) // PARTS
    parts = np.moveaxis(steps[: PARTS * length].reshape(PARTS, length, *steps.shape[1:]), 1, -1)
    middle = np.sort(np.nan_to_num(parts, posinf=0, neginf=0))[
        ..., length // 4 : length - length // 4
    ]
    return np.asarray(middle.mean(axis=-1, dtype=float))


def _column_stripes(plane: Array, nodata: float | None) -> float:
    if min(plane.shape[:2]) < _SHORTEST:
        return 0.0
    left = max(plane.shape[1] - _MOST_ACROSS, 0) // 2
    plane = plane[:: -(-len(plane) // _MOST_ALONG), left : left + _MOST_ACROSS, :4]
    values, missing = plane.astype(float), missing_samples(plane, nodata)
    if missing is not None:
        values[missing] = np.nan
    profiles = column_steps(values).cumsum(axis=1)
    # Offsets are white, so they bend the profile alike at every lag. Gratings and edges do not.
    variances = []
    for lag in (1, 2, 3):
        bends = profiles[:, : -2 * lag] - 2 * profiles[:, lag:-lag] + profiles[:, 2 * lag :]
        pairs = [
            (bends[a] + bends[b], bends[a] - bends[b]) for a, b in combinations(range(PARTS), 2)
        ]
        alike, unlike = (_SD_PER_MEDIAN * np.median(np.abs(pairs), axis=(2, 3)).T) ** 2 / 24
        variances.append(np.sort(alike - unlike * (1 + _CHANCE * 3 / np.sqrt(bends.shape[1])))[1])
    least, most = min(variances), max(variances)
    return float(np.sqrt(least * np.clip(8 * least / most - 1, 0, 1))) if least > 0 else 0.0
