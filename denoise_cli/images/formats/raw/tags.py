"""What a raw file's TIFF tags say, where LibRaw does not tell."""

import io
from contextlib import suppress
from dataclasses import dataclass

import tifffile

from denoise_cli.images import exif, ifd

DNG_VERSION, CFA_SIZE, NOISE_PROFILE = 50706, 33421, 51041
CFA, LINEAR_RAW = 32803, 34892
_EXIF, _GPS, _MAKER_NOTE = 34665, 34853, 37500
# Make, model, time, artist and copyright.
_KEPT = (271, 272, 306, 315, 33432, _EXIF, _GPS)
_FRONT = 1 << 20


@dataclass(frozen=True)
class Page:
    """A DNG's directory of raw samples."""

    dialect: ifd.Dialect
    offset: int
    tags: ifd.Directory
    """With those of the first directory that it lacks."""

    def numbers(self, code: int) -> tuple[int, ...]:
        return self.dialect.numbers(self.tags.get(code))


def check_whole(data: bytes) -> None:
    """Most raw files are TIFFs. LibRaw would print its own complaint, which names no file."""
    ends: list[int] = []
    with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as file:
        for page in (file.pages.first, *(file.pages.first.pages or ())):
            ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends, default=0) > len(data):
        raise EOFError("it is cut short")


def dng_page(data: bytes) -> Page | None:
    dialect, first = exif.parse(data)
    if DNG_VERSION not in first:
        return None
    stream = io.BytesIO(data)
    for offset in (ifd.read_header(stream)[1], *dialect.numbers(first.get(330))):
        own = Page(dialect, offset, dialect.read(stream, offset, [])[0])
        if own.numbers(262) in ((CFA,), (LINEAR_RAW,)) and not any(own.numbers(254)):
            shared = {code: tag for code, tag in first.items() if code == NOISE_PROFILE}
            return Page(dialect, offset, shared | own.tags)
    return None


def camera_tags(data: bytes) -> tuple[ifd.Dialect, ifd.Directory]:
    """The EXIF, from the file's own directory, from CR3's boxes, or else from its preview."""

    def after(marker: bytes) -> tuple[ifd.Dialect, ifd.Directory]:
        return exif.parse(data[:_FRONT].partition(marker)[2])

    dialect, directory = exif.parse(data)
    if not directory and (found := after(b"CMT1"))[1]:
        nested = {code: after(box) for code, box in ((_EXIF, b"CMT2"), (_GPS, b"CMT4"))}
        dialect, directory = found
        directory |= {
            code: own for code, (order, own) in nested.items() if own and order == dialect
        }
    elif not directory:
        dialect, directory = after(exif.PREFIX)
    kept = {code: directory[code] for code in _KEPT if code in directory}
    if isinstance(inner := kept.get(_EXIF), dict):
        inner.pop(_MAKER_NOTE, None)  # It points into the raw file.
    return dialect, kept
