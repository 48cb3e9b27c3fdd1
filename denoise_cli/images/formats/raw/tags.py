"""A DNG's directories, for what LibRaw does not tell."""

import io
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import tifffile

from denoise_cli.images import exif, ifd

KIND, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
MAKE, MODEL, SAMPLES, SUB_IFDS, XMP = 271, 272, 277, 330, 700
CFA_SIZE, CFA_PATTERN, EXIF, GPS, MAKER_NOTE = 33421, 33422, 34665, 34853, 37500
DNG_VERSION, BACKWARD_VERSION, WHITE, BASELINE_EXPOSURE = 50706, 50707, 50717, 50730
ACTIVE_AREA, NOISE_PROFILE = 50829, 51041
CFA, LINEAR_RAW = 32803, 34892
UNCOMPRESSED, JPEG, LOSSY_JPEG = 1, 7, 34892
STRIPS, TILES, _THUMBNAIL = (273, 279), (324, 325), (513, 514)
"""The tags of the offsets, and of the sizes."""
_NOWHERE = 2**32 - 1
"""Panasonic's strip offset. The real one has a tag of its own."""


class Kind(IntEnum):
    """NewSubfileType. Masks and depth maps add 1 when they are reduced."""

    MAIN = 0
    PREVIEW = 1
    TRANSPARENCY = 4
    DEPTH = 8
    ENHANCED = 16
    OTHER_PREVIEW = 0x10001
    SEMANTIC_MASK = 0x10004


@dataclass(frozen=True)
class Page:
    dialect: ifd.Dialect
    offset: int
    tags: ifd.Directory

    def numbers(self, code: int) -> tuple[int, ...]:
        return self.dialect.numbers(self.tags.get(code))

    def reals(self, code: int) -> tuple[float, ...]:
        return self.dialect.reals(self.tags.get(code))

    def number(self, code: int, default: int = 0) -> int:
        return (self.numbers(code) or (default,))[0]

    @property
    def is_raw(self) -> bool:
        return self.number(KIND) == Kind.MAIN and self.number(PHOTOMETRIC) in (CFA, LINEAR_RAW)

    @property
    def is_preview(self) -> bool:
        # Some writers leave a thumbnail unmarked.
        kinds = (Kind.MAIN, Kind.PREVIEW, Kind.OTHER_PREVIEW)
        return self.number(KIND) in kinds and not self.is_raw

    @property
    def chunks(self) -> list[range]:
        """Where its samples lie."""
        codes = (STRIPS, TILES, _THUMBNAIL)
        pairs = (zip(self.numbers(at), self.numbers(size), strict=False) for at, size in codes)
        return [range(at, at + size) for each in pairs for at, size in each]


@dataclass(frozen=True)
class Dng:
    pages: list[Page]
    """The first directory, its SubIFDs, and those that follow it."""
    unreadable: list[int]

    @property
    def raw(self) -> Page:
        return next(page for page in self.pages if page.is_raw)

    def stated(self, code: int) -> tuple[float, ...]:
        """A tag that writers put with the samples, or else in the first directory."""
        return self.raw.reals(code) or self.pages[0].reals(code)

    @property
    def active_area(self) -> tuple[int, ...]:
        """Top, left, bottom and right."""
        raw = self.raw
        return raw.numbers(ACTIVE_AREA) or (0, 0, raw.number(HEIGHT), raw.number(WIDTH))


def dng_of(data: bytes) -> Dng | None:
    dialect, first = exif.parse(data)
    if DNG_VERSION not in first:
        return None
    stream, dng = io.BytesIO(data), Dng([], [])
    waiting = [ifd.read_header(stream)[1], *dialect.numbers(first.get(SUB_IFDS))]
    for offset in waiting:
        tags, following = dialect.read(stream, offset, dng.unreadable)
        dng.pages.append(Page(dialect, offset, tags))
        if following and following not in waiting:
            waiting.append(following)
    return dng


def check_whole(data: bytes) -> None:
    """Most raw files are TIFFs. LibRaw would print its own complaint, which names no file."""
    ends: list[int] = []
    with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as file:
        for page in (file.pages.first, *(file.pages.first.pages or ())):
            chunks = zip(page.dataoffsets, page.databytecounts, strict=True)
            ends += (offset + size for offset, size in chunks if offset != _NOWHERE)
    if max(ends, default=0) > len(data):
        raise EOFError("it is cut short")
