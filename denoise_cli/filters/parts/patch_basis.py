"""The DCT of a patch or cube, as one matrix, with the noise of each coefficient."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.spectrum import coefficient_variances, dct_basis

_LEAST_VARIANCE = 0.02
"""Of the mean. Rounding and errors in the spectrum leave about this much at any frequency."""


def patch_dct(shape: Sequence[int]) -> Array:
    """(coefficients, samples), both in C order. It is orthonormal."""
    return np.asarray(reduce(np.kron, map(dct_basis, shape)), np.float32)


def patch_variances(noise: NoiseModel, shape: Sequence[int]) -> Array:
    """Of each coefficient, for noise of variance 1 that is independent from slice to slice.

    `shape` is (depth, height, width). Along three colours, the DCT gives the opponent colours.
    """
    rows = noise.spectrum if len(noise.spectrum) == shape[0] else noise.band(0).spectrum * shape[0]
    if not rows:
        return np.ones(np.prod(shape), np.float32)
    down, across = dct_basis(shape[1]), dct_basis(shape[2])
    variances = [coefficient_variances(row, down, 0, noise.tilt, across) for row in rows]
    return np.asarray(np.maximum(np.ravel(variances), _LEAST_VARIANCE), np.float32)


def patch_starts(size: int, side: int, step: int) -> Array:
    """Evenly spaced, and the last flush with the end."""
    return np.unique(np.append(np.arange(0, size - side + 1, step), size - side))
