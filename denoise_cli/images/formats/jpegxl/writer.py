"""Write a JPEG XL picture: imagecodecs' frames, behind a header that states their true colours."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import Target
from denoise_cli.images.display import upright
from denoise_cli.images.formats.jpegxl import bits, colours
from denoise_cli.images.formats.jpegxl.header import Header, codestream_of, read_header
from denoise_cli.images.image import LINEAR, SRGB, Image, Space
from denoise_cli.samples import Array, to_type

_EFFORT = 3
_EXIF_OFFSET = bytes(4)
_PQ = 16
_PQ_TONES = "0" + bits.bits_of(np.array(10_000, "<f2").tobytes()) + "0" * 33


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    # Viewers ignore EXIF's orientation in this format.
    metadata, pixels = image.metadata, np.ascontiguousarray(upright(image).pixels)
    tags, quality = exif.made_upright(metadata.exif), target.encoding.quality or 100
    wanted, tones = _colours_of(image, target)
    # The lossy coder converts the colours, and can be told of no space but these.
    is_known = (wanted.points == LINEAR and pixels.dtype != np.uint8) or wanted.points == SRGB
    target.lossy, distance = quality < 100, 0.1 + (100 - quality) * 0.09
    if target.lossy and not is_known:
        if wanted.has_icc and pixels.dtype == np.uint8 and not image.white:
            with suppress(ImportError):  # It has no wheels for some platforms.
                import pylibjxl

                rest: dict[str, Any] = {"exif": tags, "xmp": metadata.xmp, "icc": metadata.icc}
                target.stream.write(pylibjxl.encode(pixels, _EFFORT, distance, False, **rest))
                return
        target.warn("it is written without loss, as the lossy coder cannot keep its colour space")
        target.lossy = False
    if is_linearised := target.lossy and wanted.points == SRGB and pixels.dtype != np.uint8:
        pixels = _linear(image, pixels)
    depth = image.white.bit_length() if image.white else 8 * image.pixels.itemsize
    coded = imagecodecs.jpegxl_encode(
        pixels,
        effort=_EFFORT,
        distance=distance if target.lossy else None,
        lossless=not target.lossy,
        bitspersample=depth if image.white and not is_linearised else None,
        planar=False,
        usecontainer=True,
        numthreads=1,
    )
    codestream = codestream_of(bytes(coded))
    theirs = read_header(codestream)
    is_float = image.pixels.dtype.kind == "f"
    header = replace(theirs, depth=depth, is_float=is_float, colours=wanted, tones=tones)
    profile = colours.coded_profile(metadata.icc) if wanted.has_icc and metadata.icc else ""
    kept = [box for box in boxes.split(bytes(coded)) if box[0] not in (b"jxlc", b"jxlp")]
    kept += [(b"Exif", _EXIF_OFFSET + tags)] if tags else []
    kept += [(b"xml ", metadata.xmp)] if metadata.xmp else []
    kept.append((b"jxlc", header.coded(profile) + codestream[theirs.end :]))
    target.stream.write(boxes.joined(kept))


def _colours_of(image: Image, target: Target) -> tuple[colours.Colours, str]:
    """The encoding, and how bright its white is. Floats that state nothing are linear."""
    metadata, is_grey = image.metadata, image.space is Space.GREY
    own, points = metadata.storage, metadata.code_points
    if isinstance(own, Header) and not own.colours.has_icc and own.colours.is_grey == is_grey:
        return own.colours, own.tones
    if points and (stated := colours.of_points(points, is_grey)):
        return stated, _PQ_TONES * (points.transfer == _PQ)
    if metadata.icc and metadata.icc[16:20] == (b"GRAY" if is_grey else b"RGB "):
        return colours.of_profile(is_grey), ""
    target.drop("ICC profile" * bool(metadata.icc), "colour space" * bool(points))
    usual = colours.of_points(LINEAR if image.pixels.dtype.kind == "f" else SRGB, is_grey)
    assert usual
    return usual, ""


def _linear(image: Image, pixels: Array) -> Array:
    """sRGB as linear light, which is how the coder takes anything deeper than 8 bits."""
    values = np.atleast_3d(pixels) / np.float32((image.limits or (0, 1))[1])
    colour = values[..., : image.channels - len(image.extras)]
    colour[:] = np.where(
        colour <= 0.04045, colour / 12.92, ((colour.clip(0) + 0.055) / 1.055) ** 2.4
    )
    return to_type(values.reshape(pixels.shape) * (65535 if image.limits else 1), pixels.dtype)
