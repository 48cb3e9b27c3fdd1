"""From decoded pixels back to the coefficients that a JPEG stored, and forth again.

Pictures are (channels, height, width) in 8-bit levels, and hold whole blocks of every component.
"""

from functools import reduce

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.quantisation import BLOCK, Pair
from denoise_cli.noise.model.spectrum import dct_basis

_TO_YCBCR = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32
)
_TO_RGB = np.linalg.inv(_TO_YCBCR)
_SHARPENING = np.sqrt(2) * (np.sqrt(8) - 3) ** np.abs(np.arange(-3, 4))
"""Undoes the blur of 1, 6, 1 that the decoder's doubling of chroma leaves once it is halved."""
_WHITES = 65535, 4095, 1023, 255, 1


def level_of(samples: Array) -> float:
    """The size of one of the JPEG's 256 levels: the largest usual one that the samples lie on."""
    holding = [white / 255 for white in _WHITES if samples.max() <= white] or [samples.max() / 255]
    for level in holding:
        nearest = (samples / level).round() * level
        if nearest.any() and np.abs(nearest - samples).max() <= min(level / 4, 0.5):
            return float(level)
    return float(holding[-1])


def components(planes: Array, cell: Pair) -> list[Array]:
    """As an encoder makes them: luma about 0, and for colour the cells' mean chroma."""
    if len(planes) == 1:
        return [planes[0] - np.float32(128)]
    luma, *chroma = np.tensordot(_TO_YCBCR, planes, 1)
    down, across = cell
    places = [np.s_[row::down, column::across] for row, column in np.ndindex(cell)]
    sums = [reduce(np.add, (each[at] for at in places)) for each in chroma]
    return [luma - 128, *(each / len(places) for each in sums)]


def stored_components(decoded: Array, cell: Pair) -> list[Array]:
    """As the file held them, but for the decoder's rounding and clipping."""
    from scipy.ndimage import correlate1d

    luma, *chroma = components(decoded, cell)
    # libjpeg interpolates cells of up to 2x2, and repeats the samples of larger ones.
    for axis in (at for at, size in enumerate(cell) if size == 2 == max(cell)):
        chroma = [correlate1d(each, _SHARPENING / _SHARPENING.sum(), axis) for each in chroma]
    return [luma, *chroma]


def as_pixels(changes: list[Array], cell: Pair) -> Array:
    """The least change to a picture that makes these `changes` to its components."""
    luma, *chroma = changes
    if not chroma:
        return luma[None]
    whole = [luma, *(each.repeat(cell[0], axis=0).repeat(cell[1], axis=1) for each in chroma)]
    return np.tensordot(_TO_RGB, whole, 1)


def coefficients(component: Array) -> Array:
    """(blocks down, 8, blocks across, 8)."""
    return _transformed(component, dct_basis(BLOCK).astype(np.float32))


def samples(coefficients: Array) -> Array:
    component = coefficients.reshape(BLOCK * len(coefficients), -1)
    return _transformed(component, dct_basis(BLOCK).T.astype(np.float32)).reshape(component.shape)


def _transformed(component: Array, basis: Array) -> Array:
    height, width = component.shape
    rows = basis @ component.reshape(-1, BLOCK, width)
    return np.asarray(rows.reshape(-1, BLOCK) @ basis.T).reshape(height // BLOCK, BLOCK, -1, BLOCK)
