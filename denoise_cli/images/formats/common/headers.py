"""What PCX, QOI and SGI say besides their pixels, at fixed places in the header."""

import struct

import numpy as np

from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.image import Block, Metadata

_PLACES = {"pcx": slice(12, 16), "qoi": slice(13, 14), "sgi": slice(24, 104)}
_PCX_WINDOW = slice(4, 12)
_PCX_LAYOUTS = ((1, 1), (1, 2), (1, 4), (8, 1), (8, 3))
"""The bits of a plane, and the number of planes."""
_PCX_WITHOUT_PALETTE, _PCX_LATEST = 3, 5


def _unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(f"{what} is not supported; convert it to TIFF or PNG")


def read_pcx(data: bytes) -> Metadata:
    version, bits, left, right, across, down = struct.unpack_from("<xBxBH2xH2xHH", data)
    planes, stride = struct.unpack_from("<BH", data, 65)
    if (bits, planes) not in _PCX_LAYOUTS or (bits == 8 and version != _PCX_LATEST):
        raise _unsupported(f"a PCX of version {version} with {planes} x {bits} bits")
    if bits == 1 and planes > 1 and (version == _PCX_WITHOUT_PALETTE or not any(data[16:64])):
        raise _unsupported("a PCX that leaves its colours to the display")
    needed = -(-(right - left + 1) * bits // 8)
    if stride > needed + needed % 2:
        raise _unsupported("a PCX with extra padding in its rows")
    blocks = (Block("", data=data[_PLACES["pcx"]]), Block("", data=data[_PCX_WINDOW][:4]))
    return Metadata("pcx", dpi=(across, down) if across and down else None, blocks=blocks)


def read_qoi(data: bytes) -> Metadata:
    space = data[_PLACES["qoi"]]
    return Metadata("qoi", blocks=(Block("linear colour space" if any(space) else "", data=space),))


def read_sgi(data: bytes) -> Metadata:
    size, dimensions, channels, kind = struct.unpack_from(">3xBH4xH92xI", data)
    if size != 1:
        raise _unsupported(f"{8 * size}-bit SGI")
    if (dimensions, channels) not in ((1, 1), (2, 1), (3, 3), (3, 4)):
        raise _unsupported(f"an SGI of {dimensions} dimensions and {channels} channels")
    if kind:
        raise _unsupported("a dithered or colour-mapped SGI")
    name = data[_PLACES["sgi"]]
    label = "SGI image name" if name.partition(b"\0")[0] not in (b"", b"no name") else ""
    return Metadata("sgi", blocks=(Block(label, data=name),))


def restore(coded: bytearray, format_name: str, metadata: Metadata) -> None:
    """Zeros state nothing, where the encoder would make something up."""
    place, blocks = _PLACES[format_name], metadata.blocks_for(format_name)
    coded[place] = blocks[0].data if blocks else bytes(place.stop - place.start)
    if format_name == "pcx" and blocks:
        corner = np.frombuffer(blocks[1].data, "<u2")
        coded[_PCX_WINDOW] = (
            np.frombuffer(coded[_PCX_WINDOW], "<u2") + np.tile(corner, 2)
        ).tobytes()
