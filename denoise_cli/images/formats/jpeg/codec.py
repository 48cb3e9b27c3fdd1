"""Read and write a JPEG's pixels and its marker segments."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile, get_sampling

from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header, Target, UnsupportedError
from denoise_cli.images.formats.jpeg import gain_map
from denoise_cli.images.formats.jpeg.integrity import check_scan
from denoise_cli.images.image import Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened

_START, _END, _SCAN, _COMMENT = 0xD8, 0xD9, 0xDA, 0xFE
_APP0, _APP1, _APP2, _APP13, _APP14 = 0xE0, 0xE1, 0xE2, 0xED, 0xEE
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
_XMP, _ICC = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_LARGEST_SEGMENT = 65533
_TRAILER, _INDEX = b"trailer", b"index"
_PROGRESSIVE = (0xC2, 0xCA)
_SPACES = {"L": Space.GREY, "RGB": Space.RGB, "CMYK": Space.CMYK}
# Coarser tables than these would put back the blocks that a filter has just smoothed away.
_LEAST_QUALITY = 90
_NEW_QUALITY = 95


@dataclass(frozen=True)
class _Storage:
    tables: tuple[list[int], ...]
    """One for each channel."""
    subsampling: int


def _segments(data: bytes, position: int = 0) -> Iterator[tuple[int, bytes, int]]:
    """Each marker up to the picture's end, with its payload and the position after it."""
    while found := _MARKER.search(data, position):
        marker, position = found[0][1], found.end()
        size = 0 if marker in (_START, _END) else int.from_bytes(data[position : position + 2])
        yield marker, data[position + 2 : position + size], position + size
        position += size
        if marker == _END:
            return


def read(opened: Opened) -> Contents:
    stream = opened.stream
    data = stream.read()
    frames = (payload for marker, payload, _ in _segments(data) if marker in _FRAMES)
    frame = next(frames, None)
    if frame is None:
        raise EOFError("it is cut short")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    if bits != 8:
        raise UnsupportedError(f"{bits}-bit JPEG is not supported; convert it to TIFF")
    return Contents.single(Header(height, width, channels), lambda: _decode(data))


def _decode(data: bytes) -> Image:
    # Only the segments that the pixels depend on: Pillow warns about odd metadata.
    segments = list(_segments(data))
    is_ended = segments[-1][0] == _END
    if (
        not is_ended
        and any(marker in _PROGRESSIVE for marker, _, _ in segments)
        and not _is_refined(segments)
    ):
        raise EOFError("it is cut short")
    bare = b"\xff\xd8" + _without_metadata(
        data[: segments[-1][2]] if is_ended else data, (_APP0, _APP14)
    )
    bare += b"" if is_ended else b"\xff\xd9"
    check_scan(bare)
    # Not `PIL.Image.open`, whose own pixel limit would refuse a panorama.
    with JpegImageFile(io.BytesIO(bare)) as picture:
        tables = tuple(list(picture.quantization.get(layer[3], ())) for layer in picture.layer)
        storage = _Storage(tables, max(get_sampling(picture), 0))
        metadata = replace(_metadata(data, segments), storage=storage)
        metadata = replace(metadata, warnings=() if is_ended else ("its end marker is missing",))
        return Image(np.array(picture), _SPACES[picture.mode], metadata=metadata)


def _is_refined(segments: list[tuple[int, bytes, int]]) -> bool:
    """Whether a progressive file's scans reach the last bit of every channel's last coefficient."""
    scans = [payload for marker, payload, _ in segments if marker == _SCAN]
    named = {channel for scan in scans for channel in scan[1:-3:2]}
    whole = {c for scan in scans if scan[-2] == 63 and not scan[-1] & 15 for c in scan[1:-3:2]}
    return bool(named) and named == whole


def _without_metadata(data: bytes, keep: tuple[int, ...]) -> bytes:
    """What follows the start marker, less the application segments that are not in `keep`."""
    parts = []
    for marker, payload, end in _segments(data, 2):
        if marker < _APP0 or marker in keep:
            parts.append(_pack(marker, payload))
        if marker == _SCAN:
            parts.append(data[end:])
            break
    return b"".join(parts)


def _metadata(data: bytes, segments: list[tuple[int, bytes, int]]) -> Metadata:
    exif_data = xmp = dpi = None
    profile, comments, blocks, lost = [], [], [], []
    trailer = data[segments[-1][2] :] if segments[-1][0] == _END else b""
    has_gain_map = bool(trailer) and gain_map.is_declared(data)
    for marker, payload, end in segments:
        if marker == _APP1 and payload.startswith(exif.PREFIX) and exif_data is None:
            exif_data = payload.removeprefix(exif.PREFIX)
        elif marker == _APP1 and payload.startswith(_XMP) and xmp is None:
            xmp = payload.removeprefix(_XMP)
        elif marker == _APP2 and payload.startswith(_ICC):
            profile.append(payload.removeprefix(_ICC))
        elif marker == _APP2 and payload.startswith(gain_map.INDEX) and has_gain_map:
            gap = segments[-1][2] - end
            blocks.append(Block("HDR gain map", _INDEX, gap.to_bytes(8) + payload))
        elif marker == _APP2 and payload.startswith(gain_map.INDEX):
            lost.append("secondary pictures (MPO previews)")
            trailer = _after_pictures(trailer)
        elif marker == _COMMENT:
            comments.append(payload)
        elif marker == _APP0 and payload.startswith(b"JFIF\0") and len(payload) >= 12:
            unit, x, y = struct.unpack_from(">BHH", payload, 7)
            scale = {1: 1.0, 2: 2.54}.get(unit)
            dpi = (x * scale, y * scale) if scale and x and y else None
            blocks.append(Block("", bytes([marker]), payload))
        elif marker >= _APP0 and not (marker == _APP14 and payload.startswith(b"Adobe")):
            label = "IPTC and Photoshop data" if marker == _APP13 else f"JPEG APP{marker - _APP0}"
            blocks.append(Block(label, bytes([marker]), payload))
    if trailer.strip(b"\0\xff"):
        label = "HDR gain map" if has_gain_map else "data after the picture (such as a video)"
        blocks.append(Block(label, _TRAILER, trailer))
    return Metadata(
        "jpeg",
        icc=b"".join(part[2:] for part in sorted(profile)) or None,
        exif=exif_data,
        xmp=xmp,
        dpi=dpi or exif.dpi(*exif.parse(exif_data)),
        comments=tuple(comments),
        blocks=tuple(blocks),
        lost=tuple(lost),
        lossy=True,
    )


