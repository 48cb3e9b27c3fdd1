"""Put a DNG's raw tiles, preview and directories wherever its file has room."""

import io
from collections.abc import Iterable
from itertools import product

import imagecodecs
import numpy as np
import PIL.Image

from denoise_cli.common.samples import Array
from denoise_cli.images import ifd
from denoise_cli.images.formats.raw import tags

_PLANAR, _TILE_WIDTH, _TILE_HEIGHT, _PREVIEW_SPACE = 284, 322, 323, 50970
_YCBCR, _SRGB = 6, 2
_TILE, _TILE_STEP = 256, 16
_PREVIEW_SIDE, _PREVIEW_QUALITY = 2048, 90


class DngFile:
    """Grows from `start`, in which the `free` bytes are cleared and used again."""

    def __init__(self, dialect: ifd.Dialect, start: bytes, free: Iterable[range] = ()) -> None:
        self.dialect, self.data = dialect, bytearray(start)
        self._free: list[range] = []
        for span in sorted(free, key=lambda each: each.start):
            span = range(span.start, min(span.stop, len(start)))
            self.data[span.start : span.stop] = bytes(len(span))
            if self._free and self._is_padding(self._free[-1].stop, span.start):
                last = self._free.pop()
                span = range(last.start, max(last.stop, span.stop))
            if span:
                self._free.append(span)
        if self._free and self._is_padding(self._free[-1].stop, len(start)):
            del self.data[self._free.pop().start :]

    def _is_padding(self, start: int, stop: int) -> bool:
        # More zeros than this might be the samples of a mask.
        return stop - start < 16 and not any(self.data[start:stop])

    def _room(self, size: int) -> int:
        for index, span in enumerate(self._free):
            if (start := span.start + span.start % 2) + size <= span.stop:
                self._free[index] = range(start + size, span.stop)
                return start
        self.data += bytes(len(self.data) % 2 + size)
        return len(self.data) - size

    def add(self, chunk: bytes) -> int:
        offset = self._room(len(chunk))
        self.data[offset : offset + len(chunk)] = chunk
        return offset

    def add_directory(self, directory: ifd.Directory) -> int:
        size = len(self.dialect.pack(directory, 0))
        offset = self._room(size)
        self.data[offset : offset + size] = self.dialect.pack(directory, offset)
        return offset

    def finish(self, first: ifd.Directory, below: Iterable[ifd.Directory]) -> int:
        """Write the directories, and return the first one's offset."""
        pointers = self.longs(*map(self.add_directory, below))
        offset = self.add_directory(first | {tags.SUB_IFDS: pointers})
        self.data[:8] = self.dialect.header(offset)
        return offset

    def shorts(self, *values: int) -> ifd.Tag:
        return self.dialect.tag(ifd.SHORT, *values)

    def longs(self, *values: int) -> ifd.Tag:
        return self.dialect.tag(ifd.LONG, *values)

    def add_samples(self, samples: Array) -> ifd.Directory:
        """Store them as tiles of lossless JPEG, and return the tags that say so."""
        height, width = samples.shape
        # LibRaw misreads tiles that are wider than the picture, or exactly half as wide.
        sides = range(_TILE, 0, -_TILE_STEP)
        side = next(each for each in sides if each <= width and 2 * each != width)
        padded = np.pad(samples, ((0, -height % side), (0, -width % side)), "edge")
        chunks = [
            _lossless(padded[top : top + side, left : left + side])
            for top, left in product(range(0, height, side), range(0, width, side))
        ]
        offsets, sizes = tags.TILES
        return self._picture(tags.Kind.MAIN, width, height, [16]) | {
            _TILE_WIDTH: self.longs(side),
            _TILE_HEIGHT: self.longs(side),
            offsets: self.longs(*map(self.add, chunks)),
            sizes: self.longs(*map(len, chunks)),
        }

    def add_preview(self, picture: Array) -> ifd.Directory:
        """Store a 16-bit sRGB or grey picture as a JPEG, and return the tags that say so."""
        pixels = np.broadcast_to((picture >> 8).astype(np.uint8), (*picture.shape[:2], 3))
        preview, coded = PIL.Image.fromarray(np.ascontiguousarray(pixels)), io.BytesIO()
        preview.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
        preview.save(coded, "JPEG", quality=_PREVIEW_QUALITY, subsampling="4:4:4")
        offsets, sizes = tags.STRIPS
        return self._picture(tags.Kind.PREVIEW, *preview.size, [8, 8, 8]) | {
            tags.PHOTOMETRIC: self.shorts(_YCBCR),
            offsets: self.longs(self.add(coded.getvalue())),
            278: self.longs(preview.height),  # RowsPerStrip
            sizes: self.longs(coded.tell()),
            529: self.dialect.real_tag(ifd.RATIONAL, 0.299, 0.587, 0.114),  # YCbCrCoefficients
            530: self.shorts(1, 1),  # YCbCrSubSampling
            532: self.dialect.real_tag(ifd.RATIONAL, 0, 255, 128, 255, 128, 255),  # and their range
            _PREVIEW_SPACE: self.longs(_SRGB),
        }

    def _picture(self, kind: int, width: int, height: int, bits: list[int]) -> ifd.Directory:
        return {
            tags.KIND: self.longs(kind),
            tags.WIDTH: self.longs(width),
            tags.HEIGHT: self.longs(height),
            tags.BITS: self.shorts(*bits),
            tags.COMPRESSION: self.shorts(tags.JPEG),
            tags.SAMPLES: self.shorts(len(bits)),
            _PLANAR: self.shorts(1),
        }


def _lossless(tile: Array) -> bytes:
    # As two components, so that each sample is predicted from one of its own colour.
    pairs = np.ascontiguousarray(tile).reshape(len(tile), -1, 2)
    return bytes(imagecodecs.jpeg8_encode(pairs, lossless=True, predictor=1, bitspersample=16))
