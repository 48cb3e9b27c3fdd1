"""Read a JPEG's pictures and their marker segments."""

import io
import struct
from dataclasses import replace

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile, get_sampling

from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header, Stack, UnsupportedError
from denoise_cli.images.facts import Facts
from denoise_cli.images.formats.jpeg import index, markers
from denoise_cli.images.formats.jpeg.integrity import check_scan
from denoise_cli.images.formats.jpeg.markers import APP0, APP1, APP2, APP13, APP14, END, Segment
from denoise_cli.images.formats.jpeg.storage import TRAILER, VIEW_ATTRIBUTES, Storage
from denoise_cli.images.image import Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.quantisation import CELLS, Quantisation

_SPACES = {1: Space.GREY, 3: Space.RGB, 4: Space.CMYK}
_OTHER_CODINGS = {
    **dict.fromkeys(markers.LOSSLESS, "lossless JPEG"),
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF), "hierarchical JPEG"),
    markers.JPEG_LS: "JPEG-LS",
}
_LINE_COUNT = 0xDC


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    segments = list(markers.segments(data))
    found, end = index.read_index(data, segments), segments[-1].end
    views = found.views if found else []
    pictures = [data, *(data[end + view.start : end + view.end] for view in views)]
    # Each view is a series of its own, since merging views would blur what differs between them.
    headers = [replace(_header(each), series=number) for number, each in enumerate(pictures)]
    stack = Stack((len(headers),), "I", series=(Stack(),) * len(headers)) if views else Stack()
    return Contents(
        headers,
        lambda indices: (_decode(pictures[at], None if at else found) for at in indices),
        stack,
    )


def _header(data: bytes) -> Header:
    frame = markers.frame_of(data)
    if frame is None:
        raise EOFError("it is cut short")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame.payload)
    across, down = zip(*(divmod(each, 16) for each in frame.payload[7::3]), strict=True)
    if frame.marker in _OTHER_CODINGS:
        what = _OTHER_CODINGS[frame.marker]
    elif bits != 8:
        what = f"{bits}-bit JPEG"
    elif channels not in _SPACES:
        what = f"a JPEG of {channels} channels"
    elif any(max(factors) % each for factors in (across, down) for each in factors):
        what = "JPEG subsampling by a fraction"
    elif not height and any(each.marker == _LINE_COUNT for each in markers.segments(data)):
        what = "a JPEG that states its height after its pixels"
    else:
        return Header(height, width, channels)
    raise UnsupportedError(f"{what} is not supported; convert it to TIFF")


def _decode(data: bytes, found: index.Index | None) -> Image:
    segments = list(markers.segments(data))
    is_ended = segments[-1].marker == END
    is_progressive = any(each.marker in markers.PROGRESSIVE for each in segments)
    if not is_ended and is_progressive and not _is_refined(segments):
        raise EOFError("it is cut short")
    # Only the segments that the pixels depend on: Pillow warns about odd metadata.
    bare = b"\xff\xd8" + markers.without_metadata(
        data[: segments[-1].end] if is_ended else data, (APP0, APP14)
    )
    bare += b"" if is_ended else b"\xff\xd9"
    pixels = check_scan(bare, {1: "GRAY", 3: "RGB"}.get(_header(data).channels))
    # Not `PIL.Image.open`, whose own pixel limit would refuse a panorama.
    with JpegImageFile(io.BytesIO(bare)) as picture:
        storage = Storage(
            tuple(list(picture.quantization.get(layer[3], ())) for layer in picture.layer),
            max(get_sampling(picture), 0),
            _is_coded_as_rgb(picture),
            "adobe" in picture.info,
            found,
        )
        metadata = replace(_metadata(data, segments, found), storage=storage)
        metadata = replace(metadata, warnings=() if is_ended else ("its end marker is missing",))
        shape = picture.height, picture.width, len(picture.layer)
        pixels = (
            np.array(picture) if pixels is None else pixels.reshape(shape[: 2 + (shape[2] > 1)])
        )
        facts = Facts(jpeg=_quantisation(picture, storage))
        return Image(pixels, _SPACES[shape[2]], metadata=metadata, facts=facts)


