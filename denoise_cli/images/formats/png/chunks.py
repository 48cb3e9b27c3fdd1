"""PNG's chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from denoise_cli.images import exif
from denoise_cli.images.contents import read_exactly
from denoise_cli.images.image import Block, Image, Metadata, unless_srgb
from denoise_cli.images.palette import Palette

SIGNATURE = b"\x89PNG\r\n\x1a\n"
IHDR = struct.Struct(">IIBBBBB")
FCTL = struct.Struct(">IIIIIHHBB")
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
LIBPNG_SIDE = 1_000_000
"""libpng refuses a longer side, though the format allows it."""

_XMP_KEY = b"XML:com.adobe.xmp\0"
_FULL_RANGE_RGB = b"\0\1"
_LARGEST_INFLATED = 1 << 26
_LATE, _TRAILER = b"late ", b"trailer"
"""The key of a chunk that follows the pixels starts with the first."""
_STRUCTURE = (b"IHDR", b"IDAT", b"tRNS", b"acTL", b"fcTL", b"fdAT", b"iDOT", b"bKGD", b"sBIT")
_LABELS = {
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "PNG text"),
    **dict.fromkeys((b"cHRM", b"cICP", b"mDCV", b"cLLI", b"mDCv", b"cLLi"), "PNG colour space"),
    **dict.fromkeys((b"pCAL", b"sCAL", b"oFFs"), "PNG calibration"),
    **dict.fromkeys((b"sRGB", b"PLTE", b"hIST", b"sPLT"), ""),
    b"gAMA": "PNG gamma",
    b"tIME": "PNG time",
    b"sTER": "PNG stereo layout",
}


class Chunk(NamedTuple):
    kind: bytes
    start: int
    size: int

    def read(self, stream: BinaryIO) -> bytes:
        stream.seek(self.start)
        data = read_exactly(stream, self.size)
        if read_exactly(stream, 4) != _checksum(self.kind, data):
            raise ValueError(f"bad checksum in {self.kind.decode('latin-1')}")
        return data


@dataclass(frozen=True)
class Storage:
    """The chunks whose bytes depend on the bit depth and colour type."""

    depth: int
    significant_bits: bytes
    background: tuple[float, ...]
    background_index: bytes = b""
    has_histogram: bool = False


def walk(stream: BinaryIO) -> Iterator[Chunk]:
    """To the end marker, or to the end of a file that lacks nothing but that."""
    position, end = len(SIGNATURE), stream.seek(0, 2)
    while position != end:
        stream.seek(position)
        size, kind = struct.unpack(">I4s", read_exactly(stream, 8))
        if kind == b"IEND":
            return
        yield Chunk(kind, position + 8, size)
        position += size + 12


def pack(kind: bytes, data: bytes) -> bytes:
    return b"".join((len(data).to_bytes(4), kind, data, _checksum(kind, data)))


def _checksum(kind: bytes, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(kind)).to_bytes(4)


END = pack(b"IEND", b"")


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, _LARGEST_INFLATED)
    if not inflater.eof:
        raise ValueError("incomplete or oversized")
    return inflated


def read_metadata(stream: BinaryIO, chunks: list[Chunk], depth: int, colour_type: int) -> Metadata:
    found: dict[bytes, bytes] = {}
    icc = xmp = dpi = points = None
    blocks, comments, lost = [], [], []
    pixels_start = next(chunk.start for chunk in chunks if chunk.kind == b"IDAT")
    for chunk in chunks:
        kind = chunk.kind
        if kind in (b"IDAT", b"fdAT"):
            continue
        name = f"PNG chunk {kind.decode('latin-1')}"
        try:
            data = found[kind] = chunk.read(stream)
            if kind == b"iCCP":
                icc = _inflate(data.partition(b"\0")[2][1:])
                blocks.append(Block("", kind, data))
            elif kind == b"iTXt" and data.startswith(_XMP_KEY) and xmp is None:
                text = data[len(_XMP_KEY) + 2 :].split(b"\0", 2)[2]
                xmp = _inflate(text) if data[len(_XMP_KEY)] else text
            elif kind == b"tEXt" and data.startswith(b"Comment\0"):
                comments.append(data.partition(b"\0")[2])
            elif kind == b"cICP" and data[2:] == _FULL_RANGE_RGB:
                points = unless_srgb(data[0], data[1])
                blocks.append(Block("", kind, data))
            elif kind == b"pHYs":
                x, y, metric = struct.unpack(">IIB", data)
                dpi = (x * 0.0254, y * 0.0254) if metric and x and y else None
                blocks.append(Block("" if metric or x == y else "pixel aspect ratio", kind, data))
            elif kind in (*_STRUCTURE, b"eXIf") or (
                colour_type == PALETTE and kind in (b"PLTE", b"hIST")
            ):
                pass
            elif kind in _LABELS:
                blocks.append(Block(_LABELS[kind], kind, data))
            # An unknown chunk may mean something else on the other side of the pixels.
            else:
                key = _LATE + kind if chunk.start > pixels_start else kind
                blocks.append(Block(name, key, data))
        except (ValueError, IndexError, struct.error, zlib.error):
            lost.append(f"damaged {name}")
    background = _background(found, depth, colour_type)
    if background:
        blocks.append(Block("PNG background colour"))
    stream.seek(chunks[-1].start + chunks[-1].size + 4 + len(END))
    if (trailer := stream.read()).strip(b"\0"):
        blocks.append(Block("data after the picture", _TRAILER, trailer))
    is_indexed = colour_type == PALETTE
    return Metadata(
        "png",
        icc=icc,
        exif=found.get(b"eXIf", b"").removeprefix(exif.PREFIX) or None,
        xmp=xmp,
        dpi=dpi,
        comments=tuple(comments),
        blocks=tuple(blocks),
        lost=tuple(lost),
        code_points=points,
        storage=Storage(
            8 if is_indexed else depth,
            found.get(b"sBIT", b""),
            background,
            found.get(b"bKGD", b"") if is_indexed else b"",
            is_indexed and b"hIST" in found,
        ),
    )


def _background(found: dict[bytes, bytes], depth: int, colour_type: int) -> tuple[float, ...]:
    data = found.get(b"bKGD", b"")
    if data and colour_type == PALETTE:
        return tuple(level / 255 for level in found.get(b"PLTE", b"")[data[0] * 3 :][:3])
    levels = (int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2))
    return tuple(min(level / (2**depth - 1), 1) for level in levels)


def metadata_chunks(image: Image, depth: int) -> Iterator[bytes]:
    """Everything that goes between the header and the pixels, in an order that PNG allows."""
    metadata, storage = image.metadata, image.metadata.storage
    blocks = [block for block in metadata.blocks_for("png") if len(block.key) == 4]
    own = {block.key for block in blocks}
    if metadata.icc and b"iCCP" not in own:
        yield pack(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.code_points and b"cICP" not in own:
        yield pack(b"cICP", bytes(metadata.code_points) + _FULL_RANGE_RGB)
    if not isinstance(storage, Storage):
        storage = Storage(depth, b"", ())
    if storage.significant_bits and image.palette:
        yield pack(b"sBIT", storage.significant_bits)
    elif storage.significant_bits and storage.depth == depth:
        yield pack(b"sBIT", storage.significant_bits.ljust(image.channels, bytes([depth])))
    yield from (pack(block.key, block.data) for block in blocks)
    if image.palette:
        yield from _palette_chunks(image.palette, storage)
    elif storage.background:
        levels = [round(level * (2**depth - 1)) for level in storage.background]
        yield pack(b"bKGD", struct.pack(f">{len(levels)}H", *levels))
    if metadata.dpi and b"pHYs" not in own:
        yield pack(b"pHYs", struct.pack(">IIB", *exif.per_metre(metadata.dpi), 1))
    if metadata.exif:
        yield pack(b"eXIf", metadata.exif)
    if metadata.xmp:
        yield pack(b"iTXt", _XMP_KEY + bytes(4) + metadata.xmp)
    for comment in metadata.comments:
        yield pack(b"tEXt", b"Comment\0" + comment.replace(b"\0", b""))


def _palette_chunks(palette: Palette, storage: Storage) -> Iterator[bytes]:
    yield pack(b"PLTE", palette.colours.tobytes())
    if palette.opacity is not None:
        yield pack(b"tRNS", palette.opacity.tobytes().rstrip(b"\xff") or b"\xff")
    if storage.background_index:
        yield pack(b"bKGD", storage.background_index)
    if storage.has_histogram:
        counts = np.bincount(palette.indices.ravel(), minlength=len(palette.colours))
        shares = np.ceil(counts / max(counts.max() / 65535, 1)).clip(max=65535)
        yield pack(b"hIST", shares.astype(">u2").tobytes())


def ending(metadata: Metadata) -> Iterator[bytes]:
    """Everything that follows the pixels."""
    blocks = metadata.blocks_for("png")
    for block in blocks:
        if block.key.startswith(_LATE):
            yield pack(block.key.removeprefix(_LATE), block.data)
    yield END
    yield from (block.data for block in blocks if block.key == _TRAILER)
