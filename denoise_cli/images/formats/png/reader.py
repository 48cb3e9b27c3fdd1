"""Decode a PNG, and compose the frames of an animated one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array, to_type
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
from denoise_cli.images.palette import Palette

_CHANNELS = {png.GREY: 1, png.RGB: 3, png.PALETTE: 3, png.GREY_ALPHA: 2, png.RGBA: 4}
_CLEAR, _RESTORE = 1, 2
_DEFLATE_RATIO = 1040
_CRITICAL = (b"IHDR", b"PLTE", b"IDAT")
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
        self._check_chunks()
        if self.chunks[0].kind != b"IHDR":
            raise ValueError("it does not start with a header")
        self.fields = png.IHDR.unpack(self.chunks[0].read(stream))
        self.width, self.height, self.depth, self.colour_type = self.fields[:4]

    def _check_chunks(self) -> None:
        """A capital first letter says that the pixels cannot be understood without a chunk."""
        for kind, chunk in self.by_kind.items():
            if kind[:1].isupper() and kind not in _CRITICAL:
                chunk.read(self.stream)  # If its name is only damage, its checksum says so.
                what = f"the critical PNG chunk {kind.decode('latin-1')}"
                if kind == b"CgBI":
                    what = "Apple's CgBI variant of PNG"
                raise UnsupportedError(f"{what} is not supported; save it as a standard PNG")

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
        return replace(metadata, warnings=(_NO_END,) if self.lacks_end else ())

    def _still(self) -> Image:
        metadata = self._metadata()
        coded = [chunk for chunk in self.chunks if chunk.kind == b"IDAT"]
        bits = self.width * self.height * self.depth
        check_plausible(bits // 8, sum(chunk.size for chunk in coded), _DEFLATE_RATIO)
        if max(self.width, self.height) > png.LIBPNG_SIDE:
            return self._very_long(b"".join(chunk.read(self.stream) for chunk in coded), metadata)
        if self.colour_type == png.PALETTE:
            palette = self._palette(self._decode(_Frame(self.width, self.height, data=coded)))
            return Image.from_picture(palette.expanded(), metadata).with_palette(palette)
        self.stream.seek(0)
        whole = self.stream.read()
        if self.lacks_end:
            whole += png.END
        return self._image(imagecodecs.png_decode(whole), metadata)

    def _very_long(self, coded: bytes, metadata: Metadata) -> Image:
        """Pillow undoes the row filters, told only how many bytes a pixel has."""
        import PIL.Image

        if self.colour_type == png.PALETTE or b"tRNS" in self.by_kind or self.fields[-1]:
            raise UnsupportedError(
                "an interlaced or indexed PNG this long is not supported; save it plainly"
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
        shape = (self.height, self.width, channels) if channels > 1 else (self.height, self.width)
        return Image.from_picture(samples.reshape(shape), metadata)

    def _image(self, pixels: Array, metadata: Metadata) -> Image:
        if self.depth >= 8 or pixels.ndim > 2:
            return Image.from_picture(pixels, metadata)
        # libpng has stretched the few grey levels to 0-255.
        white = 2**self.depth - 1
        return Image.from_picture(pixels // (255 // white), metadata, white)

    def _palette(self, indices: Array) -> Palette:
        if b"PLTE" not in self.by_kind:
            raise ValueError("its palette is missing")
        colours = np.frombuffer(self.by_kind[b"PLTE"].read(self.stream), np.uint8).reshape(-1, 3)
        opacity = None
        if b"tRNS" in self.by_kind:
            opacity = np.frombuffer(self.by_kind[b"tRNS"].read(self.stream), np.uint8)
        return Palette.of(indices, colours[: 1 << self.depth], opacity)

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
        """A palette's indices are decoded as grey levels, since libpng would expand them."""
        stored = sum(chunk.size for chunk in frame.data)
        check_plausible(frame.width * frame.height * self.depth // 8, stored, _DEFLATE_RATIO)
        is_indexed = self.colour_type == png.PALETTE
        colour_type = png.GREY if is_indexed else self.colour_type
        header = png.IHDR.pack(frame.width, frame.height, self.depth, colour_type, *self.fields[4:])
        parts = [png.SIGNATURE, png.pack(b"IHDR", header)]
        if b"tRNS" in self.by_kind and not is_indexed:
            parts.append(png.pack(b"tRNS", self.by_kind[b"tRNS"].read(self.stream)))
        for chunk in frame.data:
            data = chunk.read(self.stream)
            parts.append(png.pack(b"IDAT", data[4:] if chunk.kind == b"fdAT" else data))
        samples: Array = imagecodecs.png_decode(b"".join([*parts, png.END]))
        return samples // (255 // (2**self.depth - 1)) if is_indexed else samples

    def _composed(self, frames: list[_Frame], indices: Sequence[int]) -> Iterator[Image]:
        metadata = self._metadata()
        wanted, canvas, palette = set(indices), None, None
        # The last index drawn at each place. It tells apart entries of one colour.
        drawn = np.zeros((self.height, self.width), np.uint8)
        for index, frame in enumerate(frames[: max(indices) + 1]):
            patch = self._decode(frame)
            area = np.s_[frame.top :, frame.left :], np.s_[: frame.height, : frame.width]
            if self.colour_type == png.PALETTE:
                own, patch = patch, self._palette(patch).expanded()
                covers = patch[..., -1] > 0 if frame.blends and patch.shape[2] == 4 else True
                np.copyto(drawn[area[0]][area[1]], own, where=covers)
                palette = self._palette(drawn.copy())
            if canvas is None:
                canvas = np.zeros((self.height, self.width, *patch.shape[2:]), patch.dtype)
            shown = canvas.copy()
            region = shown[area[0]][area[1]]
            has_alpha = patch.shape[2:] in ((2,), (4,))
            region[...] = _over(patch, region) if frame.blends and has_alpha else patch
            if frame.duration is not None and frame.disposal != _RESTORE:
                canvas[area[0]][area[1]] = 0 if frame.disposal == _CLEAR else region
            if index in wanted:
                image = self._image(shown, metadata).with_palette(palette)
                yield replace(image, duration=frame.duration)


def _over(front: Array, back: Array) -> Array:
    opaque = np.iinfo(front.dtype).max
    front_share = front[..., -1:] / opaque
    back_share = back[..., -1:] / opaque * (1 - front_share)
    opacity = front_share + back_share
    mixed = (front * front_share + back * back_share) / np.where(opacity > 0, opacity, 1)
    mixed[..., -1:] = opacity * opaque
    return to_type(mixed, front.dtype)
