"""BMP. Pillow reads it; its writer would lose alpha and the colour profile."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from denoise_cli.images import exif
from denoise_cli.images.bits import pack_rows
from denoise_cli.images.contents import (
    Contents,
    Header,
    Target,
    UnsupportedError,
    check_plausible,
    read_exactly,
)
from denoise_cli.images.image import Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.samples import Array

_FILE_HEADER, _PLAIN_HEADER, _V5_HEADER = 14, 40, 124
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_BIT_FIELDS = 3
_OLD_HEADER = 12
_BEST_RATIO = 20_000
"""Run-length coding can skip whole rows."""


def read(opened: Opened) -> Contents:
    stream = opened.stream
    width, height = BmpImageFile(stream).size
    return Contents.single(Header(height, width, 4), lambda: _decode(stream))


def _decode(stream: BinaryIO) -> Image:
    stream.seek(_FILE_HEADER)
    header, icc = stream.read(_V5_HEADER), None
    if header[0] == _V5_HEADER and header[56:60] == _EMBEDDED:
        start, size = struct.unpack_from("<II", header, 112)
        stream.seek(_FILE_HEADER + start)
        icc = read_exactly(stream, size)
    stream.seek(0)
    data = bytearray(stream.read())
    palette = _take_palette(data)
    # From a copy: Pillow would map a real file into memory, where a short one is not noticed.
    with BmpImageFile(io.BytesIO(data)) as picture:
        check_plausible(picture.width * picture.height, len(data), _BEST_RATIO)
        dpi, pixels = picture.info.get("dpi", (0, 0)), np.array(picture)
    metadata = Metadata("bmp", icc=icc, dpi=dpi if all(dpi) else None)
    if palette is None:
        return Image.from_picture(pixels, metadata)
    if palette.tolist() == [[0] * 3, [255] * 3]:
        return Image.from_picture(np.minimum(pixels, 1), metadata, white=1)
    is_ramp = (palette == np.arange(len(palette))[:, None]).all()
    colours = np.pad(palette, ((0, 256 - len(palette)), (0, 0)))
    return Image.from_picture(pixels if is_ramp else colours[pixels], metadata)


def _take_palette(data: bytearray) -> Array | None:
    """The colours, if there is a palette; and in `data` its first is made red.

    Pillow takes a grey palette for a sign of the depth, and then unpacks the indices wrongly.
    """
    (size,) = struct.unpack_from("<I", data, _FILE_HEADER)
    is_old = size == _OLD_HEADER
    (bits,) = struct.unpack_from("<H", data, _FILE_HEADER + (10 if is_old else 14))
    if bits > 8:
        return None
    used = 0 if is_old else struct.unpack_from("<I", data, _FILE_HEADER + 32)[0]
    start, entry, count = _FILE_HEADER + size, 3 if is_old else 4, min(used or 1 << bits, 256)
    palette = np.frombuffer(bytes(data[start : start + entry * count]), np.uint8).reshape(
        count, entry
    )
    data[start : start + 3] = b"\0\0\xff"
    return palette[:, 2::-1]


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    height, width = image.pixels.shape[:2]
    pixels, palette, bits = image.pixels[::-1], b"", 8 * image.channels
    if image.channels > 1:
        pixels = pixels[..., [2, 1, 0, 3][: image.channels]]
    elif image.white:
        pixels, palette, bits = pack_rows(pixels, 1), bytes(4) + b"\xff\xff\xff\0", 1
    else:
        palette = b"".join(bytes([level, level, level, 0]) for level in range(256))
    rows = pixels.reshape(height, -1)
    rows = np.ascontiguousarray(np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))))
    icc = image.metadata.icc or b""
    header_size = _V5_HEADER if icc or image.extras else _PLAIN_HEADER
    start = _FILE_HEADER + header_size + len(palette)
    end = start + rows.size
    if end + len(icc) >= 2**32:
        raise UnsupportedError("BMP cannot hold over 4 GB; use --to tiff")
    compression = _BIT_FIELDS if image.extras else 0
    header = struct.pack("<2sI4xI", b"BM", end + len(icc), start)
    header += struct.pack("<IiiHHII", header_size, width, height, 1, bits, compression, rows.size)
    resolution = exif.per_metre(image.metadata.dpi or (0, 0))
    header += struct.pack("<iiII", *resolution, len(palette) // 4, 0)
    if header_size == _V5_HEADER:
        header += struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000 * len(image.extras))
        profile = (_EMBEDDED, 4, end - _FILE_HEADER, len(icc)) if icc else (_SRGB, 4, 0, 0)
        header += struct.pack("<4s48xIII4x", *profile)
    target.stream.writelines([header, palette, rows.data, icc])
