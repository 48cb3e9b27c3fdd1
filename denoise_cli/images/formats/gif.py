"""GIF. Frames are written one by one, as Pillow's own writer merges equal ones and holds all."""

import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import BinaryIO

import numpy as np
import PIL.Image
from PIL import GifImagePlugin

from denoise_cli.images.contents import (
    FRAME_SECONDS,
    Contents,
    Header,
    Stack,
    Target,
    check_plausible,
    read_exactly,
)
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened

_CONTROL, _COMMENT, _APPLICATION = b"\xf9", b"\xfe", b"\xff"
_LOOP, _ICC, _XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is stored bare, and this ramp leads a reader that takes it for sub-blocks to the end.
_XMP_RAMP = b"\1" + bytes(range(255, -1, -1)) + b"\0"
_RESTORE_BACKGROUND = 2
_LZW_RATIO = 4096


@dataclass
class _Survey:
    """What the blocks say, read without decoding any frame."""

    durations: list[Fraction] = field(default_factory=list)
    plays: int = 1
    grey: bool = True
    transparent: bool = False
    metadata: Metadata = field(default_factory=lambda: Metadata("gif"))

    def read_palette(self, stream: BinaryIO, flags: int) -> None:
        if flags & 0x80:
            palette = read_exactly(stream, 6 << (flags & 7))
            self.grey &= palette[0::3] == palette[1::3] == palette[2::3]

    def read_extension(self, label: bytes, parts: list[bytes]) -> None:
        metadata, name = self.metadata, parts[0] if parts and label == _APPLICATION else None
        if label == _COMMENT:
            metadata = replace(metadata, comments=(*metadata.comments, b"".join(parts)))
        elif name == _LOOP and len(parts) > 1:
            repeats = int.from_bytes(parts[1][1:3], "little")
            self.plays = repeats + 1 if repeats else 0
        elif name == _ICC:
            metadata = replace(metadata, icc=b"".join(parts[1:]))
        elif name == _XMP:
            metadata = replace(metadata, xmp=_join(parts[1:])[: -len(_XMP_RAMP)])
        else:
            block = Block("GIF extensions", label, _join(parts))
            metadata = replace(metadata, blocks=(*metadata.blocks, block))
        self.metadata = metadata


def _parts(stream: BinaryIO) -> list[bytes]:
    parts = []
    while size := read_exactly(stream, 1)[0]:
        parts.append(read_exactly(stream, size))
    return parts


def _join(parts: list[bytes]) -> bytes:
    return b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def _split(data: bytes) -> list[bytes]:
    return [data[start : start + 255] for start in range(0, len(data), 255)]


def read(opened: Opened) -> Contents:
    stream = opened.stream
    width, height, flags = struct.unpack("<6xHHB2x", read_exactly(stream, 13))
    survey, delay = _Survey(), 0
    survey.read_palette(stream, flags)
    ends_on_frame = False
    while (introducer := stream.read(1)) != b";":
        if not introducer:
            if not ends_on_frame:
                raise EOFError("it is cut short")
            more = "; if it had more frames, they are lost" * (len(survey.durations) > 1)
            survey.metadata = replace(
                survey.metadata, warnings=(f"its end marker is missing{more}",)
            )
            break
        ends_on_frame = introducer == b","
        if introducer == b",":
            left, top, across, down, flags = struct.unpack("<4HB", read_exactly(stream, 9))
            width, height = max(width, left + across), max(height, top + down)
            survey.read_palette(stream, flags)
            read_exactly(stream, 1)
            check_plausible(across * down, sum(map(len, _parts(stream))), _LZW_RATIO)
            survey.durations.append(Fraction(delay, 100))
            delay = 0
        elif introducer == b"!":
            label, parts = read_exactly(stream, 1), _parts(stream)
            if label == _CONTROL:
                flags, delay = struct.unpack_from("<BH", parts[0])
                survey.transparent |= bool(flags & 1)
            else:
                survey.read_extension(label, parts)
    count = len(survey.durations)
    mode = ("L" if survey.grey else "RGB") + "A" * survey.transparent

    def decode(indices: Sequence[int]) -> Iterator[Image]:
        stream.seek(0)
        with GifImagePlugin.GifImageFile(io.BytesIO(stream.read() + b";")) as animation:
            for index in indices:
                animation.seek(index)
                if animation.size != (width, height):
                    raise ValueError("a frame lies outside the picture")
                pixels = np.array(animation.convert("RGBA").convert(mode))
                image = Image.from_picture(pixels, survey.metadata)
                yield replace(image, duration=survey.durations[index])

    stack = Stack((count,), plays=survey.plays) if count > 1 else Stack()
    return Contents([Header(height, width, len(mode))] * count, decode, stack)


