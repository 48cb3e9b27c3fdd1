"""Write a FITS file's pictures anew, a plane at a time, with a HISTORY card and fresh checksums."""

import gzip
import math
import re
import struct
import textwrap
from collections.abc import Iterator
from itertools import product
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Target, copy_bytes
from denoise_cli.images.formats.fits.cards import card_of, header_of, with_values
from denoise_cli.images.formats.fits.reader import volumes_in
from denoise_cli.images.formats.fits.summaries import Summaries
from denoise_cli.images.formats.fits.units import CARD, RECORD, TYPES, Unit, keyword_of, units_in
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import planes_for, written_volumes

_OF_THE_OLD_CODING = re.compile(
    r"(TTYPE|TFORM|TUNIT|ZNAME|ZVAL|ZTILE)\d+|THEAP|ZQUANTIZ|ZDITHER0|ZSCALE|ZZERO"
)
_RICE_BLOCK = 32


def write(planes: Iterator[Image], target: Target) -> None:
    original, stream = target.original, target.stream
    units = list(units_in(original.stream))
    volumes = volumes_in(original, units)
    written = written_volumes(list(volumes.values()))
    for unit in units:
        if (volume := volumes.get(unit.number)) is None or volume not in written:
            copy_bytes(
                original.stream, unit.start, min(unit.end, original.size) - unit.start, stream
            )
            continue
        history = target.history.encode("ascii", "replace").decode()
        cards = unit.cards + [card_of("HISTORY", line) for line in textwrap.wrap(history, CARD - 8)]
        if target.merged > 1:
            cards = with_values(cards, NCOMBINE=target.merged)
        summaries = Summaries(unit)
        stored = _stored(unit, planes_for(volume, planes), summaries)
        start = stream.tell()
        if unit.is_compressed:
            cards = _write_compressed(unit, cards, stored, stream)
        else:
            stream.write(header_of(cards))
            stream.writelines(plane.tobytes() for plane in stored)
        stream.write(bytes(-stream.tell() % RECORD))
        summaries.finish_header(cards, start, stream)
    copy_bytes(original.stream, units[-1].end, max(original.size - units[-1].end, 0), stream)


def _stored(unit: Unit, planes: Iterator[Array], summaries: Summaries) -> Iterator[Array]:
    for pixels in planes:
        if bit := unit.sign_bit:
            pixels = (pixels ^ pixels.dtype.type(bit)).view(f"i{pixels.itemsize}")
        pixels = pixels.astype(TYPES[unit.bitpix])
        summaries.add(pixels)
        yield pixels


def _write_compressed(
    unit: Unit, cards: list[bytes], planes: Iterator[Array], stream: BinaryIO
) -> list[bytes]:
    """A table with a row for each tile, then the tiles. Returns the cards that describe them.

    Floats are not quantised again: that is lossy, and its steps follow the removed noise.
    """
    shape, size = unit.shape, abs(unit.bitpix) // 8
    height, width = unit.get("ZTILE2", 1), unit.get("ZTILE1", shape[-1])
    corners = list(product(range(0, shape[-2], height), range(0, shape[-1], width)))
    is_rice = unit.bitpix in (8, 16, 32) and not str(unit.get("ZCMPTYPE")).startswith("GZIP")
    is_large = 2 * size * math.prod(shape) >= 2**31
    row, rows = struct.Struct(">2q" if is_large else ">2i"), math.prod(shape[:-2]) * len(corners)
    coding: dict[str, Any] = {"ZCMPTYPE": "RICE_1" if is_rice else "GZIP_2"}
    coding |= {
        f"ZTILE{at}": tile for at, tile in enumerate([width, height, *[1] * len(shape[2:])], 1)
    }
    if is_rice:
        coding |= {"ZNAME1": "BLOCKSIZE", "ZVAL1": _RICE_BLOCK, "ZNAME2": "BYTEPIX", "ZVAL2": size}
    elif unit.bitpix < 0:
        coding["ZQUANTIZ"] = "NONE"
        cards = [card for card in cards if keyword_of(card) != "ZBLANK"]
    cards = with_values(
        [card for card in cards if not _OF_THE_OLD_CODING.fullmatch(keyword_of(card))],
        **coding | {"NAXIS1": row.size, "NAXIS2": rows, "TFIELDS": 1},
        TTYPE1="COMPRESSED_DATA",
        TFORM1="1QB" if is_large else "1PB",
    )
    stream.write(header_of(cards))
    table_start, table, heap = stream.tell(), bytearray(), 0
    stream.write(bytes(row.size * rows))
    for plane in planes:
        for top, left in corners:
            coded = _coded(plane[top : top + height, left : left + width], is_rice)
            table += row.pack(len(coded), heap)
            heap += stream.write(coded)
    stream.seek(table_start)
    stream.write(table)
    stream.seek(0, 2)
    return with_values(cards, PCOUNT=heap)


def _coded(tile: Array, is_rice: bool) -> bytes:
    if is_rice:
        native = tile.astype(tile.dtype.newbyteorder("=")).ravel()
        return bytes(imagecodecs.rcomp_encode(native, nblock=_RICE_BLOCK))
    shuffled = tile.ravel().view(np.uint8).reshape(-1, tile.itemsize).T
    return gzip.compress(shuffled.tobytes(), 6, mtime=0)
