"""Encode a PNG. By default one row filter and libdeflate, several times as fast as libpng."""

import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import count

import imagecodecs
import numpy as np

from denoise_cli.images.bits import pack_rows
from denoise_cli.images.contents import Target
from denoise_cli.images.facts import Role
from denoise_cli.images.formats.png import chunks as png
from denoise_cli.images.image import Image
from denoise_cli.samples import Array

_COLOUR_TYPES = {1: png.GREY, 2: png.GREY_ALPHA, 3: png.RGB, 4: png.RGBA}
_CHUNK_BYTES = 1 << 20
_FILTER_UP = 2
# From this level on, libpng's search for each row's best filter is worth its time.
_THOROUGH = 6


def write(planes: Iterator[Image], target: Target) -> None:
    stream, sequence = target.stream, count()
    animated = target.stack.plays is not None
    level = 1 if target.encoding.compression is None else target.encoding.compression
    for index, image in enumerate(planes):
        height, width = image.pixels.shape[:2]
        depth = image.white.bit_length() if image.white else image.pixels.itemsize * 8
        if index == 0:
            header = png.IHDR.pack(width, height, depth, _COLOUR_TYPES[image.channels], 0, 0, 0)
            stream.write(png.SIGNATURE + png.pack(b"IHDR", header))
            stream.writelines(png.metadata_chunks(image, depth))
            if animated:
                frames = sum(each.role is Role.PICTURE for each in target.headers)
                stream.write(png.pack(b"acTL", struct.pack(">II", frames, target.stack.plays)))
        if animated and image.duration is not None:
            delay = _delay(image.duration)
            control = png.FCTL.pack(next(sequence), width, height, 0, 0, *delay, 0, 0)
            stream.write(png.pack(b"fcTL", control))
        data = _compress(image.pixels, depth, level)
        for start in range(0, len(data), _CHUNK_BYTES):
            piece = data[start : start + _CHUNK_BYTES]
            if index == 0:
                stream.write(png.pack(b"IDAT", piece))
            else:
                stream.write(png.pack(b"fdAT", next(sequence).to_bytes(4) + piece))
    stream.write(png.pack(b"IEND", b""))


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
