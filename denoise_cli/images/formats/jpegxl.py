"""JPEG XL. pylibjxl keeps the metadata but only 8 bits; imagecodecs keeps any depth."""

from collections.abc import Iterator

import imagecodecs
import numpy as np
import pylibjxl

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import Contents, Header, NoPictureError, Target
from denoise_cli.images.display import upright
from denoise_cli.images.image import Image, Metadata
from denoise_cli.images.opened import Opened

_EFFORT = 3
_EXIF_OFFSET = bytes(4)


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    facts = pylibjxl.probe(data)
    if facts["have_animation"]:
        raise NoPictureError("animated JPEG XL is not supported; convert it to PNG or WebP")
    bits, is_float = facts["bits_per_sample"], facts["exponent_bits_per_sample"] > 0

    def decode() -> Image:
        pixels, found = pylibjxl.decode(data, metadata=True)
        if bits > 8:
            pixels = imagecodecs.jpegxl_decode(data, numthreads=1)
        # Both decoders turn the picture upright.
        tags = exif.made_upright(found.get("exif"))
        metadata = Metadata("jpegxl", icc=found.get("icc"), exif=tags, xmp=found.get("xmp"))
        return Image.from_picture(
            pixels, metadata, 2**bits - 1 if 8 < bits < 16 and not is_float else None
        )

    header = Header(facts["height"], facts["width"], facts["channels"], -(-bits // 8))
    return Contents.single(header, decode)


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    # Viewers ignore EXIF's orientation in this format.
    metadata, pixels = image.metadata, np.ascontiguousarray(upright(image).pixels)
    tags, quality = exif.made_upright(metadata.exif), target.encoding.quality or 100
    target.lossy, distance = quality < 100, 0.1 + (100 - quality) * 0.09
    if metadata.icc and pixels.dtype == np.uint8 and not image.white:
        coded = pylibjxl.encode(
            pixels,
            _EFFORT,
            distance,
            not target.lossy,
            exif=tags,
            xmp=metadata.xmp,
            icc=metadata.icc,
        )
        target.stream.write(coded)
        return
    target.drop("ICC profile (--to png keeps it)" * bool(metadata.icc))
    deep = imagecodecs.jpegxl_encode(
        pixels,
        effort=_EFFORT,
        distance=distance if target.lossy else None,
        lossless=not target.lossy,
        bitspersample=image.white.bit_length() if image.white else None,
        planar=False,
        usecontainer=True,
        numthreads=1,
    )
    extra = [(b"Exif", _EXIF_OFFSET + tags)] if tags else []
    target.stream.write(
        bytes(deep) + boxes.joined(extra + [(b"xml ", metadata.xmp or b"")] * bool(metadata.xmp))
    )
