"""Encode a PNG. By default one row filter and libdeflate, several times as fast as libpng."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, count

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.bits import pack_rows
from denoise_cli.images.contents import Target
from denoise_cli.images.facts import Role
from denoise_cli.images.formats.png import chunks as png
from denoise_cli.images.image import Image, Metadata, Space

_COLOUR_TYPES = {1: png.GREY, 2: png.GREY_ALPHA, 3: png.RGB, 4: png.RGBA}
_CHUNK_BYTES = 1 << 20
_FILTER_UP = 2
# From this level on, libpng's search for each row's best filter is worth its time.
_THOROUGH = 6


def write(planes: Iterator[Image], target: Target) -> None:
    stream, sequence = target.stream, count()
    animated = target.stack.plays is not None
    level = 1 if target.encoding.compression is None else target.encoding.compression
    metadata = Metadata()
    for index, image in enumerate(_with_one_palette(planes, target) if animated else planes):
        height, width = image.pixels.shape[:2]
        pixels, depth, colour_type = _stored(image)
        if index == 0:
            metadata = image.metadata
            header = png.IHDR.pack(width, height, depth, colour_type, 0, 0, 0)
            stream.write(png.SIGNATURE + png.pack(b"IHDR", header))
            stream.writelines(png.metadata_chunks(image, depth))
            if animated:
                frames = sum(each.role is Role.PICTURE for each in target.headers)
                stream.write(png.pack(b"acTL", struct.pack(">II", frames, target.stack.plays)))
        if animated and image.duration is not None:
            delay = _delay(image.duration)
            control = png.FCTL.pack(next(sequence), width, height, 0, 0, *delay, 0, 0)
            stream.write(png.pack(b"fcTL", control))
        data = _compress(pixels, depth, level)
        for start in range(0, len(data), _CHUNK_BYTES):
            piece = data[start : start + _CHUNK_BYTES]
            if index == 0:
                stream.write(png.pack(b"IDAT", piece))
            else:
                stream.write(png.pack(b"fdAT", next(sequence).to_bytes(4) + piece))
    stream.writelines(png.ending(metadata))


def _stored(image: Image) -> tuple[Array, int, int]:
    """The samples, their depth and their colour type."""
    if image.palette:
        depth = next(bits for bits in (1, 2, 4, 8) if len(image.palette.colours) <= 1 << bits)
        return image.palette.indices, depth, png.PALETTE
    depth = image.white.bit_length() if image.white else image.pixels.itemsize * 8
    return image.pixels, depth, _COLOUR_TYPES[image.channels]


def _with_one_palette(frames: Iterator[Image], target: Target) -> Iterator[Image]:
    """The frames, with their palette only if all have the same. Until then, indices are held."""
    held: list[Image] = []
    for frame in frames:
        if frame.palette is None or (held and _table(held[0]) != _table(frame)):
            break
        held.append(replace(frame, pixels=np.broadcast_to(np.uint8(0), frame.pixels.shape)))
    else:
        yield from held
        return
    for each in held:
        assert each.palette
        pixels = each.palette.expanded(as_grey=each.space is Space.GREY)
        yield _in_colours(replace(each, pixels=pixels), target)
    yield from (_in_colours(each, target) for each in chain([frame], frames))


def _table(frame: Image) -> tuple[bytes, bytes]:
    assert frame.palette
    opacity = frame.palette.opacity
    return frame.palette.colours.tobytes(), b"" if opacity is None else opacity.tobytes()


def _in_colours(frame: Image, target: Target) -> Image:
    if frame.palette and frame.palette.holds_classes:
        target.drop("palette")
    return replace(frame, palette=None)


def _delay(seconds: Fraction) -> tuple[int, int]:
    nearest = seconds.limit_denominator(65535 // (int(seconds) + 1) or 1)
    return min(nearest.numerator, 65535), nearest.denominator


def _compress(pixels: Array, depth: int, level: int) -> bytes:
    if level >= _THOROUGH and depth >= 8 and max(pixels.shape) <= png.LIBPNG_SIDE:
        whole = io.BytesIO(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=level))
        return b"".join(chunk.read(whole) for chunk in png.walk(whole) if chunk.kind == b"IDAT")
    rows = pixels.reshape(len(pixels), -1)
    if depth < 8:
        rows = pack_rows(rows, depth)
    rows = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).view(np.uint8)
    filtered = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
    filtered[:, 0] = _FILTER_UP
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    del rows
    return bytes(imagecodecs.deflate_encode(filtered.ravel().data, level=level))  # type: ignore[arg-type]
