"""Decode a fax with libtiff. The decoder that tifffile uses loses its place in some sound pages."""

from itertools import accumulate
from typing import BinaryIO

import imagecodecs

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import read_exactly
from denoise_cli.images.formats.tiff import tags
from denoise_cli.images.ifd import LONG, SHORT, Dialect, Directory

_FILL_ORDER, _GROUP_3_OPTIONS, _GROUP_4_OPTIONS = 266, 292, 293
_CODING = (
    *(tags.WIDTH, tags.HEIGHT, tags.COMPRESSION, tags.ROWS_PER_STRIP),
    *(tags.TILE_WIDTH, tags.TILE_HEIGHT, _FILL_ORDER, _GROUP_3_OPTIONS, _GROUP_4_OPTIONS),
)


def decode(
    stream: BinaryIO, dialect: Dialect, directory: Directory, chunks: list[tuple[int, int]]
) -> Array:
    """The page's bits, (H, W). libtiff is given it as a file of its own."""
    parts = []
    for start, size in chunks:
        stream.seek(start)
        parts.append(read_exactly(stream, size))
    sizes, start = list(map(len, parts)), len(dialect.header(0))
    *offsets, end = accumulate(sizes, initial=start)
    alone: Directory = {code: directory[code] for code in _CODING if code in directory}
    tiled = tags.TILE_WIDTH in alone
    alone |= {
        tags.BITS: dialect.tag(SHORT, 1),
        tags.PHOTOMETRIC: dialect.tag(SHORT, tags.MIN_IS_BLACK),
        tags.TILE_OFFSETS if tiled else tags.STRIP_OFFSETS: dialect.tag(LONG, *offsets),
        tags.TILE_SIZES if tiled else tags.STRIP_SIZES: dialect.tag(LONG, *sizes),
    }
    padding, end = bytes(end % 2), end + end % 2
    whole = b"".join([dialect.header(end), *parts, padding, dialect.pack(alone, end)])
    bits: Array = imagecodecs.tiff_decode(whole)
    return bits
