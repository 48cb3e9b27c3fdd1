"""What a raw file says of its camera and shot, in tags that can be put into another file."""

import io
from dataclasses import dataclass
from typing import Any

from denoise_cli.images import exif, ifd
from denoise_cli.images.formats.raw import ciff
from denoise_cli.images.formats.raw.tags import DNG_VERSION, EXIF, GPS, MAKE, MAKER_NOTE, MODEL, XMP

# Description, time, artist, rating, copyright, IPTC, and a video frame's time code and rate.
_KEPT = (MAKE, MODEL, 270, 306, 315, 18246, 33432, 33723, 51043, 51044, EXIF, GPS)
_EXPOSURE_TIME, _F_NUMBER, _ISO, _TAKEN, _FOCAL_LENGTH = 33434, 33437, 34855, 36867, 37386
_OF_THE_SHOT = (_EXPOSURE_TIME, _F_NUMBER, _ISO, _TAKEN, _FOCAL_LENGTH)
_FRONT = 1 << 20
_CANON_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")


@dataclass(frozen=True)
class Camera:
    dialect: ifd.Dialect
    tags: ifd.Directory
    """EXIF's, with the maker notes as DNGPrivateData."""
    xmp: bytes | None = None
    lost: tuple[str, ...] = ()


def camera_of(data: bytes, raw: Any) -> Camera:
    """From the file's own directory, from CR3's boxes, from its preview, or else from LibRaw."""
    front = data[:_FRONT]
    own, in_preview = _from_tiff(data), _from_tiff(front.partition(exif.PREFIX)[2])
    if data[4:12] == b"ftypcrx ":
        return _from_boxes(front)
    # Panasonic keeps most of its EXIF, and its notes, in the preview.
    if data.startswith(b"IIU") and in_preview.tags:
        return in_preview
    if exif.parse(data)[1]:
        return own
    is_crw = bool(ciff.records(data))
    return in_preview if in_preview.tags and not is_crw else _from_libraw(data, raw)


def _from_tiff(data: bytes) -> Camera:
    dialect, directory = exif.parse(data)
    kept = {code: directory[code] for code in _KEPT if code in directory}
    # TIFF/EP puts these in the first directory.
    shot = {code: directory[code] for code in _OF_THE_SHOT if code in directory}
    if isinstance(inner := kept.get(EXIF), dict):
        shot |= inner
    if DNG_VERSION in directory and exif.PRIVATE_DATA in directory:
        kept[exif.PRIVATE_DATA] = directory[exif.PRIVATE_DATA]
    lost: tuple[str, ...] = ()
    if isinstance(notes := shot.pop(MAKER_NOTE, None), ifd.Tag):
        if exif.PRIVATE_DATA in kept:
            lost = ("maker notes",)
        else:
            kept[exif.PRIVATE_DATA] = _movable(notes.data, dialect, _place_of_notes(data))
    if shot:
        kept[EXIF] = shot
    return Camera(dialect, kept, ifd.bytes_of(directory, XMP), lost)


def _place_of_notes(data: bytes) -> int:
    dialect, first = ifd.read_header(io.BytesIO(data))
    pointer = dialect.places(data, first)[1][EXIF].value
    (inner,) = dialect.numbers(ifd.Tag(ifd.LONG, data[pointer.start : pointer.stop]))
    return dialect.places(data, inner)[1][MAKER_NOTE].value.start


def _movable(notes: bytes, dialect: ifd.Dialect, offset: int) -> ifd.Tag:
    """Notes hold offsets into their file. In Adobe's wrapping, they say where they were."""
    return _wrapped(b"MakN", dialect.header(0)[:2] + offset.to_bytes(4) + notes)


def _wrapped(kind: bytes, body: bytes) -> ifd.Tag:
    padding = bytes(len(body) % 2)
    return ifd.Tag(ifd.BYTE, b"Adobe\0" + kind + len(body).to_bytes(4) + body + padding)


def _from_boxes(front: bytes) -> Camera:
    def box(name: bytes) -> bytes:
        before, _, after = front.partition(name)
        return after[: int.from_bytes(before[-4:]) - 4 - len(name)]

    main = _from_tiff(box(b"CMT1"))
    tags = dict(main.tags)
    for code, name in ((EXIF, b"CMT2"), (GPS, b"CMT4")):
        dialect, inner = exif.parse(box(name))
        if inner and dialect == main.dialect:
            tags[code] = inner
    if exif.parse(notes := box(b"CMT3"))[1]:
        dialect, first = ifd.read_header(io.BytesIO(notes))
        tags[exif.PRIVATE_DATA] = _movable(notes[first:], dialect, first)
    return Camera(main.dialect, tags, box(b"uuid" + _CANON_XMP) or None)


def _from_libraw(data: bytes, raw: Any) -> Camera:
    """For files from before EXIF, such as Canon's CRW."""
    dialect, shot = ifd.Dialect(), raw.other
    reals = {
        _EXPOSURE_TIME: shot.shutter_speed,
        _F_NUMBER: shot.aperture,
        _FOCAL_LENGTH: shot.focal_length,
    }
    inner: ifd.Directory = {
        code: dialect.real_tag(ifd.RATIONAL, value)
        for code, value in reals.items()
        if 0 < value < 1e4
    }
    if 0 < shot.iso_speed < 2**16:
        inner[_ISO] = dialect.tag(ifd.SHORT, round(shot.iso_speed))
    if shot.timestamp.year > 1970:
        inner[_TAKEN] = ifd.text_tag(f"{shot.timestamp:%Y:%m:%d %H:%M:%S}".encode())
    tags: ifd.Directory = {EXIF: inner} if inner else {}
    if not (records := ciff.records(data)):
        return Camera(dialect, tags, lost=("maker notes",))
    names = records.get(ciff.NAMES, b"").split(b"\0")
    tags |= dict(zip((MAKE, MODEL), map(ifd.text_tag, names), strict=False))
    listed = (code.to_bytes(2) + len(each).to_bytes(4) + each for code, each in records.items())
    tags[exif.PRIVATE_DATA] = _wrapped(b"CRW ", b"II" + len(records).to_bytes(2) + b"".join(listed))
    return Camera(dialect, tags)
