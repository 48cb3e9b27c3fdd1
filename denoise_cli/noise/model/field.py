"""A noise level that varies smoothly: factors on a square grid that spans the picture."""

import math
from collections.abc import Sequence

import numpy as np

from denoise_cli.common.samples import Array


def hats(places: Array, count: int) -> Array:
    """(..., count): the weights that interpolate between evenly spaced knots, from 0 to 1."""
    return np.asarray(np.maximum(1 - np.abs(places[..., None] * (count - 1) - np.arange(count)), 0))


def knot_weights(places: Array, side: int) -> Array:
    """(..., side * side): the bilinear weights of a square grid's knots, at `places` (..., 2)."""
    down, across = (hats(places[..., axis], side) for axis in (0, 1))
    return np.asarray(down[..., None] * across[..., None, :]).reshape(*places.shape[:-1], side**2)


def field_at(field: Sequence[float], shape: Sequence[int], rows: Array, columns: Array) -> Array:
    """The factor on the sd at `rows` x `columns` of a picture of this `shape`."""
    side = math.isqrt(len(field))
    down = hats(np.clip(rows / max(shape[0] - 1, 1), 0, 1), side)
    across = hats(np.clip(columns / max(shape[1] - 1, 1), 0, 1), side)
    return np.asarray((down @ np.reshape(field, (side, side))).astype("f4") @ across.T.astype("f4"))


def whole_field(field: Sequence[float], shape: Sequence[int]) -> Array | np.float32:
    if not field:
        return np.float32(1)
    return field_at(field, shape, np.arange(shape[0]), np.arange(shape[1]))


def field_size(field: Sequence[float] | Array) -> float:
    """The factor's root mean square. Models keep it at 1, so that the curve gives the size."""
    size = float(np.sqrt(np.mean(np.square(whole_field(tuple(field), (65, 65)), dtype=float))))
    return 1.0 if abs(size - 1) < 1e-6 else size
