"""Write a filtered mosaic as a DNG, and check that LibRaw finds in it what we meant."""

from collections.abc import Iterator

import numpy as np
import rawpy

from denoise_cli.common.samples import Array
from denoise_cli.images import exif
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.negative import Negative, unpacked
from denoise_cli.images.formats.raw.new_dng import new_dng
from denoise_cli.images.formats.raw.patched_dng import patched_dng
from denoise_cli.images.formats.raw.support import unsupported
from denoise_cli.images.image import Image

_MOST_DIFFERENCE = 0.0005 * 65535
"""Between the two in linear light, on average. Matrices are rounded when they are stored."""
_AS_TIFF = "use --to tiff"


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    if not image.developed:
        raise unsupported("writing a DNG from a file with no mosaic", _AS_TIFF)
    if image.pixels.dtype != np.uint16:
        raise UnsupportedError("a DNG keeps its sample type; use --to tiff with --dtype")
    target.original.stream.seek(0)
    data = target.original.stream.read()
    with unpacked(data) as negative:
        samples = negative.stored_with(image.pixels)
        preview = negative.picture(image.pixels, half_size=True, user_flip=0)
        if negative.dng:
            coded = _from_dng(data, negative.dng, negative, samples, preview, target)
        else:
            coded = _from_other(negative, samples, preview, target)
    target.stream.write(coded)


def _from_dng(
    data: bytes, dng: tags.Dng, negative: Negative, samples: Array, preview: Array, target: Target
) -> bytes:
    # Editors would show it in place of the filtered samples.
    if any(page.number(tags.KIND) == tags.Kind.ENHANCED for page in dng.pages):
        raise unsupported("writing a DNG that holds an enhanced picture", _AS_TIFF)
    target.drop(*(f"unreadable tag {code}" for code in dng.unreadable))
    coded = patched_dng(data, dng, negative, samples, preview)
    if not _holds(coded, samples[negative.visible]):
        raise unsupported("writing this kind of DNG", _AS_TIFF)
    return coded


def _from_other(negative: Negative, samples: Array, preview: Array, target: Target) -> bytes:
    if sorted(negative.colour_names) != sorted(b"RGB"):
        raise unsupported("writing a DNG from a mosaic that is not RGB", _AS_TIFF)
    mosaic, carried = samples[negative.visible], dict(negative.camera.tags)
    # The balance that the preview got. A DNG has one gain for both greens.
    red, green, blue, _ = negative.raw.auto_whitebalance
    balance = [red, green, blue, green]
    expected = negative.light(mosaic, half_size=True, use_camera_wb=False, user_wb=balance)
    target.drop(*negative.camera.lost, "the maker's private tags")
    # LibRaw reads the maker notes too, and may take them to describe the original's samples.
    while not _holds(
        coded := new_dng(negative, samples, preview, carried, target.history), mosaic, expected
    ):
        if not carried.pop(exif.PRIVATE_DATA, None):
            raise unsupported("writing a DNG for this camera", _AS_TIFF)
        target.drop("maker notes")
    return coded


def _holds(coded: bytes, mosaic: Array, light: Array | None = None) -> bool:
    """Whether it has these very samples, and develops to this `light`."""
    try:
        with unpacked(coded) as written:
            if not np.array_equal(written.stored[written.visible], mosaic):
                return False
            if light is None:
                return True
            found = written.light(None, half_size=True)
    except (rawpy.LibRawError, UnsupportedError):
        return False
    if found.shape != light.shape:
        return False
    return bool((np.maximum(found, light) - np.minimum(found, light)).mean() <= _MOST_DIFFERENCE)
