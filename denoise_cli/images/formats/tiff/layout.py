"""Where a plane's samples lie in their file, for writing new ones in their place."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any, BinaryIO

import imagecodecs

from denoise_cli.images.formats.tiff import samples
from denoise_cli.images.formats.tiff.samples import Coding


@dataclass(frozen=True)
class Layout:
    directory: int
    coding: Coding
    offsets: tuple[int, ...]
    sizes: tuple[int, ...]
    states_coded_sizes: bool = True
    """LSM states each strip's size before compression."""


def layout_of(page: Any, slice: int, stream: BinaryIO) -> Layout | None:
    """None if the page's coding cannot be written again."""
    is_lsm = page.parent.is_lsm
    if (
        page.compression not in ((samples.NONE, samples.LZW) if is_lsm else samples.WRITABLE)
        or page.predictor not in (samples.NO_PREDICTOR, samples.DIFFERENCES)
        or page.dtype.kind == "c"
        or page.imagedepth > 1
        or page.fillorder != 1
        or not isinstance(page.bitspersample, int)
        or (page.dtype.kind == "f" and (page.bitspersample == 24 or page.predictor != 1))
        or len(set(page.dataoffsets)) != math.prod(page.chunked)
        or not all(page.databytecounts)
    ):
        return None
    coding = Coding(
        page.parent.byteorder,
        page.bitspersample,
        int(page.compression),
        1,
        int(page.predictor),
        page.planarconfig == 2,
        (page.tilelength, page.tilewidth) if page.is_tiled else None,
        page.rowsperstrip,
    )
    offsets = tuple(start + slice * page.nbytes for start in page.dataoffsets)
    sizes = tuple(page.databytecounts)
    if is_lsm and page.compression == samples.LZW:
        sizes = tuple(_lzw_size(stream, *each) for each in zip(offsets, sizes, strict=True))
    return Layout(page.offset, coding, offsets, sizes, not is_lsm)


def _lzw_size(stream: BinaryIO, start: int, most: int) -> int:
    """The bytes that a strip needs. Those after it may be metadata, which must not be touched."""
    stream.seek(start)
    coded = stream.read(most)
    whole = len(imagecodecs.lzw_decode(coded))
    return bisect_left(
        range(len(coded)), whole, lo=2, key=lambda size: len(imagecodecs.lzw_decode(coded[:size]))
    )