def _quantisation(picture: JpegImageFile, storage: Storage) -> Quantisation | None:
    """None for CMYK, and for the rare layouts that `deblock` does not know."""
    tables = tuple(tuple(max(step, 1) for step in table) for table in storage.tables)
    luma, *others = ((down, across) for _, across, down, _ in picture.layer)
    if len(tables) == 4 or any(len(table) != 64 for table in tables) or len(set(others)) > 1:
        return None
    if not others or storage.is_rgb:
        return Quantisation(tables[:1]) if len({*tables}) == len({luma, *others}) == 1 else None
    cell = luma[0] // others[0][0], luma[1] // others[0][1]
    return Quantisation(tables, cell) if cell in CELLS.values() else None


def _is_coded_as_rgb(picture: JpegImageFile) -> bool:
    """By the signs that libjpeg goes by, in its order."""
    if picture.mode != "RGB" or "jfif" in picture.info:
        return False
    if "adobe_transform" in picture.info:
        return bool(picture.info["adobe_transform"] == 0)
    return bytes(layer[0] for layer in picture.layer) == b"RGB"


def _is_refined(segments: list[Segment]) -> bool:
    """Whether a progressive file's scans reach the last bit of every channel's last coefficient."""
    scans = [payload for marker, payload, _ in segments if marker == markers.SCAN]
    named = {channel for scan in scans for channel in scan[1:-3:2]}
    whole = {c for scan in scans if scan[-2] == 63 and not scan[-1] & 15 for c in scan[1:-3:2]}
    return bool(named) and named == whole


def _metadata(data: bytes, segments: list[Segment], found: index.Index | None) -> Metadata:
    exif_data = xmp = dpi = None
    profile, comments, blocks = [], [], []
    for marker, payload, _ in segments:
        if marker == APP1 and payload.startswith(exif.PREFIX) and exif_data is None:
            exif_data = payload.removeprefix(exif.PREFIX)
        elif marker == APP1 and payload.startswith(markers.XMP) and xmp is None:
            xmp = payload.removeprefix(markers.XMP)
        elif marker == APP2 and payload.startswith(markers.ICC):
            profile.append(payload.removeprefix(markers.ICC))
        elif marker == APP2 and payload.startswith(index.PREFIX):
            if found is None:
                blocks.append(Block("MPO view attributes", VIEW_ATTRIBUTES, payload))
        elif marker == markers.COMMENT:
            comments.append(payload)
        elif marker == APP0 and payload.startswith(b"JFIF\0") and len(payload) >= 12:
            unit, x, y = struct.unpack_from(">BHH", payload, 7)
            scale = {1: 1.0, 2: 2.54}.get(unit)
            dpi = (x * scale, y * scale) if scale and x and y else None
            blocks.append(Block("", bytes([marker]), payload))
        elif marker >= APP0 and not (marker == APP14 and payload.startswith(b"Adobe")):
            label = "IPTC and Photoshop data" if marker == APP13 else f"JPEG APP{marker - APP0}"
            blocks.append(Block(label, bytes([marker]), payload))
    if segments[-1].marker == END:
        blocks += _trailer_blocks(data[segments[-1].end :], found)
    return Metadata(
        "jpeg",
        icc=b"".join(part[2:] for part in sorted(profile)) or None,
        exif=exif_data,
        xmp=xmp,
        dpi=dpi or exif.dpi(*exif.parse(exif_data)),
        comments=tuple(comments),
        blocks=tuple(blocks),
        lossy=True,
    )


def _trailer_blocks(trailer: bytes, found: index.Index | None) -> list[Block]:
    if not trailer.strip(b"\0\xff"):
        return []
    followers = found.followers if found else ()
    rest = trailer[followers[-1].end :] if followers else trailer
    label = "data after the picture (such as a video)" if rest.strip(b"\0\xff") else ""
    return [*(Block(each.label) for each in followers), Block(label, TRAILER, trailer)]
