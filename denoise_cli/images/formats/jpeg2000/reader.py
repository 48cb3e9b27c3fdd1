"""Read a JPEG 2000 picture, and the boxes around it."""

from typing import NamedTuple

import imagecodecs

from denoise_cli.images import boxes, exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.formats.jpeg2000 import channels, codestream
from denoise_cli.images.formats.jpeg2000.codestream import Depth, unsupported
from denoise_cli.images.image import Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened

EXIF, XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_FRONT = (b"ftyp", b"rreq")
_LAYOUT = (b"jP  ", b"jp2h", b"jp2c", b"free", b"iptr", b"fidx", b"cidx")
"""The last three say where the old coding's packets lie."""
_APPLIED = (b"ihdr", b"bpcc", b"pclr", b"cmap", b"cdef", b"colr")
_COMPOSITION = (b"ftbl", b"comp", b"moov")
_DEEPEST = 31


class Storage(NamedTuple):
    depth: Depth
    space: Space
    front: list[boxes.Box]
    header: list[boxes.Box]
    """Those of its header's boxes that stay true."""
    colours: int
    """How many of its channels the header calls colours; 0 if it does not say."""


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    found = [(b"jp2c", data)] if data.startswith(codestream.START) else boxes.split(data)
    _check_single(found)
    coded, header = dict(found)[b"jp2c"], boxes.split(dict(found).get(b"jp2h", b""))
    code = codestream.read_codestream(coded)
    if code.depth.bits > _DEEPEST:
        raise unsupported(f"{code.depth.bits} bits")
    layout = channels.channels_of(code, header)
    metadata, depth = _metadata(found, header, code, layout), layout.depth

    def decode() -> Image:
        components = imagecodecs.jpeg2k_decode(coded, planar=False, numthreads=1)
        pixels = layout.made_from(components)
        is_short = not depth.is_signed and depth.bits < 8 * pixels.itemsize
        white = 2**depth.bits - 1 if is_short else None
        image = Image(pixels, layout.space, layout.extras, white, metadata=metadata)
        return image.with_palette(layout.palette(components))

    return Contents.single(
        Header(code.height, code.width, len(layout.sources), -(-depth.bits // 8)), decode
    )


def _check_single(found: list[boxes.Box]) -> None:
    kinds = [kind for kind, _ in found]
    if kinds.count(b"jp2c") > 1 or kinds.count(b"jplh") > 1 or set(kinds) & set(_COMPOSITION):
        raise unsupported("several codestreams, layers or frames")
    for kind, body in found:
        if kind in (b"jpch", b"jplh") and any(own != b"lbl " for own, _ in boxes.split(body)):
            raise unsupported("a header for each layer")
    if b"jp2c" not in kinds:
        raise EOFError("it is cut short")


def _metadata(
    found: list[boxes.Box],
    header: list[boxes.Box],
    code: codestream.Codestream,
    layout: channels.Channels,
) -> Metadata:
    tagged: dict[bytes, bytes] = {}
    blocks = [Block("JPEG 2000 comments", codestream.COMMENT, each) for each in code.comments]
    for kind, body in found:
        if kind == b"uuid" and body[:16] in (EXIF, XMP) and body[:16] not in tagged:
            tagged[body[:16]] = body[16:]
        elif kind not in _FRONT + _LAYOUT:
            blocks.append(Block("JPEG 2000 boxes (such as GeoJP2)", kind, body))
    kept = [box for box in header if box[0] not in _APPLIED]
    blocks += [Block("resolution" if k == b"res " else "JPEG 2000 header boxes") for k, _ in kept]
    icc = None
    if colours := channels.colour_specification(header):
        number = channels.number_of(colours)
        icc = colours[3:] if number is None else None
        if number not in (None, channels.CMYK, channels.SRGB, channels.GREY, channels.SYCC):
            blocks.append(Block("colour space"))
        if number == channels.SYCC:
            kept.insert(0, (b"colr", colours[:3] + channels.SRGB.to_bytes(4)))
        else:
            kept = [box for box in header if box[0] == b"colr"] + kept
    front = [box for box in found if box[0] in _FRONT]
    definitions = dict(header).get(b"cdef", b"")
    stated = sum(definitions[at : at + 2] == bytes(2) for at in range(4, len(definitions), 6))
    return Metadata(
        "jpeg2000",
        icc=icc,
        exif=tagged.get(EXIF, b"").removeprefix(exif.PREFIX) or None,
        xmp=tagged.get(XMP),
        blocks=tuple(blocks),
        storage=Storage(layout.depth, layout.space, front, kept, stated),
    )
