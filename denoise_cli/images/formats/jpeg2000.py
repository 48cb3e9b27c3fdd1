"""JPEG 2000, as a JP2 file or a bare codestream."""

import struct
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import Contents, Header, Target
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.image import ALPHA, Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.samples import Array

_CODESTREAM = b"\xff\x4f"
_EXIF, _XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_STRUCTURE = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c")
_RESOLUTION = b"res "
_WITH_PROFILE = (2, 3)
_SRGB, _GREY = (struct.pack(">B2xI", 1, space) for space in (16, 17))


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    found = [(b"jp2c", data)] if data.startswith(_CODESTREAM) else boxes.split(data)
    code, header = dict(found)[b"jp2c"], boxes.split(dict(found).get(b"jp2h", b""))
    if b"\xff\xd9" not in code[-16:]:  # The decoder would make up what is missing.
        raise EOFError("it is cut short")
    right, bottom, left, top, channels, depth = struct.unpack_from(">8x4I16xHB", code)
    bits, own = (depth & 0x7F) + 1, dict(header)
    tagged = {body[:16]: body[16:] for kind, body in found if kind == b"uuid"}
    others = [box for box in found if box[0] not in _STRUCTURE and box[1][:16] not in (_EXIF, _XMP)]
    others += [box for box in header if box[0] == _RESOLUTION]
    profiles = (body[3:] for kind, body in header if kind == b"colr" and body[0] in _WITH_PROFILE)
    metadata = Metadata(
        "jpeg2000",
        icc=next(profiles, None),
        exif=tagged.get(_EXIF, b"").removeprefix(exif.PREFIX) or None,
        xmp=tagged.get(_XMP),
        blocks=tuple(Block("JPEG 2000 boxes (such as GeoJP2)", *box) for box in others),
    )

    def decode() -> Image:
        coded = _without_profile(found, channels) if metadata.icc else data
        pixels = imagecodecs.jpeg2k_decode(coded, planar=False, numthreads=1)
        short = pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize and b"pclr" not in own
        white, count = 2**bits - 1 if short else None, np.atleast_3d(pixels).shape[2]
        kinds = [kind for _, kind, _ in struct.iter_unpack(">3H", own.get(b"cdef", b"")[2:])]
        if count in (1, 3) or (count in (2, 4) and kinds[-1:] == [1]):
            return Image.from_picture(pixels, metadata, white)
        return Image(pixels, Space.BANDS, white=white, metadata=metadata)

    return Contents.single(
        Header(bottom - top, right - left, max(channels, 3), -(-bits // 8)), decode
    )


def _without_profile(found: list[tuple[bytes, bytes]], channels: int) -> bytes:
    """The decoder would convert the samples to sRGB, while we keep the profile for them."""
    header = boxes.split(dict(found)[b"jp2h"])
    plain = _SRGB if channels > 2 or b"pclr" in dict(header) else _GREY
    own = [(k, plain if k == b"colr" and body[0] in _WITH_PROFILE else body) for k, body in header]
    return boxes.joined((k, boxes.joined(own) if k == b"jp2h" else body) for k, body in found)


def without_loss(pixels: Array, **layout: Any) -> bytes:
    return bytes(imagecodecs.jpeg2k_encode(pixels, 0, planar=False, reversible=True, **layout))


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    metadata, quality = image.metadata, target.encoding.quality
    target.lossy = quality is not None and quality < 100
    is_bare = suffix_of(target.name) in (".j2k", ".j2c")
    pixels = np.ascontiguousarray(image.pixels)
    layout: dict[str, Any] = {
        "codecformat": "j2k" if is_bare else "jp2",
        "colorspace": "SRGB" if image.space is Space.RGB else "GRAY",
        "bitspersample": image.white.bit_length() if image.white else None,
    }
    if quality and target.lossy:
        psnr = 20 + round(0.3 * quality)
        coded = bytes(
            imagecodecs.jpeg2k_encode(pixels, psnr, planar=False, reversible=False, **layout)
        )
    else:
        coded = without_loss(pixels, **layout)
    kept = [(block.key, block.data) for block in metadata.blocks_for("jpeg2000")]
    if is_bare:
        target.drop("all metadata" * bool(kept or metadata.icc or metadata.exif or metadata.xmp))
        target.stream.write(coded)
        return
    found = dict(boxes.split(coded))
    header = dict(boxes.split(found[b"jp2h"])) | {k: v for k, v in kept if k == _RESOLUTION}
    header.pop(b"cdef", None)
    if image.extras == (ALPHA,):
        roles = [(at, 0, at + 1) for at in range(image.channels - 1)] + [(image.channels - 1, 1, 0)]
        header[b"cdef"] = struct.pack(f">{1 + 3 * len(roles)}H", len(roles), *sum(roles, ()))
    if metadata.icc:
        header[b"colr"] = bytes([_WITH_PROFILE[0], 0, 0]) + metadata.icc
    kept += [
        (b"uuid", key + data)
        for key, data in ((_EXIF, metadata.exif), (_XMP, metadata.xmp))
        if data
    ]
    code, found[b"jp2h"] = found.pop(b"jp2c"), boxes.joined(header.items())
    outside = [box for box in kept if box[0] != _RESOLUTION]
    target.stream.write(boxes.joined([*found.items(), *outside, (b"jp2c", code)]))
