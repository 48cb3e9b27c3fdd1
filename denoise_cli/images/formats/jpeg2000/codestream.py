"""The main header of a JPEG 2000 codestream (ISO/IEC 15444-1, annex A)."""

import re
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from denoise_cli.images.contents import UnsupportedError

START, COMMENT = b"\xff\x4f", b"\xff\x64"
_FIRST_TILE, _END = b"\xff\x90", b"\xff\xd9"
_PART_2, _UNREAD_EXTENSIONS = 0x8000, 0x0EFF
_CODERS_NOTE = re.compile(
    rb"..(Created by OpenJPEG|Kakadu-|Kdu-Layer-Info|Creator: JasPer|OpenJPH)", re.S
)
"""These describe a coding that the output will not have."""


class Depth(NamedTuple):
    bits: int
    is_signed: bool

    @classmethod
    def of(cls, code: int) -> "Depth":
        return cls(code % 128 + 1, code >= 128)

    @property
    def code(self) -> int:
        return self.bits - 1 + (128 if self.is_signed else 0)


class Codestream(NamedTuple):
    height: int
    width: int
    depth: Depth
    steps: list[tuple[int, int]]
    """For each component, the pixels from one sample to the next, across and down."""
    comments: list[bytes]


def unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(f"JPEG 2000 with {what} is not supported; convert it to TIFF first")


def one_depth(codes: Sequence[int]) -> Depth:
    if len(set(codes)) > 1:
        raise unsupported("channels of unequal depth")
    return Depth.of(codes[0])


def read_codestream(code: bytes) -> Codestream:
    if _END not in code[-16:]:  # The decoder would make up what is missing.
        raise EOFError("it is cut short")
    (_, size), *others = _segments(code)
    features, right, bottom, left, top = struct.unpack_from(">H4I", size)
    if features & _PART_2 and features & _UNREAD_EXTENSIONS:
        raise unsupported("the extended coding of its Part 2")
    components = list(struct.iter_unpack("3B", size[36:]))
    return Codestream(
        bottom - top,
        right - left,
        one_depth([depth for depth, _, _ in components]),
        [(across, down) for _, across, down in components],
        [body for kind, body in others if kind == COMMENT and not _CODERS_NOTE.match(body)],
    )


def with_comments(code: bytes, comments: Sequence[bytes]) -> bytes:
    end = len(START) + 4 + len(next(_segments(code))[1])
    segments = (COMMENT + (len(each) + 2).to_bytes(2) + each for each in comments)
    return b"".join([code[:end], *segments, code[end:]])


def _segments(code: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(START)
    while (marker := code[at : at + 2]) != _FIRST_TILE:
        if marker[:1] != b"\xff":
            raise ValueError("its header is not JPEG 2000's")
        has_body = not b"\xff\x30" <= marker <= b"\xff\x3f"
        end = at + 2 + (int.from_bytes(code[at + 2 : at + 4]) if has_body else 0)
        yield marker, code[at + 4 : end]
        at = end
