"""Unpack a BMP's rows. Pillow undoes run-length coding."""

import io
import struct
from dataclasses import replace

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from denoise_cli.common.samples import Array
from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header, UnsupportedError, check_plausible
from denoise_cli.images.formats.bmp import layout as bmp
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.palette import Palette

_BEST_RATIO = 20_000
"""Run-length coding can skip whole rows."""
_DEPTHS = {
    bmp.PLAIN: (1, 2, 4, 8, 16, 24, 32),
    bmp.RLE_8: (8,),
    bmp.RLE_4: (4,),
    bmp.BIT_FIELDS: (16, 24, 32),
    bmp.ALPHA_FIELDS: (16, 32),
}
_END_OF_ROW, _END_OF_RUNS, _ROW_DOWN = b"\0\0", b"\0\1", b"\0\2\0\1"
_USUAL_MASKS = {16: (0x7C00, 0x3E0, 0x1F), 24: (0xFF0000, 0xFF00, 0xFF)}


def read(opened: Opened) -> Contents:
    reader = _Reader(opened.stream.read())
    return Contents.single(Header(reader.height, reader.width, 4), reader.decode)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.start, self.size = struct.unpack_from("<10xII", data)
        self.header = self._bytes(bmp.FILE_HEADER, self.size).ljust(bmp.V5_HEADER, b"\0")
        fields = "<4xHH2xH" if self.size == bmp.OLD_HEADER else "<4xii2xH"
        self.width, height, self.bits = struct.unpack_from(fields, self.header)
        self.height, self.step = abs(height), 1 if height < 0 else -1
        self.coding, self.across, self.down, self.used = struct.unpack_from(
            "<16xI4xiiI", self.header
        )
        self._check_coding()
        self.masks = self._masks()
        self.end = len(data)

    def _bytes(self, start: int, size: int) -> bytes:
        if start + size > len(self.data):
            raise EOFError("it is cut short")
        return self.data[start : start + size]

    def _check_coding(self) -> None:
        is_os2 = self.size in (16, bmp.OS2_HEADER)
        if is_os2 and self.coding >= bmp.BIT_FIELDS:
            what = "an OS/2 BMP with Huffman or 24-bit run-length coding"
        elif self.coding in (bmp.JPEG, bmp.PNG):
            what = "a BMP that wraps a JPEG or a PNG"
        elif self.bits not in _DEPTHS.get(self.coding, ()):
            what = f"a BMP of {self.bits} bits with coding {self.coding}"
        else:
            return
        raise UnsupportedError(f"{what} is not supported; convert it to PNG")

    def _masks(self) -> tuple[int, ...]:
        """Of red, green and blue, and of alpha if there is any."""
        if self.coding not in (bmp.BIT_FIELDS, bmp.ALPHA_FIELDS):
            return _USUAL_MASKS.get(self.bits, _USUAL_MASKS[24])
        count = 4 if self.coding == bmp.ALPHA_FIELDS or self.size >= 56 else 3
        masks = struct.unpack_from(f"<{count}I", self.data, bmp.FILE_HEADER + bmp.PLAIN_HEADER)
        if any(mask and mask // (mask & -mask) > 255 for mask in masks):
            raise UnsupportedError(
                "a BMP with over 8 bits a channel is not supported; convert it to PNG"
            )
        return masks if masks[-1] else masks[:3]

    def decode(self) -> Image:
        check_plausible(self.width * self.height, len(self.data), _BEST_RATIO)
        if self.bits > 8:
            pixels, spare = self._colours()
            return Image.from_picture(pixels, self._metadata(spare))
        indices, colours = self._indices(), self._table()
        metadata = self._metadata(None)
        if colours.tolist() == [[0] * 3, [255] * 3]:
            return Image.from_picture(np.minimum(indices, 1), metadata, white=1)
        if (colours == np.arange(len(colours))[:, None]).all():
            return Image.from_picture(indices, metadata)
        palette = Palette.of(indices, colours)
        return Image.from_picture(palette.expanded(), metadata).with_palette(palette)

    def _rows(self) -> Array:
        """Bytes, top row first. The last row in the file may lack its padding."""
        length = -(-self.width * self.bits // 8)
        stride = length + -length % 4
        self.end = self.start + stride * self.height
        stored = self._bytes(self.start, stride * (self.height - 1) + length)
        rows = np.frombuffer(stored + bytes(stride - length), np.uint8).reshape(-1, stride)
        return rows[:: self.step, :length]

    def _colours(self) -> tuple[Array, Array | None]:
        stored = self._rows().reshape(self.height, self.width, -1)
        channels = [_field(stored, mask) for mask in self.masks]
        has_spare = self.bits == 32 and self.masks == _USUAL_MASKS[24] and np.ptp(stored[..., 3])
        return np.dstack(channels), stored[..., 3].copy() if has_spare else None

    def _indices(self) -> Array:
        if self.coding != bmp.PLAIN:
            # Pillow takes a grey table for a sign of the depth, so the first entry is made red.
            data, table = bytearray(self.data), bmp.FILE_HEADER + self.size
            data[table : table + 3] = b"\0\0\xff"
            end = self.start + struct.unpack_from("<20xI", self.header)[0]
            if data[end - 2 : end] == _END_OF_RUNS:  # It may come early, which Pillow refuses.
                data[end - 2 : end] = _END_OF_ROW + _ROW_DOWN * self.height
            with BmpImageFile(io.BytesIO(data)) as picture:
                return np.array(picture)
        rows = self._rows()
        shifts = np.arange(8 - self.bits, -1, -self.bits, dtype=np.uint8)
        spread = rows[..., None] >> shifts & (1 << self.bits) - 1
        return np.ascontiguousarray(spread.reshape(self.height, -1)[:, : self.width])

    def _table(self) -> Array:
        start, entry = bmp.FILE_HEADER + self.size, 3 if self.size == bmp.OLD_HEADER else 4
        count = min(self.used or 1 << self.bits, 256)
        if self.start <= start:
            raise ValueError("its palette is missing")
        count = min(count, (self.start - start) // entry)
        table = np.frombuffer(self._bytes(start, entry * count), np.uint8).reshape(count, entry)
        return table[:, 2::-1]

    def _metadata(self, spare: Array | None) -> Metadata:
        space = self.header[bmp.COLOUR_SPACE] if self.size >= bmp.V4_HEADER else b""
        kind, profile, trailer = space[:4], b"", self.data[self.end :]
        if kind in (bmp.EMBEDDED, bmp.LINKED):
            start, size = struct.unpack_from("<II", self.header, bmp.COLOUR_SPACE.stop)
            profile = self._bytes(bmp.FILE_HEADER + start, size)
            trailer = trailer.replace(profile, b"", 1)
        storage = bmp.Storage(space if any(space) else b"", spare=spare)
        labels = []
        if kind == bmp.LINKED:
            storage = replace(storage, link=profile)
        if kind == bmp.LINKED or (kind == bmp.CALIBRATED and any(space[:-4])):
            labels.append("BMP colour space")
        if spare is not None:
            labels.append("an unlabelled fourth channel")
        if trailer.strip(b"\0"):
            storage = replace(storage, trailer=trailer)
            labels.append("data after the picture")
        dpi = self.across / exif.INCHES_PER_METRE, self.down / exif.INCHES_PER_METRE
        return Metadata(
            "bmp",
            icc=profile if kind == bmp.EMBEDDED else None,
            dpi=dpi if all(dpi) else None,
            blocks=tuple(map(Block, labels)),
            storage=storage,
        )


def _field(stored: Array, mask: int) -> Array:
    """The masked bits of each pixel's bytes, stretched to 0-255."""
    if not mask:
        return np.zeros(stored.shape[:2], np.uint8)
    byte, shift = divmod((mask & -mask).bit_length() - 1, 8)
    white = mask >> 8 * byte + shift
    if (white, shift) == (255, 0):
        return stored[..., byte]
    pair = stored[..., byte].astype(np.uint16)
    if byte + 1 < stored.shape[2]:
        pair |= stored[..., byte + 1].astype(np.uint16) << 8
    levels = np.rint(np.arange(white + 1) * (255 / white)).astype(np.uint8)
    stretched: Array = levels[pair >> shift & white]
    return stretched
