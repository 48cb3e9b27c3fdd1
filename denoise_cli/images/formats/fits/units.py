"""A FITS file's header and data units (HDUs), found without trusting any size that they state."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

from astropy.io import fits

from denoise_cli.images.contents import UnsupportedError, read_exactly

RECORD, CARD = 2880, 80
TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MOST_AXES = 999


def keyword_of(card: bytes) -> str:
    return card[:8].decode("latin-1").rstrip().upper()


@dataclass(frozen=True)
class Unit:
    number: int
    cards: list[bytes]
    """As they are stored, without END."""
    start: int
    data_start: int

    def get(self, keyword: str, default: Any = None) -> Any:
        """A card that bends the standard too far to be read counts as absent."""
        for card in self.cards:
            if keyword_of(card) == keyword:
                with suppress(Exception), warnings.catch_warnings(action="ignore"):
                    text = "".join(chr(byte) if 32 <= byte < 127 else " " for byte in card)
                    value = fits.Card.fromstring(text).value
                    return default if isinstance(value, fits.card.Undefined) else value
        return default

    def sizes(self, prefix: str = "") -> tuple[int, ...]:
        """Of the axes, slowest first. With the prefix Z, those of a compressed picture."""
        count = self.get(f"{prefix}NAXIS")
        if not (isinstance(count, int) and 0 <= count <= _MOST_AXES):
            raise ValueError(f"its header gives it {count} axes")
        sizes = tuple(self.get(f"{prefix}NAXIS{axis}") for axis in range(count, 0, -1))
        if not all(isinstance(size, int) and size >= 0 for size in sizes):
            raise ValueError("its header lacks an axis's size")
        return sizes

    @property
    def data_size(self) -> int:
        sizes = self.sizes()
        if self.get("GROUPS") and sizes[-1:] == (0,):  # Random groups have no first axis.
            sizes = sizes[:-1]
        samples = self.get("GCOUNT", 1) * (self.get("PCOUNT", 0) + math.prod(sizes)) if sizes else 0
        if not isinstance(bitpix := self.get("BITPIX"), int) or samples < 0:
            raise ValueError("its header gives an impossible size")
        if samples and bitpix not in TYPES:
            raise UnsupportedError(f"BITPIX {bitpix} is not supported; save it as standard FITS")
        return int(abs(bitpix) // 8 * samples)

    @property
    def end(self) -> int:
        return self.data_start + -(-self.data_size // RECORD) * RECORD

    @property
    def is_compressed(self) -> bool:
        return self.get("XTENSION") == "BINTABLE" and self.get("ZIMAGE") is True

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the image that it holds; empty if it holds none."""
        if self.get("XTENSION", "IMAGE") not in ("IMAGE", "IUEIMAGE") and not self.is_compressed:
            return ()
        sizes = self.sizes("Z" if self.is_compressed else "")
        return sizes if len(sizes) > 1 and all(sizes) else ()

    @property
    def bitpix(self) -> int:
        return int(self.get("ZBITPIX" if self.is_compressed else "BITPIX"))

    @property
    def sign_bit(self) -> int:
        """FITS has no unsigned types, and shifts them by BZERO: that flips this bit. Or else 0."""
        bit = 1 << max(self.bitpix - 1, 0)
        return (
            bit if self.bitpix > 8 and (self.get("BZERO"), self.get("BSCALE", 1)) == (bit, 1) else 0
        )


def units_in(stream: BinaryIO) -> Iterator[Unit]:
    size, start, number = stream.seek(0, 2), 0, 0
    while True:
        stream.seek(start)
        unit = Unit(number, list(_cards(stream)), start, stream.tell())
        # Some writers leave out the last record's padding.
        if unit.data_start + unit.data_size > size:
            raise EOFError("it is cut short")
        start, number = unit.end, number + 1
        yield unit
        stream.seek(start)
        if not ((following := stream.read(8)) and b"XTENSION".startswith(following)):
            return


def _cards(stream: BinaryIO) -> Iterator[bytes]:
    while True:
        record = read_exactly(stream, RECORD)
        for at in range(0, RECORD, CARD):
            if record[at : at + 8].rstrip(b" \0") == b"END":
                return
            yield record[at : at + CARD]
