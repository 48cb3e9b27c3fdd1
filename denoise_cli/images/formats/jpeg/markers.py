"""A JPEG's marker segments."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

START, END, SCAN, COMMENT = 0xD8, 0xD9, 0xDA, 0xFE
APP0, APP1, APP2, APP13, APP14 = 0xE0, 0xE1, 0xE2, 0xED, 0xEE
JPEG_LS = 0xF7
FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC} | {JPEG_LS}
PROGRESSIVE, LOSSLESS = (0xC2, 0xCA), (0xC3, 0xCB)
SIGNATURE = b"\xff\xd8\xff"
XMP, ICC = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")


class Segment(NamedTuple):
    marker: int
    payload: bytes
    end: int
    """The position after it."""


def segments(data: bytes, position: int = 0) -> Iterator[Segment]:
    """Up to the end of the picture that starts at `position`."""
    while found := _MARKER.search(data, position):
        marker, position = found[0][1], found.end()
        size = 0 if marker in (START, END) else int.from_bytes(data[position : position + 2])
        yield Segment(marker, data[position + 2 : position + size], position + size)
        position += size
        if marker == END:
            return


def frame_of(data: bytes, position: int = 0) -> Segment | None:
    """The segment that states the coding, depth, size and channels."""
    return next((each for each in segments(data, position) if each.marker in FRAMES), None)


def without_metadata(data: bytes, keep: tuple[int, ...]) -> bytes:
    """What follows the start marker, less the application segments that are not in `keep`."""
    parts = []
    for marker, payload, end in segments(data, 2):
        if marker < APP0 or marker in keep:
            parts.append(pack(marker, payload))
        if marker == SCAN:
            parts.append(data[end:])
            break
    return b"".join(parts)


def pack(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload
