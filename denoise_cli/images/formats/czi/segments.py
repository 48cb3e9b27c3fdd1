"""The parts of a CZI that its library does not hand on: attachments, and each tile's tags."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Self

from denoise_cli.images.contents import read_exactly
from denoise_cli.images.microscope import Record
from denoise_cli.images.opened import Opened

# Each starts with the 32 bytes that name its segment and give its size.
_FILE = struct.Struct("<32x48xiqq4xq")
_COUNT = struct.Struct("<32xi")
_TILE = struct.Struct("<32xiiq")
_TILE_ENTRY = struct.Struct("<6xqi10xi")
_DIMENSION = struct.Struct("<4si12x")
_ATTACHMENT_ENTRY = struct.Struct("<12xq20x8s80s")
_DIRECTORY_HEAD, _USUAL_HEAD = 160, 288


def _unpacked(layout: struct.Struct, stream: BinaryIO, start: int) -> tuple[int, ...]:
    stream.seek(start)
    return layout.unpack(read_exactly(stream, layout.size))


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")


@dataclass(frozen=True)
class _Tile:
    start: int
    part: int
    place: str
    entry_size: int


@dataclass(frozen=True)
class Segments:
    stream: BinaryIO
    part: int
    """Which file this is, of a document that was split."""
    directory: int
    metadata: int
    attachments: int

    @classmethod
    def of(cls, stream: BinaryIO) -> Self:
        return cls(stream, *_unpacked(_FILE, stream, 0))

    @property
    def is_split(self) -> bool:
        return bool(self.part) or any(tile.part for tile in self._tiles())

    def _tiles(self) -> list[_Tile]:
        stream, tiles = self.stream, []
        (count,) = _unpacked(_COUNT, stream, self.directory)
        stream.seek(self.directory + _DIRECTORY_HEAD)
        for _ in range(count):
            start, part, axes = _TILE_ENTRY.unpack(read_exactly(stream, _TILE_ENTRY.size))
            data = read_exactly(stream, axes * _DIMENSION.size)
            place = " ".join(f"{_text(axis)}={at}" for axis, at in _DIMENSION.iter_unpack(data))
            tiles.append(_Tile(start, part, place, _TILE_ENTRY.size + len(data)))
        return tiles

    def xml(self) -> Iterator[Record]:
        if self.metadata:
            (size,) = _unpacked(_COUNT, self.stream, self.metadata)
            yield self._text_record("XML", self.metadata + _USUAL_HEAD, size)

    def attached(self) -> Iterator[Record]:
        """Time stamps, events, look-up tables, the thumbnail and a slide's label."""
        if not self.attachments:
            return
        (count,) = _unpacked(_COUNT, self.stream, self.attachments)
        self.stream.seek(self.attachments + _USUAL_HEAD)
        entries = read_exactly(self.stream, count * _ATTACHMENT_ENTRY.size)
        for number, (start, kind, name) in enumerate(_ATTACHMENT_ENTRY.iter_unpack(entries)):
            (size,) = _unpacked(_COUNT, self.stream, start)
            label = f"attachment {number}: {_text(name)}.{_text(kind)}"
            yield Record.at(label, self.stream, start + _USUAL_HEAD, size)

    def of_tiles(self) -> Iterator[Record]:
        """Their times and stage positions, and their masks."""
        for number, tile in enumerate(self._tiles()):
            tags, attached, samples = _unpacked(_TILE, self.stream, tile.start)
            start = tile.start + max(_USUAL_HEAD, _TILE.size + tile.entry_size)
            name = f"tile {number}: {tile.place}"
            if tags:
                yield self._text_record(name, start, tags)
            if attached:
                yield Record.at(f"{name}, attached", self.stream, start + tags + samples, attached)

    def _text_record(self, name: str, start: int, size: int) -> Record:
        def read() -> str | bytes:
            self.stream.seek(start)
            data = read_exactly(self.stream, size)
            try:
                return data.decode()
            except UnicodeDecodeError:
                return data

        return Record(name, size, read)


def records(opened: Opened) -> Iterator[Record]:
    segments = Segments.of(opened.stream)
    yield from segments.xml()
    yield from segments.of_tiles()
    yield from segments.attached()
