"""Code each view anew, and put the file's segments and whatever followed it back around them."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import PIL.Image

from denoise_cli.images import exif
from denoise_cli.images.contents import Target
from denoise_cli.images.formats.jpeg import markers
from denoise_cli.images.formats.jpeg.markers import APP0, APP1, APP2, APP14, pack
from denoise_cli.images.formats.jpeg.storage import TRAILER, VIEW_ATTRIBUTES, Storage
from denoise_cli.images.image import Image, Space
from denoise_cli.images.quantisation import Quantisation, standard_tables

_LARGEST_SEGMENT = 65533
_MODES = {Space.GREY: "L", Space.RGB: "RGB", Space.CMYK: "CMYK"}
# Coarser tables than these would put back the blocks that a filter has just smoothed away.
_LEAST_QUALITY = 90
_NEW_QUALITY = 95
# Deblocking moves a coefficient by a small part of its step, which like steps would round back.
_FINER = 16


def write(planes: Iterator[Image], target: Target) -> None:
    target.lossy = True
    first = next(planes)
    head, coded = _head(first, target), _coded(first, target)
    trailer, index = _block(first, TRAILER), _storage(first).index
    del first
    views = [_view(image, target) for image in planes]
    if index:
        size = len(head) + len(pack(APP2, index.payload)) + len(coded)
        payload, trailer = index.rewritten(size, len(coded), trailer, views)
        head += pack(APP2, payload)
    target.stream.seek(0)
    target.stream.writelines([head, coded, trailer])
    target.stream.truncate()


def _view(image: Image, target: Target) -> bytes:
    attributes = _block(image, VIEW_ATTRIBUTES)
    segment = pack(APP2, attributes) if attributes else b""
    return _head(image, target) + segment + _coded(image, target)


def _storage(image: Image) -> Storage:
    return image.metadata.storage if isinstance(image.metadata.storage, Storage) else Storage()


def _block(image: Image, key: bytes) -> bytes:
    return next((each.data for each in image.metadata.blocks_for("jpeg") if each.key == key), b"")


def _head(image: Image, target: Target) -> bytes:
    return b"".join([b"\xff\xd8", *_metadata_segments(image, target)])


def _coded(image: Image, target: Target) -> bytes:
    height, width = image.pixels.shape[:2]
    samples = np.ascontiguousarray(image.pixels).data
    picture = PIL.Image.frombytes(_MODES[image.space], (width, height), samples)
    # Pillow releases the GIL only when it encodes into a real file.
    stream = target.stream
    stream.seek(0)
    stream.truncate()
    picture.save(stream, "JPEG", **_settings(image, target.encoding.quality))
    stream.seek(0)
    keeps_marker = image.space is not Space.CMYK or _storage(image).has_adobe_marker
    return markers.without_metadata(stream.read(), (APP14,) if keeps_marker else ())


def _settings(image: Image, quality: int | None) -> dict[str, Any]:
    storage = _storage(image)
    if [len(table) for table in storage.tables] != [64] * image.channels:
        return {"quality": quality or _NEW_QUALITY, "subsampling": 0}
    layout = {"subsampling": 0 if storage.is_rgb else storage.subsampling}
    layout["keep_rgb"] = storage.is_rgb
    if quality:
        return {"quality": quality, **layout}
    luma, chroma = standard_tables(_LEAST_QUALITY)
    source = Quantisation((tuple(storage.tables[0]),))
    divisor = _FINER if source.is_visible else 1
    has_chroma = image.space is Space.RGB and not storage.is_rgb
    tables = [
        np.minimum(
            -(-np.array(table) // divisor), chroma if index and has_chroma else luma
        ).tolist()
        for index, table in enumerate(storage.tables)
    ]
    if len(tables) == 3 and tables[1] == tables[2]:
        del tables[2]
    return {"qtables": tables, **layout}


def _metadata_segments(image: Image, target: Target) -> Iterator[bytes]:
    metadata = image.metadata
    blocks = [block for block in metadata.blocks_for("jpeg") if len(block.key) == 1]
    yield from (pack(APP0, block.data) for block in blocks if block.key[0] == APP0)
    if metadata.format != "jpeg" and (metadata.dpi or image.space is not Space.CMYK):
        x, y = (min(max(round(each), 1), 65535) for each in metadata.dpi or (1, 1))
        yield pack(APP0, b"JFIF\0\1\1" + struct.pack(">BHHH", bool(metadata.dpi), x, y, 0))
    camera = metadata.exif
    if camera and len(exif.PREFIX + camera) > _LARGEST_SEGMENT:
        camera = exif.without_private_data(camera)
        if camera != metadata.exif:
            target.drop("maker notes")
    labelled = [
        ("EXIF", APP1, exif.PREFIX, camera),
        ("XMP", APP1, markers.XMP, metadata.xmp),
        *(("comments", markers.COMMENT, b"", comment) for comment in metadata.comments),
    ]
    for label, marker, prefix, data in labelled:
        if data and len(prefix + data) > _LARGEST_SEGMENT:
            target.drop(f"{label} over 64 kB")
            if label == "EXIF":
                yield pack(marker, prefix + exif.orientation_only(data))
        elif data:
            yield pack(marker, prefix + data)
    profile, room = metadata.icc or b"", _LARGEST_SEGMENT - len(markers.ICC) - 2
    parts = [profile[start : start + room] for start in range(0, len(profile), room)]
    for number, part in enumerate(parts, 1):
        yield pack(APP2, markers.ICC + bytes([number, len(parts)]) + part)
    yield from (pack(block.key[0], block.data) for block in blocks if block.key[0] != APP0)
