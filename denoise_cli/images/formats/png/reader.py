"""Decode a PNG, and compose the frames of an animated one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.images.contents import (
    Contents,
    Header,
    Stack,
    UnsupportedError,
    check_plausible,
)
from denoise_cli.images.facts import Role
from denoise_cli.images.formats.png import chunks as png
from denoise_cli.images.image import Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.samples import Array, to_type

_CHANNELS = {png.GREY: 1, png.RGB: 3, png.PALETTE: 3, png.GREY_ALPHA: 2, png.RGBA: 4}
_CLEAR, _RESTORE = 1, 2
_DEFLATE_RATIO = 1040
_NO_END = "its end marker is missing, though every pixel is there"


@dataclass
class _Frame:
    width: int
    height: int
    left: int = 0
    top: int = 0
    duration: Fraction | None = None
    disposal: int = 0
    blends: bool = False
    data: list[png.Chunk] = field(default_factory=list)


def read(opened: Opened) -> Contents:
    return _Reader(opened.stream).contents()


class _Reader:
    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.chunks = list(png.walk(stream))
        self.by_kind = {chunk.kind: chunk for chunk in self.chunks}
        if b"IDAT" not in self.by_kind:
            raise EOFError("it is cut short")
        self.lacks_end = self.chunks[-1].start + self.chunks[-1].size + 4 == stream.seek(0, 2)
        if self.chunks[0].kind != b"IHDR":
            raise ValueError("it does not start with a header")
        self.fields = png.IHDR.unpack(self.chunks[0].read(stream))
        self.width, self.height, self.depth, self.colour_type = self.fields[:4]

    def contents(self) -> Contents:
        channels = _CHANNELS[self.colour_type] + (b"tRNS" in self.by_kind)
        header = Header(self.height, self.width, channels, max(self.depth // 8, 1))
        if b"acTL" not in self.by_kind:
            return Contents.single(header, self._still)
        control = self.by_kind[b"acTL"].read(self.stream)
        frames = self._frames()
        shown = sum(frame.duration is not None for frame in frames)
        if shown != int.from_bytes(control[:4]):
            raise ValueError("frames are missing")
        cover = replace(header, role=Role.PREVIEW)
        return Contents(
            [cover if frame.duration is None else header for frame in frames],
            lambda indices: self._composed(frames, indices),
            Stack((shown,), plays=int.from_bytes(control[4:])),
        )

    def _metadata(self) -> Metadata:
        metadata = png.read_metadata(self.stream, self.chunks, self.depth, self.colour_type)
        return replace(metadata, warnings=(_NO_END,) * self.lacks_end)

    def _still(self) -> Image:
        metadata = self._metadata()
        coded = [chunk for chunk in self.chunks if chunk.kind == b"IDAT"]
        bits = self.width * self.height * self.depth
        check_plausible(bits // 8, sum(chunk.size for chunk in coded), _DEFLATE_RATIO)
        if max(self.width, self.height) > png.LIBPNG_SIDE:
            return self._very_long(b"".join(chunk.read(self.stream) for chunk in coded), metadata)
        self.stream.seek(0)
        whole = self.stream.read() + png.pack(b"IEND", b"") * self.lacks_end
        return self._image(imagecodecs.png_decode(whole), metadata)

    def _very_long(self, coded: bytes, metadata: Metadata) -> Image:
        """Pillow undoes the row filters, told only how many bytes a pixel has."""
        import PIL.Image

        if self.colour_type == png.PALETTE or b"tRNS" in self.by_kind or self.fields[-1]:
            raise UnsupportedError(
                "a PNG this long cannot be interlaced or indexed; save it plainly"
            )
        channels = _CHANNELS[self.colour_type]
        size = max(channels * self.depth // 8, 1)
        across = -(-self.width * min(self.depth, 8) // 8)
        mode = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA", 6: "RGB", 8: "RGBA"}[size]
        halves = [f"{mode};16B", f"{mode};16L"] if size > 4 else [mode]
        parts = [
            PIL.Image.frombytes(mode, (across, self.height), coded, "zip", raw) for raw in halves
        ]
        rows = np.stack([np.asarray(part) for part in parts], axis=-1).reshape(self.height, -1)
        if self.depth < 8:
            spread = np.unpackbits(rows, axis=1).reshape(self.height, -1, self.depth)
            levels = np.packbits(spread[:, : self.width], axis=2)[..., 0] >> 8 - self.depth
            return Image.from_picture(levels, metadata, 2**self.depth - 1)
        samples = rows.view(f">u{self.depth // 8}").astype(f"u{self.depth // 8}")
        shape = (self.height, self.width, *[channels] * (channels > 1))
        return Image.from_picture(samples.reshape(shape), metadata)

    def _image(self, pixels: Array, metadata: Metadata) -> Image:
        if self.depth >= 8 or pixels.ndim > 2:
            return Image.from_picture(pixels, metadata)
        # libpng has stretched the few grey levels to 0-255.
        white = 2**self.depth - 1
        return Image.from_picture(pixels // (255 // white), metadata, white)

    def _frames(self) -> list[_Frame]:
        frames = [_Frame(self.width, self.height)]
        for chunk in self.chunks:
            if chunk.kind == b"fcTL":
                _, width, height, left, top, ticks, rate, disposal, blends = png.FCTL.unpack(
                    chunk.read(self.stream)
                )
                if left + width > self.width or top + height > self.height:
                    raise ValueError("a frame lies outside the picture")
                duration = Fraction(ticks, rate or 100)
                frames.append(_Frame(width, height, left, top, duration, disposal, bool(blends)))
            elif chunk.kind in (b"IDAT", b"fdAT"):
                frames[-1].data.append(chunk)
        return [frame for frame in frames if frame.data]

    def _decode(self, frame: _Frame) -> Array:
        stored = sum(chunk.size for chunk in frame.data)
        check_plausible(frame.width * frame.height * self.depth // 8, stored, _DEFLATE_RATIO)
        header = png.IHDR.pack(frame.width, frame.height, *self.fields[2:])
        parts = [png.SIGNATURE, png.pack(b"IHDR", header)]
        for kind in (b"PLTE", b"tRNS"):
            if kind in self.by_kind:
                parts.append(png.pack(kind, self.by_kind[kind].read(self.stream)))
        for chunk in frame.data:
            parts.append(png.pack(b"IDAT", chunk.read(self.stream)[4 * (chunk.kind == b"fdAT") :]))
        return imagecodecs.png_decode(b"".join([*parts, png.pack(b"IEND", b"")]))

    def _composed(self, frames: list[_Frame], indices: Sequence[int]) -> Iterator[Image]:
        metadata = self._metadata()
        wanted, canvas = set(indices), None
        for index, frame in enumerate(frames[: max(indices) + 1]):
            patch = self._decode(frame)
            if canvas is None:
                canvas = np.zeros((self.height, self.width, *patch.shape[2:]), patch.dtype)
            shown = canvas.copy()
            area = np.s_[frame.top :, frame.left :], np.s_[: frame.height, : frame.width]
            region = shown[area[0]][area[1]]
            has_alpha = patch.shape[2:] in ((2,), (4,))
            region[...] = _over(patch, region) if frame.blends and has_alpha else patch
            if frame.duration is not None and frame.disposal != _RESTORE:
                canvas[area[0]][area[1]] = 0 if frame.disposal == _CLEAR else region
            if index in wanted:
                yield replace(self._image(shown, metadata), duration=frame.duration)


def _over(front: Array, back: Array) -> Array:
    opaque = np.iinfo(front.dtype).max
    front_share = front[..., -1:] / opaque
    back_share = back[..., -1:] / opaque * (1 - front_share)
    opacity = front_share + back_share
    mixed = (front * front_share + back * back_share) / np.where(opacity > 0, opacity, 1)
    mixed[..., -1:] = opacity * opaque
    return to_type(mixed, front.dtype)
