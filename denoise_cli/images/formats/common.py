"""Formats with no module of their own, through imageio. They hold pixels, and little else."""

import io
import struct
from collections.abc import Iterator

import imageio.v3 as imageio
import numpy as np
import PIL.Image

from denoise_cli.images.contents import Contents, Header, NoPictureError, Target, check_plausible
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.image import Image, Metadata
from denoise_cli.images.opened import Opened

_LONGEST_RUN = 128


def read(opened: Opened) -> Contents:
    data, suffix = opened.stream.read(), opened.format.suffixes[0]
    if suffix == ".sgi" and struct.unpack_from("3xB", data) != (1,):
        raise NoPictureError("imageio would cut its 16 bits to 8; convert it to TIFF")
    # imageio tells no size without decoding the picture.
    with PIL.Image.open(io.BytesIO(data)) as file:
        (width, height), mode, has_key = file.size, file.mode, "transparency" in file.info
    check_plausible(height * width, len(data), 8 * _LONGEST_RUN)

    def decode() -> Image:
        wanted = ("RGBA" if has_key else "RGB") if mode == "P" else "L" if mode == "1" else None
        pixels = imageio.imread(data, index=0, plugin="pillow", extension=suffix, mode=wanted)
        return Image.from_picture(pixels, Metadata(opened.format.name))

    return Contents.single(Header(height, width, 4), decode)


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    suffix = suffix_of(target.name) or f".{image.metadata.format}"
    pixels = np.ascontiguousarray(image.pixels)
    target.stream.write(
        imageio.imwrite("<bytes>", pixels, plugin="pillow", extension=suffix, is_batch=False)
    )
