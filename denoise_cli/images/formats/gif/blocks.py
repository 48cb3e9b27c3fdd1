"""GIF's extension blocks, and the chains of sub-blocks that hold all its data."""

from dataclasses import dataclass
from typing import BinaryIO

from denoise_cli.images.contents import read_exactly

TEXT, CONTROL, COMMENT, APPLICATION = b"\x01", b"\xf9", b"\xfe", b"\xff"
LOOP, ICC, XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is stored bare, and this ramp leads a reader that takes it for sub-blocks to the end.
XMP_RAMP = b"\1" + bytes(range(255, -1, -1)) + b"\0"
TRAILER = b"trailer"
HAS_TABLE, INTERLACED, TRANSPARENT, WAITS_FOR_USER = 0x80, 0x40, 1, 2


@dataclass(frozen=True)
class Storage:
    table: bytes = b""
    """The global one, in which `background` is an index."""
    background: int = 0
    aspect: int = 0
    waits_for_user: bool = False


def read_parts(stream: BinaryIO) -> list[bytes]:
    parts = []
    while size := read_exactly(stream, 1)[0]:
        parts.append(read_exactly(stream, size))
    return parts


def join(parts: list[bytes]) -> bytes:
    return b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def split(data: bytes) -> list[bytes]:
    return [data[start : start + 255] for start in range(0, len(data), 255)]
