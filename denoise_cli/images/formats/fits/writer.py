"""Write a FITS file's pictures anew, a plane at a time, with a HISTORY card and fresh checksums."""

import gzip
import math
import re
import struct
import textwrap
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from astropy.io import fits

from denoise_cli.images.contents import Target, copy_bytes
from denoise_cli.images.formats.fits.reader import volumes_in
from denoise_cli.images.formats.fits.units import CARD, RECORD, TYPES, Unit, keyword_of, units_in
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import planes_for, written_volumes
from denoise_cli.samples import Array

_OF_THE_OLD_CODING = re.compile(
    r"(TTYPE|TFORM|TUNIT|ZNAME|ZVAL|ZTILE)\d+|THEAP|ZQUANTIZ|ZDITHER0|ZSCALE|ZZERO|ZHECKSUM|ZDATASUM"
)
_RICE_BLOCK = 32
_ALL_ONES = 0xFFFFFFFF
_PUNCTUATION = {*range(0x3A, 0x41), *range(0x5B, 0x61)}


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
        cards = unit.cards + [_card("HISTORY", line) for line in textwrap.wrap(history, CARD - 8)]
        stored = map(partial(_stored, unit), planes_for(volume, planes))
        start = stream.tell()
        if unit.is_compressed:
            cards = _write_compressed(unit, cards, stored, stream)
        else:
            stream.write(_header(cards))
            stream.writelines(plane.tobytes() for plane in stored)
        stream.write(bytes(-stream.tell() % RECORD))
        _finish_header(cards, start, stream)
    copy_bytes(original.stream, units[-1].end, max(original.size - units[-1].end, 0), stream)


def _stored(unit: Unit, pixels: Array) -> Array:
    if bit := unit.sign_bit:
        pixels = (pixels ^ pixels.dtype.type(bit)).view(f"i{pixels.itemsize}")
    return pixels.astype(TYPES[unit.bitpix])


def _card(keyword: str, value: Any) -> bytes:
    return bytes(fits.Card(keyword, value).image, "ascii")


def _with(cards: list[bytes], **values: Any) -> list[bytes]:
    """Each value in the place of its card, or after the rest if it has none."""
    new = {keyword: _card(keyword, value) for keyword, value in values.items()}
    return [new.pop(keyword_of(card), card) for card in cards] + list(new.values())


def _header(cards: list[bytes]) -> bytes:
    text = b"".join(cards) + b"END"
    return text + b" " * (-len(text) % RECORD)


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
    cards = _with(
        [card for card in cards if not _OF_THE_OLD_CODING.fullmatch(keyword_of(card))],
        **coding | {"NAXIS1": row.size, "NAXIS2": rows, "TFIELDS": 1},
        TTYPE1="COMPRESSED_DATA",
        TFORM1="1QB" if is_large else "1PB",
    )
    stream.write(_header(cards))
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
    return _with(cards, PCOUNT=heap)


def _coded(tile: Array, is_rice: bool) -> bytes:
    if is_rice:
        native = tile.astype(tile.dtype.newbyteorder("=")).ravel()
        return bytes(imagecodecs.rcomp_encode(native, nblock=_RICE_BLOCK))
    shuffled = tile.ravel().view(np.uint8).reshape(-1, tile.itemsize).T
    return gzip.compress(shuffled.tobytes(), 6, mtime=0)


def _finish_header(cards: list[bytes], start: int, stream: BinaryIO) -> None:
    """Write the last unit's header again, with fresh checksums if it had any."""
    keywords = set(map(keyword_of, cards))
    if keywords & {"CHECKSUM", "DATASUM"}:
        stream.seek(start + len(_header(cards)))
        total = 0
        while piece := stream.read(256 * RECORD):
            total = _sum(piece, total)
        if "DATASUM" in keywords:
            cards = _with(cards, DATASUM=str(total))
        if "CHECKSUM" in keywords:
            total = _sum(_header(_with(cards, CHECKSUM="0" * 16)), total)
            cards = _with(cards, CHECKSUM=_as_text(_ALL_ONES - total))
    stream.seek(start)
    stream.write(_header(cards))
    stream.seek(0, 2)


def _sum(data: bytes, total: int) -> int:
    """The ones' complement sum of 32-bit words."""
    total += int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))
    return (total - 1) % _ALL_ONES + 1 if total else 0


def _as_text(value: int) -> str:
    """Letters and digits that add `value` to the sum of sixteen zeros (FITS 4.0, appendix J)."""
    columns = []
    for byte in value.to_bytes(4, "big"):
        parts = [0x30 + byte // 4 + byte % 4, *[0x30 + byte // 4] * 3]
        for at in (0, 2):
            while _PUNCTUATION & {parts[at], parts[at + 1]}:
                parts[at], parts[at + 1] = parts[at] + 1, parts[at + 1] - 1
        columns.append(parts)
    text = bytes(part for word in zip(*columns, strict=True) for part in word).decode()
    return text[-1] + text[:-1]  # The value starts one byte before a word.
