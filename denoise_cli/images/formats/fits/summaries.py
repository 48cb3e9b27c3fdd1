"""Renew the cards that describe a unit's data: its range and its checksums."""

import re
from typing import BinaryIO

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.fits.cards import header_of, with_number, with_values
from denoise_cli.images.formats.fits.units import RECORD, Unit, keyword_of
from denoise_cli.images.volumes import rescale_of

_ALL_ONES = 0xFFFFFFFF
_PUNCTUATION = {*range(0x3A, 0x41), *range(0x5B, 0x61)}
_OF_THE_TABLE = re.compile(
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|(TTYPE|TFORM|ZTILE|ZNAME|ZVAL)\d+|CHECKSUM|DATASUM"
    r"|ZIMAGE|ZCMPTYPE|ZQUANTIZ|ZBLANK"
)
_TABLES_NAME = b"EXTNAME = 'COMPRESSED_IMAGE'"
_OF_THE_IMAGE = re.compile(r"Z(SIMPLE|BITPIX|NAXIS\d*|EXTEND|BLOCKED|[PG]COUNT|DATASUM)")
_SHORTENED = {"ZTENSION": "XTENSION", "ZHECKSUM": "CHECKSUM"}


class Summaries:
    """Is shown each new plane in turn, as it is stored."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._keywords = unit, set(map(keyword_of, unit.cards))
        self._ends: list[float] = []
        self._total = self._length = 0

    def add(self, stored: Array) -> None:
        if self._keywords & {"DATAMIN", "DATAMAX"}:
            blank = self._unit.get("BLANK", self._unit.get("ZBLANK"))
            valid = stored[np.isfinite(stored) if stored.dtype.kind == "f" else stored != blank]
            if valid.size:
                self._ends += [float(valid.min()), float(valid.max())]
        if self._keywords & {"ZHECKSUM", "ZDATASUM"}:
            data = bytes(self._length % 4) + stored.tobytes()
            self._total = _sum(data + bytes(-len(data) % 4), self._total)
            self._length += stored.nbytes

    def finish_header(self, cards: list[bytes], start: int, stream: BinaryIO) -> None:
        """Write the header of the stream's last unit again. It gains no card."""
        if self._ends:
            scaling = rescale_of(self._unit.get("BSCALE"), self._unit.get("BZERO"))
            ends = scaling.applied(np.array(self._ends))
            cards = with_number(cards, "DATAMIN", float(ends.min()))
            cards = with_number(cards, "DATAMAX", float(ends.max()))
        if "ZDATASUM" in self._keywords:
            cards = with_values(cards, ZDATASUM=str(self._total))
        if "ZHECKSUM" in self._keywords:
            unpacked = _unpacked(with_values(cards, ZHECKSUM="0" * 16))
            cards = with_values(cards, ZHECKSUM=_checksum(unpacked, self._total))
        if self._keywords & {"CHECKSUM", "DATASUM"}:
            stream.seek(start + len(header_of(cards)))
            total = 0
            while piece := stream.read(256 * RECORD):
                total = _sum(piece, total)
            if "DATASUM" in self._keywords:
                cards = with_values(cards, DATASUM=str(total))
            if "CHECKSUM" in self._keywords:
                zeroed = with_values(cards, CHECKSUM="0" * 16)
                cards = with_values(cards, CHECKSUM=_checksum(zeroed, total))
        stream.seek(start)
        stream.write(header_of(cards))
        stream.seek(0, 2)


def _unpacked(cards: list[bytes]) -> list[bytes]:
    """The cards of a compressed image once it is unpacked. Their order does not change a sum."""
    own = []
    for card in cards:
        keyword = keyword_of(card)
        if _OF_THE_IMAGE.fullmatch(keyword) or keyword in _SHORTENED:
            own.append(_SHORTENED.get(keyword, keyword[1:]).ljust(8).encode() + card[8:])
        elif not (_OF_THE_TABLE.fullmatch(keyword) or card.startswith(_TABLES_NAME)):
            own.append(card)
    return own


def _checksum(cards: list[bytes], data_sum: int) -> str:
    return _as_text(_ALL_ONES - _sum(header_of(cards), data_sum))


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
