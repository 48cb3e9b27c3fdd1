"""Write a JPEG 2000 picture: imagecodecs' codestream, in boxes of ours."""

import struct
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import boxes
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.formats.jpeg2000 import channels, codestream
from denoise_cli.images.formats.jpeg2000.codestream import Depth
from denoise_cli.images.formats.jpeg2000.reader import EXIF, XMP, Storage
from denoise_cli.images.image import Image, Space

_SIGNATURE, _PLAIN_TYPE = (b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 ")
_WAVELETS = 7
_BARE = (".j2k", ".j2c")
_NUMBERS = {Space.RGB: channels.SRGB, Space.CMYK: channels.CMYK}


def without_loss(pixels: Array, **layout: Any) -> bytes:
    return bytes(imagecodecs.jpeg2k_encode(pixels, 0, planar=False, reversible=True, **layout))


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    metadata, is_bare = image.metadata, suffix_of(target.name) in _BARE
    storage = metadata.storage if isinstance(metadata.storage, Storage) else None
    if is_bare and storage and storage.front and target.source:
        is_bare = suffix_of(target.source.path) not in _BARE  # A misnamed JP2 keeps its boxes.
    if is_bare and image.space is Space.CMYK:
        raise UnsupportedError("a bare JPEG 2000 codestream cannot hold CMYK pixels; use .jp2")
    depth, blocks = _depth(image, storage), metadata.blocks_for("jpeg2000")
    comments = [block.data for block in blocks if block.key == codestream.COMMENT]
    code = codestream.with_comments(_encoded(image, depth, target), comments)
    blocks = tuple(block for block in blocks if block.key != codestream.COMMENT)
    if is_bare:
        if blocks or metadata.icc or metadata.exif or metadata.xmp:
            target.drop("all metadata")
        if image.extras:
            target.drop("the mark on its alpha channel")
        target.stream.write(code)
        return
    found = [_SIGNATURE, *(storage.front if storage and storage.front else [_PLAIN_TYPE])]
    found.append((b"jp2h", boxes.joined(_header(image, depth, storage))))
    found += [(block.key, block.data) for block in blocks if block.key]
    tagged = ((EXIF, metadata.exif), (XMP, metadata.xmp))
    found += [(b"uuid", key + data) for key, data in tagged if data]
    target.stream.write(boxes.joined([*found, (b"jp2c", code)]))


def _depth(image: Image, storage: Storage | None) -> Depth:
    pixels = image.pixels
    if pixels.dtype.kind == "u":
        return Depth(image.white.bit_length() if image.white else 8 * pixels.itemsize, False)
    if storage and storage.depth.is_signed and (storage.depth.bits + 7) // 8 == pixels.itemsize:
        # An image has no field for a signed depth, so a filter may have overshot it.
        needed = 1 + max(int(pixels.max()), ~int(pixels.min())).bit_length()
        return Depth(max(storage.depth.bits, needed), True)
    return Depth(8 * pixels.itemsize, True)


def _encoded(image: Image, depth: Depth, target: Target) -> bytes:
    pixels, quality = np.ascontiguousarray(image.pixels), target.encoding.quality or 100
    layout: dict[str, Any] = {
        "codecformat": "j2k",
        "colorspace": "SRGB" if image.space is Space.RGB else "GRAY",
        "bitspersample": depth.bits,
    }
    target.lossy = quality < 100
    if not target.lossy:
        return without_loss(pixels, **layout)
    psnr = 20 + round(0.3 * quality)
    return bytes(imagecodecs.jpeg2k_encode(pixels, psnr, planar=False, reversible=False, **layout))


def _header(image: Image, depth: Depth, storage: Storage | None) -> list[boxes.Box]:
    metadata, (height, width) = image.metadata, image.pixels.shape[:2]
    has_rights = any(block.key == b"jp2i" for block in metadata.blocks)
    size = struct.pack(">IIHBBxB", height, width, image.channels, depth.code, _WAVELETS, has_rights)
    kept = storage.header if storage else []
    colours = channels.colour_specification(kept)
    icc = colours[3:] if colours and colours[0] in channels.WITH_PROFILE else None
    if not (storage and colours and (storage.space, icc) == (image.space, metadata.icc)):
        colours = struct.pack(">B2xI", channels.BY_NUMBER, _NUMBERS.get(image.space, channels.GREY))
        if metadata.icc:
            colours = bytes([channels.WITH_PROFILE[0], 0, 0]) + metadata.icc
        kept = [(b"colr", colours), *(box for box in kept if box[0] != b"colr")]
    return [(b"ihdr", size), *kept, *_definitions(image, storage)]


def _definitions(image: Image, storage: Storage | None) -> list[boxes.Box]:
    count = image.channels - len(image.extras)
    colours = min(storage.colours, count) if storage and storage.colours else count
    if colours == image.channels:
        return []
    roles = [(at, channels.COLOUR, at + 1) for at in range(colours)]
    roles += [(at, channels.UNSPECIFIED, channels.UNSPECIFIED) for at in range(colours, count)]
    for at, kind in enumerate(image.extras, count):
        roles.append((at, channels.OPACITIES.get(kind, channels.UNSPECIFIED), 0))
    return [(b"cdef", len(roles).to_bytes(2) + b"".join(struct.pack(">3H", *own) for own in roles))]
