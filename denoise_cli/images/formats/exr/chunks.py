"""An OpenEXR file's chunks of pixels.

The library's bindings know no mipmaps and write whole files. So each level of each part is given
to them as a file of its own, and a part that does not change keeps its bytes.
"""

import io
import math
import struct
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple

import OpenEXR

from denoise_cli.images.contents import read_exactly
from denoise_cli.images.formats.exr.header import Front, Part, read_front

Level = tuple[int, int]
"""How often the picture has been halved, down and across."""
FULL_SIZE = (0, 0)
_ROUNDS_UP = 0x10
_NEEDED = (
    *(b"channels", b"compression", b"dataWindow", b"displayWindow", b"lineOrder", b"tiles"),
    *(b"pixelAspectRatio", b"screenWindowCenter", b"screenWindowWidth", b"type"),
)


class Chunk(NamedTuple):
    """Chunks sort in the order of the file's table."""

    level: Level
    place: tuple[int, ...]
    """Its first row, or a tile's row and column."""
    stream: BinaryIO
    start: int
    size: int

    def packed(self) -> bytes:
        numbers = self.place if len(self.place) == 1 else (*self.level, *self.place)[::-1]
        self.stream.seek(self.start)
        return struct.pack(f"<{len(numbers)}i", *numbers) + read_exactly(self.stream, self.size)


def read_chunks(stream: BinaryIO, front: Front) -> list[list[Chunk]]:
    """Each part's, in the order in which they lie. `stream` is at the end of the front."""
    offsets, end = _read_offsets(stream), stream.seek(0, 2)
    found: list[list[Chunk]] = [[] for _ in front.parts]
    for offset in sorted(offsets):
        stream.seek(min(offset, end))
        number = _take(stream, "<I")[0] if front.is_multipart else 0
        part = front.parts[number]
        numbers = _take(stream, "<4i" if part.is_tiled else "<i")[::-1]
        level = (numbers[0], numbers[1]) if part.is_tiled else FULL_SIZE
        start = stream.tell()
        size = sum(_take(stream, "<2Q8x" if part.is_deep else "<I")) + stream.tell() - start
        if start + size > end:
            raise EOFError("it is cut short")
        found[number].append(Chunk(level, numbers[-2:], stream, start, size))
    return found


def _take(stream: BinaryIO, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, read_exactly(stream, struct.calcsize(layout)))


def _read_offsets(stream: BinaryIO) -> list[int]:
    """The table ends where the first chunk starts."""
    offsets: list[int] = []
    first = math.inf
    while stream.tell() < first:
        offsets += _take(stream, "<Q")
        first = min(first, offsets[-1])
    if first < stream.tell():
        raise EOFError("it was left unfinished")
    return offsets


def write_file(front: Front, parts: Sequence[Sequence[Chunk]], stream: BinaryIO) -> None:
    head, table = front.packed(), []
    labels = [struct.pack("<I", at) if front.is_multipart else b"" for at in range(len(parts))]
    position = len(head) + 8 * sum(map(len, parts))
    for label, chunks in zip(labels, parts, strict=True):
        sizes = (len(label) + (4 if len(each.place) == 1 else 16) + each.size for each in chunks)
        *starts, position = accumulate(sizes, initial=position)
        keys = ((each.level, each.place) for each in chunks)
        table += [start for _, start in sorted(zip(keys, starts, strict=True))]
    stream.write(head + struct.pack(f"<{len(table)}Q", *table))
    for label, chunks in zip(labels, parts, strict=True):
        stream.writelines(label + each.packed() for each in chunks)


def levels_of(chunks: Sequence[Chunk]) -> list[Level]:
    return sorted({FULL_SIZE} | {each.level for each in chunks})


def shape_at(part: Part, level: Level) -> tuple[int, int]:
    rounds_up = part.is_tiled and part.value(b"tiles")[8] & _ROUNDS_UP
    height, width = (
        max(1, -(-side >> halvings) if rounds_up else side >> halvings)
        for side, halvings in zip(part.shape, level, strict=True)
    )
    return height, width


def decoded(part: Part, chunks: Sequence[Chunk], level: Level) -> Any:
    """One level, as the library's `File`."""
    left, top = struct.unpack("<2i8x", part.value(b"dataWindow"))
    height, width = shape_at(part, level)
    plain = Part({name: own for name, own in part.attributes.items() if name in _NEEDED})
    window = struct.pack("<4i", left, top, left + width - 1, top + height - 1)
    plain = plain.with_values({b"dataWindow": window, b"tiles": part.value(b"tiles")[:8] + b"\0"})
    own = [each._replace(level=FULL_SIZE) for each in chunks if each.level == level]
    write_file(Front.of_one(plain), [own], alone := io.BytesIO())
    alone.seek(0)
    file = OpenEXR.File(alone, separate_channels=True, num_threads=0)
    if not file.parts:  # The library leaves out a part that it cannot read.
        raise ValueError("its pixels cannot be decoded")
    return file


def encoded(file: Any, compression: Any, level: Level) -> list[Chunk]:
    """The chunks of what `decoded` gave."""
    file.header()["compression"] = compression
    file.write(coded := io.BytesIO())
    (chunks,) = read_chunks(coded, read_front(coded))
    return [each._replace(level=level) for each in chunks]
