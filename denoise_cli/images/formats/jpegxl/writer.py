"""Write a JPEG XL picture: imagecodecs' frames, behind a header that states their true colours."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.display import straight_alpha, upright
from denoise_cli.images.formats.jpegxl import bits, colours, container
from denoise_cli.images.formats.jpegxl.header import Depth, Header, read_header
from denoise_cli.images.image import LINEAR, PREMULTIPLIED_ALPHA, SRGB, Image, Space

_EFFORT = 3
_PQ = 16
_PQ_TONES = "0" + bits.bits_of(np.array(10_000, "<f2").tobytes()) + "0" * 33


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    if image.space not in (Space.GREY, Space.RGB, Space.BANDS):
        raise UnsupportedError(f"JPEG XL cannot hold {image.space} pixels; use --to tiff")
    metadata, quality = image.metadata, target.encoding.quality or 100
    wanted, tones = _colours_of(image, target)
    image, coded = upright(image), None
    if quality < 100:
        coded = _lossy(straight_alpha(image), wanted, 0.1 + (100 - quality) * 0.09)
        if not coded:
            target.warn(
                "it is written without loss, as the lossy coder cannot keep its colour space"
            )
    target.lossy = bool(coded)
    coded = coded or _encoded(image.pixels, image.space, image.white)
    codestream = container.codestream_of(coded)
    theirs = read_header(codestream)
    header = replace(
        theirs,
        depth=Depth(image.white.bit_length()) if image.white else theirs.depth,
        colours=wanted,
        tones=tones,
        icc=metadata.icc if wanted.has_icc else None,
    )
    if image.extras == (PREMULTIPLIED_ALPHA,) and not target.lossy:
        header = replace(header, extras=(header.extras[0]._replace(is_premultiplied=True),))
    if isinstance(metadata.storage, Header):
        header = _described_like(metadata.storage, header)
    target.stream.write(
        container.packed(header.coded() + codestream[theirs.end :], metadata, coded)
    )


def _described_like(source: Header, header: Header) -> Header:
    if source.shown_size and source.upright(source.size) == header.size:
        header = replace(header, shown_size=source.upright(source.shown_size))
    if len(source.extras) == len(header.extras):
        pairs = zip(header.extras, source.extras, strict=True)
        header = replace(header, extras=tuple(new._replace(name=old.name) for new, old in pairs))
    return header


def _encoded(
    pixels: Array, space: Space, white: int | None, distance: float | None = None
) -> bytes:
    has_bands = space is Space.BANDS
    coded = imagecodecs.jpegxl_encode(
        np.ascontiguousarray(np.moveaxis(pixels, -1, 0) if has_bands else pixels),
        effort=_EFFORT,
        distance=distance,
        lossless=distance is None,
        photometric="gray" if has_bands else None,
        bitspersample=white.bit_length() if white else None,
        planar=has_bands,
        usecontainer=True,
        numthreads=1,
    )
    return bytes(coded)


def _lossy(image: Image, wanted: colours.Colours, distance: float) -> bytes | None:
    """The lossy coder converts the colours, and can be told of few spaces. None for the others."""
    is_deep = image.pixels.dtype != np.uint8
    if image.space is Space.BANDS:
        return None
    if wanted.points == SRGB and is_deep:
        return _encoded(_linear(image, image.pixels), image.space, None, distance)
    if wanted.points == (LINEAR if is_deep else SRGB):
        return _encoded(image.pixels, image.space, image.white, distance)
    if wanted.has_icc and not is_deep and not image.white:
        # It has no wheels for some platforms, and rejects some profiles.
        with suppress(ImportError, RuntimeError):
            import pylibjxl

            pixels = np.ascontiguousarray(image.pixels)
            return bytes(pylibjxl.encode(pixels, _EFFORT, distance, False, icc=image.metadata.icc))
    return None


def _colours_of(image: Image, target: Target) -> tuple[colours.Colours, str]:
    """The encoding, and how bright its white is. Floats that state nothing are linear."""
    metadata, is_grey = image.metadata, image.space is not Space.RGB
    own, points = metadata.storage, metadata.code_points
    if isinstance(own, Header) and not own.colours.has_icc and own.colours.is_grey == is_grey:
        return own.colours, own.tones
    if points and (stated := colours.of_points(points, is_grey)):
        return stated, _PQ_TONES if points.transfer == _PQ else ""
    if metadata.icc and metadata.icc[16:20] == (b"GRAY" if is_grey else b"RGB "):
        return colours.of_profile(is_grey), own.tones if isinstance(own, Header) else ""
    if metadata.icc:
        target.drop("ICC profile")
    if points:
        target.drop("colour space")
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
