"""Write uncompressed rows, under the shortest header that holds the metadata."""

import struct
from collections.abc import Iterator

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import exif
from denoise_cli.images.bits import pack_rows
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.bmp import layout as bmp
from denoise_cli.images.image import Image

_PERCEPTUAL = 4


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    storage = image.metadata.storage
    if not isinstance(storage, bmp.Storage):
        storage = bmp.Storage()
    height, width = image.pixels.shape[:2]
    samples, bits, table = _stored(image, storage)
    rows = samples[::-1].reshape(height, -1)
    rows = np.ascontiguousarray(np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))))
    has_alpha, profile = bool(image.extras and not table), image.metadata.icc or storage.link
    is_long = profile or has_alpha or storage.colour_space
    header_size = bmp.V5_HEADER if is_long else bmp.PLAIN_HEADER
    start = bmp.FILE_HEADER + header_size + len(table)
    end = start + rows.size
    if end + len(profile) >= 2**32:
        raise UnsupportedError("BMP cannot hold over 4 GB; use --to tiff")
    coding = bmp.BIT_FIELDS if has_alpha else bmp.PLAIN
    header = struct.pack("<2sI4xI", b"BM", end + len(profile), start)
    header += struct.pack("<IiiHHII", header_size, width, height, 1, bits, coding, rows.size)
    resolution = exif.per_metre(image.metadata.dpi or (0, 0))
    header += struct.pack("<iiII", *resolution, len(table) // 4, 0)
    if is_long:
        header += struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000 if has_alpha else 0)
        header += _colour_space(image, storage)
        header += struct.pack("<II4x", end - bmp.FILE_HEADER if profile else 0, len(profile))
    target.stream.writelines([header, table, rows.data, profile, storage.trailer])


def _colour_space(image: Image, storage: bmp.Storage) -> bytes:
    space = storage.colour_space or struct.pack("<4s48xI", bmp.SRGB, _PERCEPTUAL)
    if image.metadata.icc:
        return bmp.EMBEDDED + space[4:]
    return bmp.SRGB + space[4:] if space.startswith(bmp.EMBEDDED) else space


def _stored(image: Image, storage: bmp.Storage) -> tuple[Array, int, bytes]:
    """The samples, the bits of a pixel, and the colour table."""
    if image.palette:
        return image.palette.indices, 8, _table(image.palette.colours)
    if image.channels > 1:
        samples = image.pixels[..., [2, 1, 0, 3][: image.channels]]
        if storage.spare is not None and (*storage.spare.shape, 3) == samples.shape:
            samples = np.dstack([samples, storage.spare])
        return samples, 8 * samples.shape[2], b""
    greys = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)
    if image.white:
        return pack_rows(image.pixels, 1), 1, _table(greys[[0, -1]])
    return image.pixels, 8, _table(greys)


def _table(colours: Array) -> bytes:
    return np.pad(colours[:, ::-1], ((0, 0), (0, 1))).tobytes()
