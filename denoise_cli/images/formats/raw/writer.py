"""Write a filtered mosaic as a DNG, and check that LibRaw develops it as it would the original."""

import io
from collections.abc import Iterator

import numpy as np
import rawpy

from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.new_dng import new_dng
from denoise_cli.images.formats.raw.patched_dng import patched_dng
from denoise_cli.images.formats.raw.reader import developed
from denoise_cli.images.image import Image
from denoise_cli.samples import Array

_MOST_DIFFERENCE = 0.002 * 65535
"""Between the two developed pictures, on average. Matrices are rounded when they are stored."""


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    if not image.developed:
        raise UnsupportedError("it holds no mosaic, so it cannot be written as DNG; use .tif")
    if image.pixels.dtype != np.uint16:
        raise UnsupportedError("a DNG keeps its sample type; use --to tiff with --dtype")
    target.original.stream.seek(0)
    data = target.original.stream.read()
    with rawpy.imread(io.BytesIO(data)) as raw:
        highest = max(raw.white_level, int(raw.raw_image_visible.max()))
        raw.raw_image_visible[:] = np.minimum(image.pixels, highest)
        if page := tags.dng_page(data):
            coded = patched_dng(data, page, raw.raw_image, raw.white_level)
        else:
            coded = new_dng(raw, data, target)
        expected = developed(raw, half_size=True)
    if not _develops_as(coded, expected):
        raise UnsupportedError("as a DNG, this camera's picture would look different; use .tif")
    target.stream.write(coded)


def _develops_as(coded: bytes, expected: Array) -> bool:
    try:
        with rawpy.imread(io.BytesIO(coded)) as raw:
            found = developed(raw, half_size=True)
    except rawpy.LibRawError:
        return False
    if found.shape != expected.shape:
        return False
    return bool(
        (np.maximum(found, expected) - np.minimum(found, expected)).mean() <= _MOST_DIFFERENCE
    )
