"""Change a header's cards, and leave the bytes of the others alone."""

import warnings
from typing import Any

from astropy.io import fits

from denoise_cli.images.formats.fits.units import RECORD, keyword_of


def card_of(keyword: str, value: Any, comment: str = "") -> bytes:
    with warnings.catch_warnings(action="ignore"):  # A comment may have to be cut.
        return bytes(fits.Card(keyword, value, comment).image, "ascii")


def with_values(cards: list[bytes], **values: Any) -> list[bytes]:
    """Each value in the place of its card, or after the rest if it has none."""
    new = {keyword: card_of(keyword, value) for keyword, value in values.items()}
    return [new.pop(keyword_of(card), card) for card in cards] + list(new.values())


def with_number(cards: list[bytes], keyword: str, value: float) -> list[bytes]:
    """A new value in any card of that keyword, which keeps its comment."""

    def renewed(card: bytes) -> bytes:
        comment = "".join(chr(byte) for byte in card.partition(b"/")[2] if 32 <= byte < 127)
        return card_of(keyword, value, comment.strip())

    return [renewed(card) if keyword_of(card) == keyword else card for card in cards]


def header_of(cards: list[bytes]) -> bytes:
    text = b"".join(cards) + b"END"
    return text + b" " * (-len(text) % RECORD)
