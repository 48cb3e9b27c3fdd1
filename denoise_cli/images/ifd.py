"""TIFF tag directories, as found in TIFF files and in EXIF, read and written byte for byte.

tifffile decodes tags into Python values and cannot write EXIF or GPS directories; to keep every
tag as it was, they are carried here as raw bytes.
"""

import math
import struct
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import BinaryIO, NamedTuple, TypeAlias

from denoise_cli.images.contents import read_exactly

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 13, 16, 18
SIGNED_RATIONAL, DOUBLE = 10, 12
_CODES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii"}
_CODES |= {11: "f", 12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}  # The last is UTF-8.
# The tags that point to the EXIF, GPS and interoperability directories.
_NESTED = (34665, 34853, 40965)
# Added to the code of a tag that is there twice, as descriptions are in files from microscopes.
REPEAT = 1 << 16
_MOST_SHARING = 4


class Tag(NamedTuple):
    type: int
    data: bytes


class Place(NamedTuple):
    """Where a tag lies in its file. A short value lies within the entry."""

    entry: int
    value: range


Directory: TypeAlias = dict[int, "Tag | Directory"]


@dataclass(frozen=True)
class Dialect:
    """A file's byte order, `<` or `>`, and whether it is a BigTIFF."""

    order: str = "<"
    big: bool = False

    @property
    def offset_type(self) -> int:
        return LONG8 if self.big else LONG

    @property
    def _offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def tag(self, type: int, *values: int) -> Tag:
        return Tag(type, struct.pack(f"{self.order}{len(values)}{_CODES[type][0]}", *values))

    def numbers(self, tag: "Tag | Directory | None") -> tuple[int, ...]:
        if not isinstance(tag, Tag):
            return ()
        return tuple(v for (v,) in struct.iter_unpack(self.order + _CODES[tag.type][0], tag.data))

    def reals(self, tag: "Tag | Directory | None") -> tuple[float, ...]:
        """Like `numbers`, with fractions divided out. 0/0, which means unknown, gives NaN."""
        parts = self.numbers(tag)
        if isinstance(tag, Tag) and tag.type in (RATIONAL, SIGNED_RATIONAL):
            pairs = zip(parts[::2], parts[1::2], strict=True)
            return tuple(above / below if below else math.nan for above, below in pairs)
        return parts

    def real_tag(self, type: int, *values: float) -> Tag:
        if type not in (RATIONAL, SIGNED_RATIONAL):
            return Tag(type, struct.pack(f"{self.order}{len(values)}{_CODES[type]}", *values))
        exact = (Fraction(float(each)).limit_denominator(100_000) for each in values)
        return self.tag(type, *(part for each in exact for part in each.as_integer_ratio()))

    def header(self, first: int) -> bytes:
        version = self.tag(SHORT, 43, 8, 0) if self.big else self.tag(SHORT, 42)
        return (b"II" if self.order == "<" else b"MM") + version.data + self._offset.pack(first)

    def read(self, stream: BinaryIO, offset: int, unreadable: list[int]) -> tuple[Directory, int]:
        """The directory at `offset` and the next one's offset. Bad tags go to `unreadable`."""
        # Tags may share bytes or point at each other, but must not multiply the file.
        room, seen = _MOST_SHARING * stream.seek(0, 2), set[int]()
        entry, pointer = self._entry, self._offset

        def take(size: int) -> bytes:
            nonlocal room
            if size > room:
                raise EOFError("it is cut short")
            data = read_exactly(stream, size)
            room -= size
            return data

        def directory_at(offset: int, depth: int) -> tuple[Directory, int]:
            if offset in seen:
                raise ValueError("a directory holds itself")
            seen.add(offset)
            stream.seek(offset)
            (count,) = self._count.unpack(take(self._count.size))
            table = take(count * entry.size)
            (following,) = pointer.unpack(stream.read(pointer.size).ljust(pointer.size, b"\0"))
            directory: Directory = {}
            repeats = Counter[int]()
            for code, type, length, value in entry.iter_unpack(table):
                try:
                    size = length * struct.calcsize("<" + _CODES[type])
                    if size > pointer.size:
                        stream.seek(pointer.unpack(value)[0])
                        value = take(size)
                    tag = Tag(type, value[:size])
                    if code in _NESTED and depth < 2:
                        directory[code] = directory_at(self.numbers(tag)[0], depth + 1)[0]
                    else:
                        directory[code + REPEAT * repeats[code]] = tag
                        repeats[code] += 1
                except (LookupError, EOFError, OSError, OverflowError, TypeError, ValueError):
                    unreadable.append(code)
            return directory, following

        return directory_at(offset, 0)

    def places(self, data: bytes | bytearray, offset: int) -> tuple[range, dict[int, Place]]:
        """The bytes that the table of the directory at `offset` takes, and those of its tags."""
        entry, pointer, first = self._entry, self._offset, offset + self._count.size
        end = first + self._count.unpack_from(data, offset)[0] * entry.size
        found = {}
        for at in range(first, end, entry.size):
            code, type, length, value = entry.unpack_from(data, at)
            size = length * struct.calcsize("<" + _CODES.get(type, ""))
            is_inline = size <= pointer.size
            start = at + entry.size - pointer.size if is_inline else pointer.unpack(value)[0]
            found[code] = Place(at, range(start, start + size))
        return range(offset, end + pointer.size), found

    def rewrite(self, file: bytearray, place: Place, count: int, value: bytes) -> None:
        """Give an entry another count, and another short value or offset."""
        code, type, *_ = self._entry.unpack_from(file, place.entry)
        self._entry.pack_into(file, place.entry, code, type, count, value)

    def pack(self, directory: Directory, offset: int, following: int = 0) -> bytes:
        """The bytes of a directory and its values, to be placed at the even `offset`."""
        entry, pointer = self._entry, self._offset
        start = offset + self._count.size + len(directory) * entry.size + pointer.size
        table, values = bytearray(self._count.pack(len(directory))), bytearray()
        for code in sorted(directory, key=lambda code: (code % REPEAT, code)):
            tag, here = directory[code], start + len(values)
            if isinstance(tag, dict):
                values += self.pack(tag, here)
                tag = self.tag(self.offset_type, here)
            value = tag.data
            if len(value) > pointer.size:
                values += value + bytes(len(value) % 2)
                value = pointer.pack(here)
            count = len(tag.data) // struct.calcsize("<" + _CODES[tag.type])
            table += entry.pack(code % REPEAT, tag.type, count, value)
        return bytes(table + pointer.pack(following) + values)


def read_header(stream: BinaryIO) -> tuple[Dialect, int]:
    """A file's dialect, and the offset of its first directory."""
    stream.seek(0)
    start = stream.read(16)
    order = {b"II": "<", b"MM": ">"}[start[:2]]
    big = struct.unpack_from(order + "H", start, 2)[0] == 43
    (first,) = struct.unpack_from(order + ("8xQ" if big else "4xI"), start)
    return Dialect(order, big), first


def text_of(directory: Directory, code: int) -> bytes:
    tag = directory.get(code)
    return tag.data.rstrip(b"\0") if isinstance(tag, Tag) else b""


def bytes_of(directory: Directory, code: int) -> bytes | None:
    tag = directory.get(code)
    return tag.data if isinstance(tag, Tag) else None


def text_tag(text: bytes) -> Tag:
    return Tag(ASCII, text + b"\0")