def _after_pictures(trailer: bytes) -> bytes:
    while re.match(rb"[\0\xff]*\xff\xd8\xff", trailer):
        trailer = trailer[max(end for _, _, end in _segments(trailer)) :]
    return trailer


def write(planes: Iterator[Image], target: Target) -> None:
    (image,) = planes
    target.lossy = True
    mode = next(mode for mode, space in _SPACES.items() if space is image.space)
    height, width = image.pixels.shape[:2]
    picture = PIL.Image.frombytes(mode, (width, height), np.ascontiguousarray(image.pixels).data)
    # Pillow releases the GIL only when it encodes into a real file.
    stream = target.stream
    picture.save(stream, "JPEG", **_settings(image, target.encoding.quality))
    stream.seek(0)
    coded = _without_metadata(stream.read(), keep=(_APP14,))
    stream.seek(0)
    stream.write(b"\xff\xd8")
    stream.writelines(_metadata_segments(image, target))
    for block in image.metadata.blocks_for("jpeg"):
        if block.key == _INDEX:
            old_gap, index = int.from_bytes(block.data[:8]), block.data[8:]
            size = stream.tell() + len(_pack(_APP2, index)) + len(coded)
            stream.write(_pack(_APP2, gain_map.moved(index, old_gap, len(coded), size)))
    stream.write(coded)
    stream.writelines(b.data for b in image.metadata.blocks_for("jpeg") if b.key == _TRAILER)
    stream.truncate()


def _settings(image: Image, quality: int | None) -> dict[str, Any]:
    storage = image.metadata.storage
    if (
        not isinstance(storage, _Storage)
        or [len(t) for t in storage.tables] != [64] * image.channels
    ):
        return {"quality": quality or _NEW_QUALITY, "subsampling": 0}
    if quality:
        return {"quality": quality, "subsampling": storage.subsampling}
    sample = io.BytesIO()
    PIL.Image.new("RGB", (1, 1)).save(sample, "JPEG", quality=_LEAST_QUALITY)
    sample.seek(0)
    luma, chroma = JpegImageFile(sample).quantization.values()
    tables = [
        np.minimum(table, chroma if index and image.space is Space.RGB else luma).tolist()
        for index, table in enumerate(storage.tables)
    ]
    if len(tables) == 3 and tables[1] == tables[2]:
        del tables[2]
    return {"qtables": tables, "subsampling": storage.subsampling}


def _metadata_segments(image: Image, target: Target) -> Iterator[bytes]:
    metadata = image.metadata
    blocks = [block for block in metadata.blocks_for("jpeg") if block.key not in (_TRAILER, _INDEX)]
    yield from (_pack(_APP0, block.data) for block in blocks if block.key[0] == _APP0)
    if metadata.format != "jpeg" and (metadata.dpi or image.space is not Space.CMYK):
        x, y = (min(max(round(each), 1), 65535) for each in metadata.dpi or (1, 1))
        yield _pack(_APP0, b"JFIF\0\1\1" + struct.pack(">BHHH", bool(metadata.dpi), x, y, 0))
    camera = metadata.exif
    if camera and len(exif.PREFIX + camera) > _LARGEST_SEGMENT:
        camera = exif.without_private_data(camera)
        if camera != metadata.exif:
            target.drop("maker notes")
    labelled = [
        ("EXIF", _APP1, exif.PREFIX, camera),
        ("XMP", _APP1, _XMP, metadata.xmp),
        *(("comments", _COMMENT, b"", comment) for comment in metadata.comments),
    ]
    for label, marker, prefix, data in labelled:
        if data and len(prefix + data) > _LARGEST_SEGMENT:
            target.drop(f"{label} over 64 kB")
            if label == "EXIF":
                yield _pack(marker, prefix + exif.orientation_only(data))
        elif data:
            yield _pack(marker, prefix + data)
    profile, room = metadata.icc or b"", _LARGEST_SEGMENT - len(_ICC) - 2
    parts = [profile[start : start + room] for start in range(0, len(profile), room)]
    for number, part in enumerate(parts, 1):
        yield _pack(_APP2, _ICC + bytes([number, len(parts)]) + part)
    yield from (_pack(block.key[0], block.data) for block in blocks if block.key[0] != _APP0)


def _pack(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload
