"""AVIF. imagecodecs keeps the depth and Pillow the metadata, so each file is made by both."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from PIL.AvifImagePlugin import AvifImageFile

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import Contents, Header, NoPictureError, Target, UnsupportedError
from denoise_cli.images.image import CodePoints, Image, Metadata, unless_srgb
from denoise_cli.images.opened import Opened

_LOSSLESS, _HIGH_QUALITY = 100, 95
_SPEED = 8
_IDENTITY_MATRIX = 0
_ITEM = struct.Struct(">HHHII")
"""How libavif locates an item: its number, two constants, its offset and its length."""


def _meta(data: bytes) -> dict[bytes, bytes]:
    return dict(boxes.split(dict(boxes.split(data))[b"meta"][4:]))


def _properties(meta: dict[bytes, bytes]) -> list[boxes.Box]:
    return boxes.split(dict(boxes.split(meta[b"iprp"]))[b"ipco"])


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    with AvifImageFile(io.BytesIO(data)) as picture:
        (width, height), info = picture.size, picture.info
        if picture.n_frames > 1:
            raise NoPictureError("animated AVIF is not supported; convert it to PNG or WebP")
    meta = _meta(data)
    properties = _properties(meta)
    flags = next(body[2] for kind, body in properties if kind == b"av1C")
    bits, is_grey = 12 if flags & 0x20 else 10 if flags & 0x40 else 8, bool(flags & 0x10)
    codes = (body for kind, body in properties if kind == b"colr" and body.startswith(b"nclx"))
    primaries, transfer, matrix = struct.unpack_from(">4xHHH", next(codes, b"nclx\0\2\0\2\0\2"))
    metadata = Metadata(
        "avif",
        icc=info.get("icc_profile"),
        exif=info.get("exif", b"").removeprefix(exif.PREFIX) or None,
        xmp=info.get("xmp"),
        lost=("gain map",) * (b"tmap" in meta.get(b"iinf", b"")),
        lossy=matrix != _IDENTITY_MATRIX and not is_grey,
        storage=CodePoints(primaries, transfer),
        code_points=None if info.get("icc_profile") else unless_srgb(primaries, transfer),
    )
    white = 2**bits - 1 if bits > 8 else None
    return Contents.single(
        Header(height, width, 4, 1 + (bits > 8)),
        lambda: Image.from_picture(imagecodecs.avif_decode(data, numthreads=1), metadata, white),
    )


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    metadata, needed = image.metadata, int((image.limits or (0, 0))[1]).bit_length()
    if needed not in (8, 10, 12):
        raise UnsupportedError(f"AVIF holds 8, 10 or 12 bits, not {needed}; use --to png")
    quality = target.encoding.quality or (_HIGH_QUALITY if metadata.lossy else _LOSSLESS)
    target.lossy = quality < _LOSSLESS
    points = metadata.storage if isinstance(metadata.storage, CodePoints) else metadata.code_points
    colours: dict[str, Any] = points._asdict() if points else {}
    pixels = np.ascontiguousarray(image.pixels)
    coded = bytes(
        imagecodecs.avif_encode(
            pixels, quality, speed=_SPEED, bitspersample=needed, numthreads=1, **colours
        )
    )
    if metadata.icc or metadata.exif or metadata.xmp:
        coded = _inside(coded, _shell(image, b"auxC" in dict(_properties(_meta(coded)))))
    target.stream.write(coded)


def _shell(image: Image, has_alpha: bool) -> bytes:
    """A tiny picture with the image's metadata."""
    stream, metadata = io.BytesIO(), image.metadata
    tags = exif.PREFIX + metadata.exif if metadata.exif else b""
    picture = PIL.Image.new("RGBA" if has_alpha else "RGB", (16, 16))
    picture.save(stream, "AVIF", icc_profile=metadata.icc, exif=tags, xmp=metadata.xmp, speed=10)
    return stream.getvalue()


def _items(data: bytes) -> dict[int, bytes]:
    entries = _ITEM.iter_unpack(_meta(data)[b"iloc"][8:])
    return {number: data[start : start + size] for number, _, _, start, size in entries}


def _inside(coded: bytes, shell: bytes) -> bytes:
    """`shell` with `coded`'s pictures and their properties. Both are laid out by libavif."""
    meta, theirs = _meta(shell), _properties(_meta(coded))
    properties = []
    for kind, body in _properties(meta):
        like = [
            box for box in theirs if box[0] == kind and (kind != b"colr" or box[1][:4] == body[:4])
        ]
        properties.append(like[0] if like else (kind, body))
        theirs = [box for box in theirs if len(like) < 2 or box is not like[0]]
    holder = dict(boxes.split(meta[b"iprp"])) | {b"ipco": boxes.joined(properties)}
    meta[b"iprp"], items = boxes.joined(holder.items()), _items(shell) | _items(coded)

    def front(start: int) -> bytes:
        table = meta[b"iloc"][:8]
        for number, item in items.items():
            table += _ITEM.pack(number, 0, 1, start, len(item))
            start += len(item)
        body = bytes(4) + boxes.joined((meta | {b"iloc": table}).items())
        return boxes.joined([boxes.split(coded)[0], (b"meta", body)])

    return front(len(front(0)) + 8) + boxes.joined([(b"mdat", b"".join(items.values()))])
