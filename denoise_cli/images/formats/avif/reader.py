"""Read the pictures of an AVIF file."""

import struct
from collections.abc import Callable

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.formats.avif import av1, transforms
from denoise_cli.images.heif import items
from denoise_cli.images.heif.packing import packed
from denoise_cli.images.heif.parsing import parse
from denoise_cli.images.heif.pictures import (
    checked_pictures,
    contents_from,
    exif_of,
    other_contents,
    unsupported,
)
from denoise_cli.images.image import Block, CodePoints, Image, Metadata, unless_srgb
from denoise_cli.images.opened import Opened

_IDENTITY_MATRIX = 0
_MATRICES = (_IDENTITY_MATRIX, 1, 2, 4, 5, 6, 7, 8, 9, 12)
"""Those that libavif turns into RGB of the same depth."""


def read(opened: Opened) -> Contents:
    file = parse(opened.stream.read(), "AVIF")
    numbers = checked_pictures(file, "AVIF", (b"av01", items.GRID))
    blocks = tuple(map(Block, other_contents(file, numbers)))
    return contents_from(
        [_picture(file, number, series, blocks) for series, number in enumerate(numbers)]
    )


def whole_picture(file: items.File, number: int) -> tuple[Array, int]:
    """Its pixels before they are cropped or turned, and their white."""
    alone = file.alone(number)
    for item in alone.items.values():
        item.properties = [each for each in item.properties if each.kind not in items.TRANSFORMS]
    alone.remove(alone.metadata_of(number).values())
    pixels = imagecodecs.avif_decode(packed(alone), numthreads=1)
    return pixels, 2 ** _coding(file, number)[1] - 1


def _coding(file: items.File, number: int) -> tuple[items.Item, int, bool]:
    """The picture or its first tile, its depth, and whether it is grey."""
    coded = file.items[[*file.inputs(number), number][0]]
    flags = (coded.find(b"av1C") or b"")[2]
    return coded, 12 if flags & 0x20 else 10 if flags & 0x40 else 8, bool(flags & 0x10)


def _picture(
    file: items.File, number: int, series: int, blocks: tuple[Block, ...]
) -> tuple[Header, Callable[[], Image]]:
    item, (coded, bits, is_grey) = file.items[number], _coding(file, number)
    if codes := item.find(b"colr", b"nclx") or coded.find(b"colr", b"nclx"):
        primaries, transfer, matrix = struct.unpack_from(">4xHHH", codes)
    else:
        primaries, transfer, matrix = av1.colour_space(coded.data)
    if matrix not in _MATRICES and not is_grey:
        raise unsupported("AVIF", f"colour matrix {matrix}")
    icc, xmp = _profile(item) or _profile(coded), file.metadata_of(number).get(items.XMP)
    metadata = Metadata(
        "avif",
        icc=icc,
        exif=transforms.with_orientation(exif_of(file, number), transforms.orientation_of(item)),
        xmp=file.items[xmp].data if xmp else None,
        blocks=blocks,
        lossy=matrix != _IDENTITY_MATRIX and not is_grey,
        storage=CodePoints(primaries, transfer),
        code_points=None if icc else unless_srgb(primaries, transfer),
    )
    rows, columns = transforms.shown_area(item)

    def decode() -> Image:
        pixels, white = whole_picture(file, number)
        shown = np.ascontiguousarray(pixels[rows, columns])
        return Image.from_picture(shown, metadata, white if bits > 8 else None)

    size = rows.stop - rows.start, columns.stop - columns.start
    return Header(*size, 4, 1 + (bits > 8), series), decode


def _profile(item: items.Item) -> bytes | None:
    return (item.find(b"colr", b"prof") or item.find(b"colr", b"rICC") or b"")[4:] or None
