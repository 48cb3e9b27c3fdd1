"""WebP, still or animated. The container is built here, as libwebp merges equal frames.

imageio encodes. It does not decode, since it refuses a panorama as too large.
"""

import io
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import imagecodecs
import imageio.v3 as imageio
import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from denoise_cli.images import exif
from denoise_cli.images.contents import FRAME_SECONDS, Contents, Header, Stack, Target
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened

_PICTURE = (b"ALPH", b"VP8 ", b"VP8L")
_KNOWN = (*_PICTURE, b"VP8X", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")
_HAS_ICC, _HAS_ALPHA, _HAS_EXIF, _HAS_XMP, _ANIMATED = 32, 16, 8, 4, 2
_FRAME_HEADER = 16
_NO_BLENDING = b"\2"
_IN_FRAME, _TRAILER = b"frame ", b"trailer"
"""The key of a chunk that belongs to one frame starts with the first."""


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, position)
        yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2


def _pack(kind: bytes, data: bytes) -> bytes:
    return struct.pack("<4sI", kind, len(data)) + data + bytes(len(data) % 2)


def _number(data: memoryview) -> int:
    return int.from_bytes(data, "little")


def _unknown(chunks: Iterable[tuple[bytes, memoryview]], prefix: bytes = b"") -> tuple[Block, ...]:
    return tuple(
        Block(f"WebP chunk {kind.decode('latin-1')}", prefix + kind, bytes(body))
        for kind, body in chunks
        if kind not in _KNOWN
    )


def read(opened: Opened) -> Contents:
    stream = opened.stream
    data = stream.read()
    end = 8 + int.from_bytes(data[4:8], "little")
    if len(data) < end:
        raise EOFError("it is cut short")
    chunks = list(_chunks(memoryview(data)[12:end]))
    found = dict(chunks)
    frames = [body for kind, body in chunks if kind == b"ANMF"]
    coded = {kind for frame in frames for kind, _ in _chunks(frame[_FRAME_HEADER:])} | set(found)
    blocks = _unknown(chunks)
    if data[end:].strip(b"\0"):
        blocks += (Block("data after the picture", _TRAILER, data[end:]),)
    metadata = Metadata(
        "webp",
        icc=bytes(found.get(b"ICCP", b"")) or None,
        exif=bytes(found.get(b"EXIF", b"")).removeprefix(exif.PREFIX) or None,
        xmp=bytes(found.get(b"XMP ", b"")) or None,
        blocks=blocks,
        lossy=b"VP8 " in coded,
        storage=bytes(found[b"ANIM"][:4]) if frames else None,
    )
    width, height = _size(found)
    header = Header(height, width, 4)
    if not frames:
        return Contents.single(
            header, lambda: Image.from_picture(imagecodecs.webp_decode(data), metadata)
        )

    def decode(indices: Sequence[int]) -> Iterator[Image]:
        with WebPImageFile(io.BytesIO(data)) as animation:
            for index in indices:
                animation.seek(index)
                duration = Fraction(_number(frames[index][12:15]), 1000)
                own = _unknown(_chunks(frames[index][_FRAME_HEADER:]), _IN_FRAME)
                described = replace(metadata, blocks=blocks + own)
                yield replace(Image.from_picture(np.array(animation), described), duration=duration)

    stack = Stack((len(frames),), plays=_number(found[b"ANIM"][4:6]))
    return Contents([header] * len(frames), decode, stack)


def _size(found: dict[bytes, memoryview]) -> tuple[int, int]:
    if b"VP8X" in found:
        return _number(found[b"VP8X"][4:7]) + 1, _number(found[b"VP8X"][7:10]) + 1
    if b"VP8L" in found:
        both = _number(found[b"VP8L"][1:5])
        return (both & 0x3FFF) + 1, (both >> 14 & 0x3FFF) + 1
    return _number(found[b"VP8 "][6:8]) & 0x3FFF, _number(found[b"VP8 "][8:10]) & 0x3FFF


def write(planes: Iterator[Image], target: Target) -> None:
    stream = target.stream
    animated = target.stack.plays is not None or len(target.headers) > 1
    flags, metadata, size = _ANIMATED if animated else 0, Metadata(), b""
    for index, image in enumerate(planes):
        if index == 0:
            metadata = image.metadata
            size = b"".join((side - 1).to_bytes(3, "little") for side in image.pixels.shape[1::-1])
            stream.write(bytes(30))  # The header, which is known at the end.
            if metadata.icc:
                stream.write(_pack(b"ICCP", metadata.icc))
            if animated:
                background = metadata.storage if isinstance(metadata.storage, bytes) else bytes(4)
                plays = min(target.stack.plays or 0, 65535)
                stream.write(_pack(b"ANIM", background + plays.to_bytes(2, "little")))
        if image.extras:
            flags |= _HAS_ALPHA
        coded = _encode(image, target)
        for block in image.metadata.blocks_for("webp"):
            if block.key.startswith(_IN_FRAME):
                coded += _pack(block.key.removeprefix(_IN_FRAME), block.data)
        if animated:
            seconds = FRAME_SECONDS if image.duration is None else image.duration
            duration = min(round(seconds * 1000), 2**24 - 1).to_bytes(3, "little")
            coded = _pack(b"ANMF", bytes(6) + size + duration + _NO_BLENDING + coded)
        stream.write(coded)
    for kind, flag, data in (
        (b"EXIF", _HAS_EXIF, metadata.exif),
        (b"XMP ", _HAS_XMP, metadata.xmp),
    ):
        if data:
            flags |= flag
            stream.write(_pack(kind, data))
    blocks = metadata.blocks_for("webp")
    stream.writelines(_pack(block.key, block.data) for block in blocks if len(block.key) == 4)
    if metadata.icc:
        flags |= _HAS_ICC
    length = stream.tell() - 8
    stream.writelines(block.data for block in blocks if block.key == _TRAILER)
    stream.seek(0)
    stream.write(struct.pack("<4sI4s", b"RIFF", length, b"WEBP"))
    stream.write(_pack(b"VP8X", flags.to_bytes(4, "little") + size))


def _encode(image: Image, target: Target) -> bytes:
    quality, effort = target.encoding.quality, target.encoding.compression
    # WebP does not record its quality, so only the highest is sure to be no worse.
    if quality is None and image.metadata.lossy:
        quality = 100
    target.lossy = quality is not None
    settings: dict[str, Any] = {"quality": quality}
    if quality is None:
        effort = 1 if effort is None else effort
        method = round(effort * 5 / 9)
        settings = {"lossless": True, "method": method, "quality": effort * 10}
    coded = imageio.imwrite(
        "<bytes>",
        image.pixels,
        plugin="pillow",
        extension=".webp",
        is_batch=False,
        exact=True,
        **settings,
    )
    chunks = _chunks(memoryview(coded)[12:])
    return b"".join(_pack(kind, bytes(body)) for kind, body in chunks if kind in _PICTURE)