def write(planes: Iterator[Image], target: Target) -> None:
    stream, animated = target.stream, len(target.headers) > 1
    for index, image in enumerate(planes):
        if index == 0:
            height, width = image.pixels.shape[:2]
            stream.write(struct.pack("<6sHHBBB", b"GIF89a", width, height, 0x70, 0, 0))
            stream.writelines(_extensions(image.metadata, target.stack.plays if animated else 1))
        frame, transparent = _indexed(image, target)
        seconds = FRAME_SECONDS * animated if image.duration is None else image.duration
        if (seconds * 100).denominator != 1:
            target.warn("frame times were rounded to GIF's hundredths of a second")
        flags = _RESTORE_BACKGROUND << 2 | 1 if image.extras else 0
        control = struct.pack("<BHB", flags, min(round(seconds * 100), 65535), transparent)
        stream.write(b"!" + _CONTROL + _join([control]))
        stream.writelines(GifImagePlugin.getdata(frame, include_color_table=True))
    stream.write(b";")


def _extensions(metadata: Metadata, plays: int | None) -> Iterator[bytes]:
    if plays != 1:
        repeats = min(plays - 1, 65535) if plays else 0
        yield b"!" + _APPLICATION + _join([_LOOP, struct.pack("<BH", 1, repeats)])
    if metadata.icc:
        yield b"!" + _APPLICATION + _join([_ICC, *_split(metadata.icc)])
    if metadata.xmp:
        yield b"!" + _APPLICATION + b"\x0b" + _XMP + metadata.xmp.replace(b"\0", b"") + _XMP_RAMP
    yield from (b"!" + _COMMENT + _join(_split(comment)) for comment in metadata.comments)
    yield from (b"!" + block.key + block.data for block in metadata.blocks_for("gif"))


def _indexed(image: Image, target: Target) -> tuple[PIL.Image.Image, int]:
    """The frame with a palette, exact if its colours fit, and the index that is transparent."""
    colour = np.broadcast_to(np.atleast_3d(image.colour), (*image.pixels.shape[:2], 3)).copy()
    hidden = np.zeros(colour.shape[:2], bool)
    if image.extras:
        alpha = image.pixels[..., -1]
        hidden = alpha < 128
        colour[hidden] = colour[~hidden][0] if not hidden.all() else 0
        if ((alpha > 0) & (alpha < 255)).any():
            target.drop("partial transparency")
    room = 256 - len(image.extras)
    packed = colour.astype(np.uint32) @ np.array([1, 1 << 8, 1 << 16], np.uint32)
    colours, inverse = np.unique(packed, return_inverse=True)
    if len(colours) <= room:
        indices = inverse.reshape(packed.shape).astype(np.uint8)
        palette = colours.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    else:
        target.lossy = True
        target.warn("colours were reduced to GIF's 256 a frame; --to png keeps them all")
        reduced = PIL.Image.fromarray(colour).quantize(room)
        indices, palette = np.array(reduced), bytes(reduced.getpalette() or ())[: 3 * room]
    transparent = len(palette) // 3 if image.extras else 0
    indices[hidden] = transparent
    frame = PIL.Image.fromarray(indices)
    frame.putpalette(palette + bytes(3 * len(image.extras)))
    return frame, transparent
