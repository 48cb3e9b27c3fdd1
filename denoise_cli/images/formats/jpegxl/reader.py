"""Read a JPEG XL picture, with its colour encoding, EXIF and XMP."""

from contextlib import suppress
from dataclasses import replace

import imagecodecs
import numpy as np

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.formats.jpegxl import header as jxl
from denoise_cli.images.image import LINEAR, PREMULTIPLIED_ALPHA, SRGB, Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.samples import Array, to_type

_CONVERTED = (
    "its colours were converted from its ICC profile to sRGB, which may clip them; "
    "to keep them, decode it with djxl first"
)


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    header = jxl.read_header(jxl.codestream_of(data))
    depth = header.depth
    white = 2**depth - 1 if depth not in (8, 16) and not header.is_float else None

    def decode() -> Image:
        if header.is_xyb and header.colours.has_icc:
            pixels = _as_srgb(data, header)
        else:
            pixels = imagecodecs.jpegxl_decode(data, numthreads=1)
        image = Image.from_picture(pixels, _metadata(data, header), white)
        return replace(image, extras=(PREMULTIPLIED_ALPHA,)) if header.is_premultiplied else image

    channels = (1 if header.colours.is_grey else 3) + len(header.extras)
    return Contents.single(Header(header.height, header.width, channels, -(-depth // 8)), decode)


def _as_srgb(data: bytes, header: jxl.Header) -> Array:
    """The decoder cannot convert to a profile, and gives linear sRGB, which needs more bits."""
    deeper = jxl.as_twelve_bits(jxl.codestream_of(data), header)
    linear: Array = imagecodecs.jpegxl_decode(deeper, numthreads=1)
    if header.is_float:
        return linear
    values = np.atleast_3d(linear) / np.float32(2 ** jxl.read_header(deeper).depth - 1)
    colour = values[..., : 1 if header.colours.is_grey else 3]
    colour[:] = np.where(colour <= 0.0031308, 12.92 * colour, 1.055 * colour ** (1 / 2.4) - 0.055)
    white = 2**header.depth - 1
    return to_type(values.reshape(linear.shape) * white, np.min_scalar_type(white))


def _metadata(data: bytes, header: jxl.Header) -> Metadata:
    found: dict[bytes, bytes] = {}
    for kind, body in () if data.startswith(jxl.SIGNATURE) else boxes.split(data):
        if kind == b"brob" and body[:4] in (b"Exif", b"xml "):
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:]))
        found.setdefault(kind, body)
    tags = found.get(b"Exif", b"")
    colours, usual = header.colours, LINEAR if header.is_float else SRGB
    has_profile = colours.has_icc and not header.is_xyb
    icc = _profile(data) if has_profile else None
    is_own = not (colours.points or colours.has_icc)
    return Metadata(
        "jpegxl",
        icc=icc,
        # The decoder turns the picture upright.
        exif=exif.made_upright(tags[4 + int.from_bytes(tags[:4]) :]),
        xmp=found.get(b"xml "),
        blocks=(Block("JPEG XL colour encoding"),) * is_own,
        lost=("ICC profile (reading it needs pylibjxl)",) * (has_profile and not icc),
        warnings=(_CONVERTED,) * (colours.has_icc and header.is_xyb),
        storage=header,
        code_points=None if colours.points == usual else colours.points,
    )


def _profile(data: bytes) -> bytes | None:
    with suppress(ImportError):  # It has no wheels for some platforms.
        import pylibjxl

        profile: bytes | None = pylibjxl.decode(data, metadata=True)[1].get("icc")
        return profile
    return None
