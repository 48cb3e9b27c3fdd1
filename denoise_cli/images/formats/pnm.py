"""PBM, PGM and PPM. Samples are raw counts: other readers stretch them by maxval, or cut them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import BinaryIO

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.bits import pack_rows
from denoise_cli.images.contents import (
    Contents,
    Header,
    Stack,
    Target,
    UnsupportedError,
    read_exactly,
)
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened

_BITMAPS, _COLOUR, _LAST_PLAIN = (1, 4), (3, 6), 3
_COMMENT = re.compile(rb"#([^\r\n]*)")


@dataclass(frozen=True)
class _Raster:
    kind: int
    header: Header
    maxval: int
    comments: tuple[bytes, ...]
    start: int
    trailer: bytes = b""

    @property
    def size(self) -> int:
        if self.kind in _BITMAPS:
            return self.header.height * -(-self.header.width // 8)
        return self.header.samples * self.header.itemsize


def read(opened: Opened) -> Contents:
    stream = opened.stream
    rasters = [_read_header(stream)]
    while rasters[-1].kind > _LAST_PLAIN:
        end = rasters[-1].start + rasters[-1].size
        stream.seek(min(end, 2**62))
        following = re.match(rb"\s*(?=P[1-6]\s)", stream.read(64))
        if not following:
            stream.seek(min(end, 2**62))
            if (trailer := stream.read()).strip(b"\0 \t\r\n"):
                rasters[-1] = replace(rasters[-1], trailer=trailer)
            break
        stream.seek(end + following.end())
        rasters.append(_read_header(stream))
    return Contents(
        [raster.header for raster in rasters],
        lambda indices: (_decode(stream, rasters[index]) for index in indices),
        Stack((len(rasters),), "I") if len(rasters) > 1 else Stack(),
    )


def _read_header(stream: BinaryIO) -> _Raster:
    kind = int(read_exactly(stream, 2)[1:])
    numbers: list[int] = []
    comments, digits = [], b""
    while len(numbers) < (2 if kind in _BITMAPS else 3):
        byte = read_exactly(stream, 1)
        if byte.isdigit() and len(digits) < 12:
            digits += byte
            continue
        if byte == b"#":
            comment = bytearray()
            while (byte := read_exactly(stream, 1)) not in b"\r\n":
                comment += byte
            comments.append(bytes(comment).removeprefix(b" "))
        elif not byte.isspace():
            raise ValueError("its header is not numbers")
        if digits:
            numbers.append(int(digits))
            digits = b""
    width, height, maxval = (*numbers, 1)[:3]
    if not 0 < maxval < 65536:
        raise ValueError(f"maxval is {maxval}")
    header = Header(height, width, 3 if kind in _COLOUR else 1, 1 if maxval < 256 else 2)
    start = stream.tell()
    raster = _Raster(kind, header, maxval, tuple(comments), start)
    # A header from Windows ends in CR LF, and the LF must not be taken for the first sample.
    if byte == b"\r" and stream.read(1) == b"\n" and stream.seek(0, 2) > start + raster.size:
        return _Raster(kind, header, maxval, tuple(comments), start + 1)
    return raster


def _decode(stream: BinaryIO, raster: _Raster) -> Image:
    header, comments = raster.header, raster.comments
    stream.seek(raster.start)
    samples: Array
    if raster.kind <= _LAST_PLAIN:
        text = stream.read()
        comments += tuple(each.removeprefix(b" ") for each in _COMMENT.findall(text))
        text = _COMMENT.sub(b"", text)
        words = re.findall(rb"\S" if raster.kind in _BITMAPS else rb"\S+", text)
        if len(words) != header.samples:
            raise ValueError(f"it has {len(words)} samples, not {header.samples}")
        samples = np.array([int(word) for word in words])
    else:
        samples = np.frombuffer(read_exactly(stream, raster.size), f">u{header.itemsize}")
        if raster.kind in _BITMAPS:
            samples = np.unpackbits(samples.reshape(header.height, -1), 1, count=header.width)
    if samples.max() > raster.maxval or samples.min() < 0:
        raise ValueError(f"samples lie outside 0 to maxval {raster.maxval}")
    shape = (header.height, header.width, 3)[: 3 if raster.kind in _COLOUR else 2]
    pixels = samples.astype(f"u{header.itemsize}").reshape(shape)
    if raster.kind in _BITMAPS:
        pixels = 1 - pixels
    white = None if raster.maxval in (255, 65535) else raster.maxval
    blocks = (Block("data after the picture", data=raster.trailer),) if raster.trailer else ()
    metadata = Metadata("pnm", comments=comments, blocks=blocks, storage=raster.kind)
    return Image.from_picture(pixels, metadata, white)


def write(planes: Iterator[Image], target: Target) -> None:
    suffix = PurePath(target.name).suffix.lower()
    for image in planes:
        height, width = image.pixels.shape[:2]
        maxval = image.white or np.iinfo(image.pixels.dtype).max
        was_bitmap = image.metadata.format == "pnm" and image.metadata.storage in _BITMAPS
        bilevel = maxval == 1 and image.channels == 1
        if image.channels > 1 and suffix in (".pgm", ".pbm"):
            raise UnsupportedError(f"a {suffix} file cannot hold colour; use --to ppm")
        if suffix == ".pbm" and not bilevel:
            raise UnsupportedError("a .pbm file cannot hold grey levels; use --to pgm")
        lines = [line for comment in image.metadata.comments for line in comment.splitlines()]
        comments = b"".join(b"# %b\n" % line for line in lines)
        if bilevel and (suffix == ".pbm" or (was_bitmap and suffix != ".pgm")):
            target.stream.write(b"P4\n%b%d %d\n" % (comments, width, height))
            samples = pack_rows(1 - image.pixels, 1)
        else:
            kind = 5 if image.channels == 1 else 6
            target.stream.write(b"P%d\n%b%d %d\n%d\n" % (kind, comments, width, height, maxval))
            samples = image.pixels.astype("u1" if maxval < 256 else ">u2", copy=False)
        target.stream.write(np.ascontiguousarray(samples).data)
        target.stream.writelines(block.data for block in image.metadata.blocks_for("pnm"))
