"""A plane's pixels as compressed strips or tiles."""

import io
from dataclasses import dataclass

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.bits import pack_rows

NONE, LZW, DEFLATE, PACKBITS, LZMA, ZSTD = 1, 5, 8, 32773, 34925, 50000
WRITABLE = (NONE, LZW, DEFLATE, PACKBITS, LZMA, ZSTD)
FAXES, GROUP_4 = (2, 3, 4), 4
OLD_JPEG = 6
JPEGS = (OLD_JPEG, 7, 33007, 34892)
NO_PREDICTOR, DIFFERENCES, FLOAT_PREDICTOR = 1, 2, 3
_STRIP_BYTES = 1 << 18


@dataclass(frozen=True)
class Coding:
    order: str
    bits: int
    compression: int
    level: int
    predictor: int
    planar: bool
    tile: tuple[int, int] | None
    rows: int | None = None
    """In a strip. None chooses."""

    def rows_per_strip(self, pixels: Array) -> int:
        return min(self.rows or max(_STRIP_BYTES // pixels[0].nbytes, 1), len(pixels))

    def chunks(self, pixels: Array) -> list[Array]:
        """(H, W, C) views of the strips or tiles, in the file's order."""
        pixels = np.atleast_3d(pixels)
        height, width, channels = pixels.shape
        down, across = self.tile or (self.rows_per_strip(pixels), width)
        return [
            layer[top : top + down, left : left + across]
            for layer in (np.dsplit(pixels, channels) if self.planar else [pixels])
            for top in range(0, height, down)
            for left in range(0, width, across)
        ]

    def encode(self, chunk: Array) -> bytes | bytearray:
        if self.tile:
            short = self.tile[0] - chunk.shape[0], self.tile[1] - chunk.shape[1]
            chunk = np.pad(chunk, ((0, short[0]), (0, short[1]), (0, 0)))
        rows = self._stored_rows(np.ascontiguousarray(chunk))
        data = rows.tobytes()
        if self.compression == GROUP_4:
            return _group_4(data, chunk.shape[1], chunk.shape[0])
        if self.compression == DEFLATE:
            return imagecodecs.deflate_encode(data, level=self.level)
        if self.compression == LZW:
            return imagecodecs.lzw_encode(data)
        if self.compression == ZSTD:
            return imagecodecs.zstd_encode(data, level=self.level)
        if self.compression == LZMA:
            return imagecodecs.lzma_encode(data, level=self.level)
        if self.compression == PACKBITS:
            return imagecodecs.packbits_encode(rows, axis=-1)
        return data

    def _stored_rows(self, chunk: Array) -> Array:
        if self.bits != chunk.itemsize * 8:
            return pack_rows(chunk.reshape(len(chunk), -1), self.bits)
        if self.predictor == FLOAT_PREDICTOR:
            chunk = imagecodecs.floatpred_encode(chunk, axis=-2)
        else:
            if self.predictor == DIFFERENCES:
                chunk = np.concatenate([chunk[:, :1], np.diff(chunk, axis=1)], axis=1)
            chunk = chunk.astype(self.order + chunk.dtype.char, copy=False)
        return chunk.reshape(len(chunk), -1).view(np.uint8)


def _group_4(rows: bytes, width: int, height: int) -> bytes:
    """imagecodecs only decodes faxes, so the strip is taken from a file that Pillow writes."""
    import PIL.Image
    import tifffile

    stream = io.BytesIO()
    picture = PIL.Image.frombytes("1", (width, height), rows)
    picture.save(stream, "TIFF", compression="group4", strip_size=len(rows))
    stream.seek(0)
    with tifffile.TiffFile(stream) as file:
        (start,), (size,) = file.pages.first.dataoffsets, file.pages.first.databytecounts
    return stream.getvalue()[start : start + size]


def swap_lab_sign(pixels: Array) -> Array:
    """CIELab's a and b are signed in an unsigned type. Offset them, or back, so none wraps."""
    if pixels.dtype.kind != "u" or pixels.ndim == 2:
        return pixels
    swapped = pixels.copy()
    swapped[..., 1:3] ^= 1 << (8 * pixels.itemsize - 1)
    return swapped
