"""The noise of each band of a spectral picture, as what the other bands cannot predict.

This is the multiple regression of HySime (Bioucas-Dias and Nascimento 2008). It holds only where
the bands share their picture, which is checked: the residual must be white and Gaussian.
"""

from itertools import product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model import NoiseModel

FEWEST_BANDS = 12
_SIDE, _SQUARES = 64, 3
"""Of the squares that are sampled, and their number across and down."""
_MOST_CORRELATION = 0.1
"""Between the residual's neighbouring pixels. More means that it still holds picture."""
_MOST_KURTOSIS = 6.0
"""A Gaussian's is 3. More means impulses, or noise that grows steeply with brightness."""


def sample_squares(band: Array) -> Array:
    """(squares, height, width) in float32: the whole of a small band, or parts of a large one."""
    sides = [size if size <= _SIDE * _SQUARES else _SIDE for size in band.shape]
    starts = [
        np.unique(np.linspace(0, size - side, _SQUARES).astype(int))
        for size, side in zip(band.shape, sides, strict=True)
    ]
    return np.stack([band[y:, x:][: sides[0], : sides[1]] for y, x in product(*starts)], dtype="f4")


def band_noise(squares: Array) -> NoiseModel | None:
    """From (bands, squares, height, width), with NaN where missing. None if it does not hold."""
    count = len(squares)
    known = np.isfinite(squares).all(axis=0)
    if count < FEWEST_BANDS or known.sum() < 8 * count or min(squares.shape[2:]) < 2:
        return None
    samples = squares[:, known].astype(float)
    samples -= samples.mean(axis=1, keepdims=True)
    sizes = samples.std(axis=1)
    if (live := sizes > 0).sum() < FEWEST_BANDS:
        return None
    samples = samples[live] / sizes[live, None]
    inverse = np.linalg.inv(samples @ samples.T / samples.shape[1] + 1e-10 * np.eye(len(samples)))
    own = 1 / np.diag(inverse)
    residual = np.zeros((len(samples), *known.shape), np.float32)
    residual[:, known] = (inverse * np.sqrt(own)[:, None]).astype("f4") @ samples.astype("f4")
    across, down = (
        residual[..., 1:] * residual[..., :-1],
        residual[..., 1:, :] * residual[..., :-1, :],
    )
    correlations = np.maximum(across.sum(axis=(1, 2, 3)), down.sum(axis=(1, 2, 3))) / known.sum()
    kurtosis = np.median(np.square(np.square(residual)).sum(axis=(1, 2, 3))) / known.sum()
    if np.quantile(correlations, 0.75) > _MOST_CORRELATION or kurtosis > _MOST_KURTOSIS:
        return None
    # The fit itself takes a degree of freedom for each band, and picture that is left is no noise.
    own *= (1 - correlations.clip(0, 1)) * known.sum() / (known.sum() - len(samples))
    variances = np.zeros(count)
    variances[live] = own * sizes[live] ** 2
    return NoiseModel(bands=tuple(NoiseModel(each) for each in variances.tolist()))
