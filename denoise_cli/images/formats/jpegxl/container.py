"""The boxes around a JPEG XL codestream, and the metadata in them."""

import re

import imagecodecs

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.image import Block, Metadata

SIGNATURE = b"\xff\x0a"
_START = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
_CODING = (b"JXL ", b"ftyp", b"jxll", b"jxlc", b"jxlp", b"jxli", b"free")
_EXIF, _XMP, _TO_JPEG, _JPEG_SEGMENTS = b"Exif", b"xml ", b"jbrd", b"jseg"
_LABELS = {b"jhgm": "gain map", b"jumb": "JUMBF", _JPEG_SEGMENTS: "JPEG segments"}
_JPEG_MARKER = re.compile(rb"\xff([\xc0-\xcf\xd9-\xfe])")
_HELD_ELSEWHERE = re.compile(
    rb"\xe1..(Exif|http://ns.adobe.com/xap/1.0/)\0|\xe2..ICC_PROFILE|\xee..Adobe"
    rb"|\xe0..JFIF\0..\0(..)\2",  # No resolution, and square pixels.
    re.S,
)


def unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(f"JPEG XL {what} is not supported; decode it with djxl first")


def _boxes(data: bytes) -> list[boxes.Box]:
    return [] if data.startswith(SIGNATURE) else boxes.split(data)


def codestream_of(data: bytes) -> bytes:
    pieces = (
        body[4:] if kind == b"jxlp" else body
        for kind, body in _boxes(data)
        if kind in (b"jxlc", b"jxlp")
    )
    return b"".join(pieces) or data


def read_metadata(data: bytes) -> Metadata:
    found: dict[bytes, bytes] = {}
    blocks = []
    for kind, body in _boxes(data):
        if kind == _TO_JPEG:
            kind, body = _JPEG_SEGMENTS, _other_segments(data, body)
        inner = body[:4] if kind == b"brob" else kind
        if inner in (_EXIF, _XMP) and inner not in found:
            found[inner] = body if inner == kind else bytes(imagecodecs.brotli_decode(body[4:]))
        elif body and kind not in _CODING:
            label = _LABELS.get(inner, f"JPEG XL box {boxes.name_of(inner)}")
            blocks.append(Block(label, kind, body))
    tags = found.get(_EXIF, b"")
    # The decoder turns the picture upright.
    upright = exif.made_upright(tags[4 + int.from_bytes(tags[:4]) :])
    return Metadata("jpegxl", exif=upright, xmp=found.get(_XMP), blocks=tuple(blocks))


def _other_segments(data: bytes, to_jpeg: bytes) -> bytes:
    """What only a recompressed JPEG holds, such as IPTC or a video: that file, less its picture."""
    try:
        jpeg = bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1))
    except imagecodecs.JpegxlError:  # A program has changed the boxes that it is rebuilt from.
        return to_jpeg
    kept, position = b"", 0
    while (marker := _JPEG_MARKER.search(jpeg, position)) and marker[1] != b"\xd9":
        position = marker.end() + int.from_bytes(jpeg[marker.end() : marker.end() + 2])
        if marker[1] >= b"\xe0" and not _HELD_ELSEWHERE.match(jpeg, marker.start(1)):
            kept += jpeg[marker.start() : position]
    trailer = jpeg[marker.end() :] if marker else b""
    return b"\xff\xd8" + kept + b"\xff\xd9" + trailer if kept or trailer else b""


def packed(codestream: bytes, metadata: Metadata, encoders_file: bytes) -> bytes:
    """The encoder knows which level of the standard its pixels need."""
    found = _START + [box for box in _boxes(encoders_file) if box[0] == b"jxll"]
    # Viewers ignore EXIF's orientation in this format, so the pixels have been turned.
    if tags := exif.made_upright(metadata.exif):
        found.append((_EXIF, bytes(4) + tags))
    if metadata.xmp:
        found.append((_XMP, metadata.xmp))
    found += [(block.key, block.data) for block in metadata.blocks_for("jpegxl") if block.key]
    return boxes.joined([*found, (b"jxlc", codestream)])
