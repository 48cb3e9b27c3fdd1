"""Tell a file's format from its name or its first bytes."""

import re
import zlib
from contextlib import suppress
from pathlib import PurePath

from denoise_cli.images.formats.format import Format
from denoise_cli.images.formats.registry import FORMATS

SIGNATURE_BYTES = 1024
"""How much of a file's start is enough for every signature."""
GZIP = b"\x1f\x8b\x08"
_BY_SUFFIX = {suffix: format for format in FORMATS.values() for suffix in format.suffixes}


def suffix_of(name: str | PurePath) -> str:
    """The suffix in lower case: the last two, as in `.nii.gz`, if together they name a format."""
    both = "".join(PurePath(name).suffixes[-2:]).lower()
    return both if both in _BY_SUFFIX else PurePath(name).suffix.lower()


def format_of_name(name: str | PurePath) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(name))


def format_of_content(start: bytes, name: str = "") -> Format | None:
    """By the first bytes, or by name where those are ambiguous: raw files begin as TIFFs do."""
    named, candidates = format_of_name(name), list(FORMATS.values())
    if start.startswith(GZIP):
        candidates = [each for each in candidates if each.suffixes[-1].endswith(".gz")]
        with suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, SIGNATURE_BYTES)
    matching = [
        each for each in candidates if each.signature and re.match(each.signature, start, re.S)
    ]
    if named and (
        named in matching or (named.signature is None and matching in ([], [FORMATS["tiff"]]))
    ):
        return named
    if matching:
        return matching[0]
    # A library may know an old variant with no signature, and otherwise says what is wrong.
    return named if named and named.library else None
