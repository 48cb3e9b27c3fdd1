"""An OpenEXR file's attributes as bytes. The library's bindings cannot write every kind back."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from denoise_cli.images.contents import UnsupportedError, read_exactly

_VERSION, _TILED, _LONG_NAMES, _DEEP, _MULTIPART = 2, 0x200, 0x400, 0x800, 0x1000
_MAGIC, _LONGEST_NAME = b"v/1\x01", 255
_PART_TYPES = ("", "scanlineimage", "tiledimage", "deepscanline", "deeptile")
_TYPES = ("uint32", "float16", "float32")


class Channel(NamedTuple):
    dtype: str
    steps: tuple[int, int]
    """The pixels from one sample to the next, down and across."""


@dataclass(frozen=True)
class Part:
    attributes: dict[bytes, tuple[bytes, bytes]]
    """The type and value of each."""

    def value(self, name: bytes) -> bytes:
        return self.attributes.get(name, (b"", b""))[1]

    def text(self, name: bytes) -> str:
        return self.value(name).decode(errors="replace")

    def with_values(self, values: dict[bytes, bytes]) -> "Part":
        """Only the attributes that it has are changed."""
        items = self.attributes.items()
        return Part({name: (kind, values.get(name, own)) for name, (kind, own) in items})

    @property
    def is_deep(self) -> bool:
        return self.text(b"type").startswith("deep")

    @property
    def is_tiled(self) -> bool:
        stated = self.text(b"type")
        return "tile" in stated if stated else b"tiles" in self.attributes

    @property
    def views(self) -> list[str]:
        """Those that its channels' names may mention. The first is the default."""
        found, rest = [], self.value(b"multiView")
        while rest:
            end = 4 + int.from_bytes(rest[:4], "little")
            found.append(rest[4:end].decode(errors="replace"))
            rest = rest[end:]
        return found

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
            if kind >= len(_TYPES):
                raise unsupported(f"sample type {kind}")
            found[name.decode()], rest = Channel(_TYPES[kind], (down, across)), rest[16:]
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

    @classmethod
    def of_one(cls, part: Part) -> "Front":
        flags = _VERSION | _LONG_NAMES | (_TILED if part.is_tiled else 0)
        return cls(_MAGIC + flags.to_bytes(4, "little"), [part])

    @property
    def flags(self) -> int:
        return int.from_bytes(self.version[4:], "little")

    @property
    def is_multipart(self) -> bool:
        return bool(self.flags & _MULTIPART)

    def packed(self) -> bytes:
        return (
            self.version + b"".join(each.packed() for each in self.parts) + bytes(self.is_multipart)
        )


def unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(f"OpenEXR {what} is not supported; save it again as plain RGB with ZIP")


def read_front(stream: BinaryIO) -> Front:
    stream.seek(0)
    front = Front(read_exactly(stream, 8), [])
    if not front.version.startswith(_MAGIC):
        raise ValueError("its header is not OpenEXR's")
    if front.flags & ~(_TILED | _LONG_NAMES | _DEEP | _MULTIPART) != _VERSION:
        raise unsupported(f"version {front.flags:#x}")
    while attributes := dict(_attributes(stream)):
        front.parts.append(part := Part(attributes))
        if part.text(b"type") not in _PART_TYPES:
            raise unsupported(f"part type {part.text(b'type')!r}")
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
