"""Read and write the pixels of the small formats."""

import io
from collections.abc import Iterator
from dataclasses import replace

import imageio.v3 as imageio
import numpy as np
import PIL.Image

from denoise_cli.images.contents import Contents, Header, Target, check_plausible
from denoise_cli.images.formats import format_of_name
from denoise_cli.images.formats.common import headers, tga
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, Image
from denoise_cli.images.opened import Opened
from denoise_cli.images.palette import Palette

_LONGEST_RUN = 128
_READERS = {
    "pcx": headers.read_pcx,
    "qoi": headers.read_qoi,
    "sgi": headers.read_sgi,
    "tga": tga.read,
}


def read(opened: Opened) -> Contents:
    data, name = opened.stream.read(), opened.format.name
    metadata = _READERS[name](data)
    # Not imageio, which gives no palette, and no size without decoding the picture.
    with PIL.Image.open(io.BytesIO(data), formats=[name]) as file:
        width, height = file.size
    check_plausible(height * width, len(data), 8 * _LONGEST_RUN)

    def decode() -> Image:
        with PIL.Image.open(io.BytesIO(data), formats=[name]) as file:
            if file.mode != "P":
                pixels = np.array(file.convert("L") if file.mode == "1" else file)
                image = Image.from_picture(pixels, metadata)
                if image.extras and name == "tga" and tga.is_premultiplied(data):
                    return replace(image, extras=(PREMULTIPLIED_ALPHA,))
                return image
            table = np.array(file.getpalette("RGBA"), np.uint8).reshape(-1, 4)
            opacity = table[:, 3] if 0 < table[:, 3].max() > table[:, 3].min() else None
            palette = Palette.of(np.array(file), table[:, :3], opacity)
        return Image.from_picture(palette.expanded(), metadata).with_palette(palette)

    return Contents.single(Header(height, width, 4), decode)


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    format = format_of_name(target.name)
    name = format.name if format else image.metadata.format
    pixels = np.ascontiguousarray(image.pixels)
    coded = bytearray(
        imageio.imwrite("<bytes>", pixels, plugin="pillow", extension=f".{name}", is_batch=False)
    )
    if name == "tga":
        tga.restore(coded, image.metadata)
    else:
        headers.restore(coded, str(name), image.metadata)
    target.stream.write(coded)
