"""Colour patterns that LibRaw mistakes for others, such as quad-Bayer, are resampled to Bayer's."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.tags import Page
from denoise_cli.images.ifd import SHORT

RED, GREEN, BLUE = range(3)
_PLANE_COLOURS = 50710
_X_TRANS_GREENS = 20


def is_understood(page: Page) -> bool:
    size, cell = page.numbers(tags.CFA_SIZE), page.numbers(tags.CFA_PATTERN)
    if len(size) != 2 or math.prod(size) != len(cell):
        return False
    is_rgb = set(cell) == {RED, GREEN, BLUE}
    if is_rgb and page.numbers(_PLANE_COLOURS) not in ((), (RED, GREEN, BLUE)):
        return False
    return is_rgb or (size == (2, 2) and len(set(cell)) > 2)


def foreign_cell(page: Page) -> Array | None:
    """The colours of one period, unless LibRaw knows the pattern."""
    size, cell = page.numbers(tags.CFA_SIZE), page.numbers(tags.CFA_PATTERN)
    is_x_trans = size == (6, 6) and cell.count(GREEN) == _X_TRANS_GREENS
    if page.number(tags.PHOTOMETRIC) != tags.CFA or size == (2, 2) or is_x_trans:
        return None
    return np.array(cell, np.uint8).reshape(size)


def repeated(cell: Array, shape: tuple[int, ...], top: int = 0, left: int = 0) -> Array:
    """The cell over a whole sensor, with one of its corners at `top` and `left`."""
    rows, columns = np.arange(shape[0]) - top, np.arange(shape[1]) - left
    return np.asarray(cell[rows % cell.shape[0]][:, columns % cell.shape[1]])


def labelled_as_bayer(data: bytes, page: Page) -> bytes:
    file, dialect = bytearray(data), page.dialect
    places = dialect.places(data, page.offset)[1]
    dialect.rewrite(file, places[tags.CFA_SIZE], 2, dialect.tag(SHORT, 2, 2).data)
    dialect.rewrite(file, places[tags.CFA_PATTERN], 4, bytes([RED, GREEN, GREEN, BLUE]))
    return bytes(file)


def resampled(light: Array, colours: Array, wanted: Array, period: int) -> Array:
    """A white-balanced mosaic of `colours`, as a sensor with the `wanted` ones would see it."""

    def spread(values: Array, colour: int, sigma: float) -> Array:
        known = colours == colour
        weights = gaussian_filter(known.astype(np.float32), sigma)
        around = gaussian_filter(values * known, sigma) / np.maximum(weights, 1e-20)
        return np.where(known, values, around)

    green = spread(light, GREEN, period / 6)
    result = green.copy()
    # A colour's difference from green is smoother than the colour itself.
    for colour in (RED, BLUE):
        result += spread(light - green, colour, period / 3) * (wanted == colour)
    return result
