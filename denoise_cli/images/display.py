"""Stored numbers as a viewer shows them."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images import exif
from denoise_cli.images.image import ALPHA, PREMULTIPLIED_ALPHA, Image, Space

# For each EXIF orientation: transpose, then the steps along rows and columns.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def as_displayed(image: Image) -> Image:
    """Upright, with black as the least value and straight alpha. CMYK and Lab stay as they are."""
    return upright(straight_alpha(black_lowest(full_range(image))))


def full_range(image: Image) -> Image:
    if not (image.metadata.is_studio_range and image.limits):
        return image
    level, metadata = (image.limits[1] + 1) / 256, replace(image.metadata, is_studio_range=False)
    stretched = (image.pixels - np.float32(16 * level)) * np.float32(image.limits[1] / 219 / level)
    return replace(
        image, pixels=to_type(stretched, image.pixels.dtype, image.limits), metadata=metadata
    )


def black_lowest(image: Image) -> Image:
    if image.space is not Space.INVERTED:
        return image
    black, white = image.limits or (0.0, 1.0)
    inverse = image.pixels.dtype.type(black + white) - image.colour
    return replace(image.with_colour(inverse), space=Space.GREY)


def straight_alpha(image: Image) -> Image:
    if image.extras[:1] != (PREMULTIPLIED_ALPHA,):
        return image
    opacity = image.pixels[..., -len(image.extras)] / (image.limits or (0, 1))[1]
    colour = np.atleast_3d(image.colour) / np.where(opacity > 0, opacity, 1)[..., None]
    straight = image.with_colour(to_type(colour, image.pixels.dtype, image.limits))
    return replace(straight, extras=(ALPHA, *image.extras[1:]))


def upright(image: Image) -> Image:
    """The pixels turned as EXIF asks, without the EXIF, which would turn them again."""
    turn = _TURNS.get(exif.orientation(image.metadata.exif))
    if turn is None:
        return image
    transpose, down, across = turn

    def turned(plane: Array) -> Array:
        return (plane.swapaxes(0, 1) if transpose else plane)[::down, ::across]

    if image.palette:
        image = image.with_palette(replace(image.palette, indices=turned(image.palette.indices)))
    dpi = image.metadata.dpi
    dpi = (dpi[1], dpi[0]) if dpi and transpose else dpi
    metadata = replace(image.metadata, exif=None, dpi=dpi, storage=None)
    return replace(image, pixels=turned(image.pixels), metadata=metadata)
