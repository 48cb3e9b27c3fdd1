"""An OpenEXR file's attributes as bytes. The library's bindings cannot write every kind back."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from denoise_cli.images.contents import read_exactly

_MULTIPART, _LONGEST_NAME = 0x1000, 255
_TYPES = ("uint32", "float16", "float32")


class Channel(NamedTuple):
    dtype: str
    is_subsampled: bool


@dataclass(frozen=True)
class Part:
    attributes: dict[bytes, tuple[bytes, bytes]]
    """The type and value of each."""

    def value(self, name: bytes) -> bytes:
        return self.attributes.get(name, (b"", b""))[1]

    @property
    def shape(self) -> tuple[int, int]:
        left, top, right, bottom = struct.unpack("<4i", self.value(b"dataWindow"))
        return bottom - top + 1, right - left + 1

    @property
    def channels(self) -> dict[str, Channel]:
        found, rest = {}, self.value(b"channels")
        while rest[0]:
            name, _, rest = rest.partition(b"\0")
            kind, across, down = struct.unpack_from("<I4xii", rest)
            found[name.decode()], rest = Channel(_TYPES[kind], (across, down) != (1, 1)), rest[16:]
        return found

    def packed(self) -> bytes:
        items = self.attributes.items()
        fields = (b"\0".join([k, kind, struct.pack("<I", len(v)) + v]) for k, (kind, v) in items)
        return b"".join(fields) + b"\0"


@dataclass(frozen=True)
class Front:
    """All that comes before the table of chunks."""

    version: bytes
    parts: list[Part]

    @property
    def is_multipart(self) -> bool:
        return bool(int.from_bytes(self.version[4:], "little") & _MULTIPART)

    def packed(self) -> bytes:
        return (
            self.version + b"".join(each.packed() for each in self.parts) + bytes(self.is_multipart)
        )


def read_front(stream: BinaryIO) -> Front:
    stream.seek(0)
    front = Front(read_exactly(stream, 8), [])
    while attributes := dict(_attributes(stream)):
        front.parts.append(Part(attributes))
        if not front.is_multipart:
            break
    return front


def _attributes(stream: BinaryIO) -> Iterator[tuple[bytes, tuple[bytes, bytes]]]:
    while name := _word(stream):
        kind, size = _word(stream), int.from_bytes(read_exactly(stream, 4), "little")
        yield name, (kind, read_exactly(stream, size))


def _word(stream: BinaryIO) -> bytes:
    word = b""
    while (letter := read_exactly(stream, 1)) != b"\0":
        if len(word := word + letter) > _LONGEST_NAME:
            raise ValueError("its header is not OpenEXR's")
    return word


def read_offsets(stream: BinaryIO) -> list[int]:
    """The table that follows the front. It ends where the first chunk starts."""
    offsets, first = [], np.inf
    while stream.tell() < first:
        offsets.append(int.from_bytes(read_exactly(stream, 8), "little"))
        first = min(first, offsets[-1])
    if first < stream.tell():
        raise EOFError("it was left unfinished")
    return offsets
