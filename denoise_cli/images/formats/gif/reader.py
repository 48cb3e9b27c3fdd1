"""Survey a GIF's blocks. Pillow composes its frames."""

import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from PIL.GifImagePlugin import GifImageFile

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import (
    Contents,
    Header,
    Stack,
    UnsupportedError,
    check_plausible,
    read_exactly,
)
from denoise_cli.images.formats.gif import blocks as gif
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.palette import Palette

_LZW_RATIO = 4096
_SCREEN = struct.Struct("<6sHHBBB")


@dataclass(frozen=True)
class _Frame:
    box: tuple[int, ...]
    """Left, top, width and height."""
    flags: int
    table: bytes
    coded: slice
    control: tuple[int, ...]
    """Flags, hundredths of a second, and the transparent index."""

    @property
    def key(self) -> int | None:
        return self.control[2] if self.control[0] & gif.TRANSPARENT else None


def read(opened: Opened) -> Contents:
    return _Reader(opened.stream.read()).contents()


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.stream = data, io.BytesIO(data)
        _, self.width, self.height, flags, background, aspect = _SCREEN.unpack(
            read_exactly(self.stream, _SCREEN.size)
        )
        self.storage = gif.Storage(self._table(flags), background, aspect)
        self.frames: list[_Frame] = []
        self.plays, self.loop = 1, b""
        self.metadata = Metadata("gif")
        if aspect not in (0, 49):  # Both mean square.
            self._carry(Block("pixel aspect ratio"))
        self._survey()
        self.has_one_table = len({frame.table for frame in self.frames}) == 1

    def _table(self, flags: int) -> bytes:
        return read_exactly(self.stream, 6 << (flags & 7)) if flags & gif.HAS_TABLE else b""

    def _carry(self, block: Block) -> None:
        self.metadata = replace(self.metadata, blocks=(*self.metadata.blocks, block))

    def _survey(self) -> None:
        stream, control, ends_on_frame = self.stream, (0, 0, 0), False
        while (introducer := stream.read(1)) != b";":
            if not introducer:
                if not ends_on_frame:
                    raise EOFError("it is cut short")
                more = "; if it had more frames, they are lost" if len(self.frames) > 1 else ""
                warning = f"its end marker is missing{more}"
                self.metadata = replace(self.metadata, warnings=(warning,))
                break
            ends_on_frame = introducer == b","
            if introducer == b",":
                self._read_frame(control)
                control = (0, 0, 0)
            elif introducer == b"!":
                label, parts = read_exactly(stream, 1), gif.read_parts(stream)
                if label == gif.CONTROL:
                    control = struct.unpack_from("<BHB", parts[0])
                else:
                    self._read_extension(label, parts)
        if (trailer := stream.read()).strip(b"\0;"):
            self._carry(Block("data after the picture", gif.TRAILER, trailer))
        if self.loop and len(self.frames) == 1:
            self._carry(Block("", gif.APPLICATION, self.loop))

    def _read_frame(self, control: tuple[int, ...]) -> None:
        stream = self.stream
        left, top, across, down, flags = struct.unpack("<4HB", read_exactly(stream, 9))
        self.width, self.height = max(self.width, left + across), max(self.height, top + down)
        table, start = self._table(flags) or self.storage.table, stream.tell()
        read_exactly(stream, 1)
        check_plausible(across * down, sum(map(len, gif.read_parts(stream))), _LZW_RATIO)
        coded = slice(start, stream.tell())
        self.frames.append(_Frame((left, top, across, down), flags, table, coded, control))

    def _read_extension(self, label: bytes, parts: list[bytes]) -> None:
        metadata, name = self.metadata, parts[0] if parts and label == gif.APPLICATION else None
        if label == gif.TEXT:
            raise UnsupportedError("GIF's plain text frames are not supported; save it as a PNG")
        if label == gif.COMMENT:
            self.metadata = replace(metadata, comments=(*metadata.comments, b"".join(parts)))
        elif name == gif.LOOP and len(parts) > 1 and parts[1][0] == 1:
            repeats = int.from_bytes(parts[1][1:3], "little")
            self.plays, self.loop = repeats + 1 if repeats else 0, gif.join(parts)
        elif name == gif.ICC and metadata.icc is None:
            self.metadata = replace(metadata, icc=b"".join(parts[1:]))
        elif name == gif.XMP and metadata.xmp is None and gif.join(parts).endswith(gif.XMP_RAMP):
            self.metadata = replace(metadata, xmp=gif.join(parts[1:])[: -len(gif.XMP_RAMP)])
        else:
            self._carry(Block("GIF extensions", label, gif.join(parts)))

    def contents(self) -> Contents:
        count = len(self.frames)
        is_grey = all(f.table[0::3] == f.table[1::3] == f.table[2::3] for f in self.frames)
        mode = "L" if is_grey else "RGB"
        if any(frame.key is not None for frame in self.frames):
            mode += "A"
        stack = Stack((count,), plays=self.plays) if count > 1 else Stack()
        headers = [Header(self.height, self.width, len(mode))] * count
        return Contents(headers, lambda indices: self._composed(indices, mode), stack)

    def _composed(self, indices: Sequence[int], mode: str) -> Iterator[Image]:
        # The screen grows to hold a frame that lies beyond it.
        whole = self.data[:6] + struct.pack("<HH", self.width, self.height) + self.data[10:] + b";"
        # The last index drawn at each place. It tells apart entries of one colour.
        drawn, wanted = np.zeros((self.height, self.width), np.uint8), set(indices)
        with GifImageFile(io.BytesIO(whole)) as animation:
            for index, frame in enumerate(self.frames[: max(indices, default=-1) + 1]):
                left, top, across, down = frame.box
                own = self._indices(frame)
                covers = own != frame.key if index else True
                np.copyto(drawn[top : top + down, left : left + across], own, where=covers)
                if index not in wanted:
                    continue
                animation.seek(index)
                pixels = np.array(animation.convert("RGBA").convert(mode))
                storage = replace(
                    self.storage, waits_for_user=bool(frame.control[0] & gif.WAITS_FOR_USER)
                )
                image = Image.from_picture(pixels, replace(self.metadata, storage=storage))
                image = image.with_palette(self._palette(frame, drawn.copy(), mode.endswith("A")))
                yield replace(image, duration=Fraction(frame.control[1], 100))

    def _indices(self, frame: _Frame) -> Array:
        """Pillow gives indices only for a first frame, so this one is made a file of its own."""
        size = frame.box[2:]
        alone = _SCREEN.pack(b"GIF89a", *size, 0, 0, 0)
        alone += struct.pack("<c4HB", b",", 0, 0, *size, frame.flags & gif.INTERLACED)
        with GifImageFile(io.BytesIO(alone + self.data[frame.coded] + b";")) as picture:
            return np.array(picture)

    def _palette(self, frame: _Frame, indices: Array, has_alpha: bool) -> Palette | None:
        if not frame.table:
            return None
        colours = np.frombuffer(frame.table, np.uint8).reshape(-1, 3)
        opacity = np.where(np.arange(256) == frame.key, 0, 255) if has_alpha else None
        palette = Palette.of(indices, colours, opacity)
        # An index that changes its colour from frame to frame stands for no class.
        return palette if self.has_one_table else replace(palette, holds_classes=False)
