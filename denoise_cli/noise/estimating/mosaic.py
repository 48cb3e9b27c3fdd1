"""Bayer mosaics: find one, and take its four sites apart and together again."""

import numpy as np

from denoise_cli.noise.estimating.blocks import WINDOW, block_corners, box, cut, filled
from denoise_cli.samples import Array

SITES = ((0, 0), (0, 1), (1, 0), (1, 1))
_BLOCKS = 48
_PEAK = 12.0
"""How many times the power beside it a frequency must hold. Without a mosaic it is about 0.5."""


def is_mosaic(plane: Array, nodata: float | None = None) -> bool:
    """Whether most of a grey plane repeats every two pixels, both across and down."""
    if np.atleast_3d(plane).shape[2] > 1 or min(plane.shape[:2]) < WINDOW:
        return False
    corners = block_corners(plane, nodata, _BLOCKS)
    if len(corners) < 4:
        return False
    windows = filled(cut(plane, corners, nodata))[:, 0]
    windows /= np.abs(windows).max()
    if len(np.unique(windows[:8])) <= 2:
        return False  # a dither
    taper = np.hanning(WINDOW + 1)[:-1]
    power = np.abs(np.fft.rfft2(windows * np.outer(taper, taper))) ** 2
    half = WINDOW // 2
    peaks = power[:, [half, half, 0], [half, 0, half]]
    beside = power[
        :,
        [[half - 3, half + 3], [half - 3, half + 3], [0, 0]],
        [[half] * 2, [0, 0], [half - 3, half - 4]],
    ]
    ratios = peaks / (beside.mean(axis=2) + 1e-24)
    # Green against the others makes a chequerboard; red against blue makes both rows and columns.
    return bool(np.median(np.maximum(ratios[:, 0], ratios[:, 1:].min(axis=1))) > _PEAK)


def uncoloured(windows: Array) -> Array:
    """Each site brought to the local mean of all four. One site alone is aliased, like noise."""
    sites = np.stack([windows[:, 0, row::2, column::2] for row, column in SITES], axis=1)
    means = box(box(np.pad(filled(sites), ((0, 0), (0, 0), (2, 2), (2, 2)), "reflect")))
    grey = sites - means + means.mean(axis=1, keepdims=True)
    return np.stack([mosaic_of(each, (WINDOW, WINDOW))[None] for each in np.moveaxis(grey, 1, -1)])


def sites_of(plane: Array) -> Array:
    """(height / 2, width / 2, 4). An odd side is mirrored, which keeps each site's colour."""
    height, width = plane.shape[:2]
    even = np.pad(plane.reshape(height, width), ((0, height % 2), (0, width % 2)), "reflect")
    return np.stack([even[row::2, column::2] for row, column in SITES], axis=-1)


def mosaic_of(sites: Array, shape: tuple[int, ...]) -> Array:
    height, width = sites.shape[:2]
    even = sites.reshape(height, width, 2, 2).swapaxes(1, 2).reshape(2 * height, 2 * width)
    return np.ascontiguousarray(even[: shape[0], : shape[1]]).reshape(shape)
