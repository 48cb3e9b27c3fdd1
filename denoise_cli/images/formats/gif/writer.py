"""Write whole frames, each with its own palette or else with one made for it."""

import struct
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import PIL.Image
from PIL import GifImagePlugin

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import FRAME_SECONDS, Target
from denoise_cli.images.formats.gif import blocks as gif
from denoise_cli.images.image import Image, Metadata
from denoise_cli.images.palette import Palette

_RESTORE_BACKGROUND = 2 << 2
_EIGHT_BIT_COLOURS = 0x70


def write(planes: Iterator[Image], target: Target) -> None:
    stream, animated, metadata = target.stream, len(target.headers) > 1, Metadata()
    for index, image in enumerate(planes):
        storage = image.metadata.storage
        if not isinstance(storage, gif.Storage):
            storage = gif.Storage()
        if index == 0:
            metadata = image.metadata
            stream.write(_screen(image, storage))
            stream.writelines(_extensions(metadata, target.stack.plays if animated else 1))
        indices, table, key = _own(image.palette) if image.palette else _indexed(image, target)
        seconds = image.duration
        if seconds is None:
            seconds = FRAME_SECONDS if animated else Fraction(0)
        if (seconds * 100).denominator != 1:
            target.warn("frame times were rounded to GIF's hundredths of a second")
        flags = _RESTORE_BACKGROUND if image.extras else 0
        if key is not None:
            flags |= gif.TRANSPARENT
        if storage.waits_for_user:
            flags |= gif.WAITS_FOR_USER
        control = struct.pack("<BHB", flags, min(round(seconds * 100), 65535), key or 0)
        stream.write(b"!" + gif.CONTROL + gif.join([control]))
        frame = PIL.Image.fromarray(np.ascontiguousarray(indices))
        frame.putpalette(table)
        stream.writelines(GifImagePlugin.getdata(frame, include_color_table=True))
    stream.write(b";")
    stream.writelines(b.data for b in metadata.blocks_for("gif") if b.key == gif.TRAILER)


def _screen(image: Image, storage: gif.Storage) -> bytes:
    height, width = image.pixels.shape[:2]
    flags = _EIGHT_BIT_COLOURS
    if storage.table:
        flags |= gif.HAS_TABLE | (len(storage.table) // 6).bit_length() - 1
    fields = (width, height, flags, storage.background, storage.aspect)
    return struct.pack("<6sHHBBB", b"GIF89a", *fields) + storage.table


def _extensions(metadata: Metadata, plays: int | None) -> Iterator[bytes]:
    application = b"!" + gif.APPLICATION
    if plays != 1:
        repeats = min(plays - 1, 65535) if plays else 0
        yield application + gif.join([gif.LOOP, struct.pack("<BH", 1, repeats)])
    if metadata.icc:
        yield application + gif.join([gif.ICC, *gif.split(metadata.icc)])
    if metadata.xmp:
        yield application + b"\x0b" + gif.XMP + metadata.xmp.replace(b"\0", b"") + gif.XMP_RAMP
    yield from (b"!" + gif.COMMENT + gif.join(gif.split(text)) for text in metadata.comments)
    yield from (b"!" + b.key + b.data for b in metadata.blocks_for("gif") if len(b.key) == 1)


def _own(palette: Palette) -> tuple[Array, bytes, int | None]:
    key = None
    if palette.opacity is not None:
        clear = [*palette.clear_entries, *np.flatnonzero(palette.opacity == 0).tolist()]
        key = next((index for index in clear if not palette.opacity[index]), None)
    return palette.indices, palette.colours.tobytes(), key


def _indexed(image: Image, target: Target) -> tuple[Array, bytes, int | None]:
    """Indices, a table that is exact if the colours fit, and the index that is transparent."""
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
        target.drop("colours beyond 256 a frame (--to png keeps them)")
        reduced = PIL.Image.fromarray(colour).quantize(room)
        indices, palette = np.array(reduced), bytes(reduced.getpalette() or ())[: 3 * room]
    if not image.extras:
        return indices, palette, None
    key = len(palette) // 3
    indices[hidden] = key
    return indices, palette + bytes(3), key
