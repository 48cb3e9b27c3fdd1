"""What a TGA holds around its pixels: an ID, an origin, and the extension and developer areas."""

import struct
from dataclasses import dataclass

import numpy as np

from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.image import Block, Metadata

_HEADER, _ORIGIN, _DEPTH = 18, slice(8, 12), 16
_FOOTER, _SIGNATURE = 26, b"TRUEVISION-XFILE.\0"
_MAPPED, _COLOUR, _GREY, _RUN_LENGTH = 1, 2, 3, 8
_DEPTHS = {_MAPPED: (8,), _COLOUR: (16, 24, 32), _GREY: (1, 8, 16)}
_INTERLEAVED = 0xC0
# Places in the extension area.
_CORRECTION, _STAMP, _ROW_TABLE, _ALPHA_KIND = 482, 486, 490, 494
_PREMULTIPLIED = b"\4"
_OFFSET = struct.Struct("<I")


@dataclass(frozen=True)
class _Storage:
    header: bytes
    """With the ID."""
    start: int = 0
    tail: bytes = b""
    """The file from `start` on: the areas that follow the pixels, and the footer."""
    pointers: tuple[int, ...] = ()
    """Where in the file the tail has offsets."""


def read(data: bytes) -> Metadata:
    has_map, kind, map_depth, depth, flags = struct.unpack_from("<xBB4xB8xBB", data)
    if has_map > 1 or not depth or kind & ~_RUN_LENGTH not in (*_DEPTHS, 32, 33):
        raise ValueError("its header is not a TGA's")
    if depth not in _DEPTHS.get(kind & ~_RUN_LENGTH, ()) or flags & _INTERLEAVED:
        raise _unsupported(f"a TGA of type {kind}, {depth} bits and layout {flags}")
    if has_map and map_depth not in (16, 24, 32):
        raise _unsupported(f"a TGA palette of {map_depth} bits")
    storage = _Storage(data[: _HEADER + data[0]])
    labels = ["TGA image ID"] if data[_HEADER : _HEADER + data[0]].strip(b"\0 ") else []
    if pointers := _pointers(data):
        start = min(_OFFSET.unpack_from(data, at)[0] for at in pointers)
        storage = _Storage(storage.header, start, data[start:], pointers)
        labels.append("TGA extension area")
    return Metadata("tga", blocks=tuple(map(Block, labels)), storage=storage)


def is_premultiplied(data: bytes) -> bool:
    if not data.endswith(_SIGNATURE):
        return False
    (extension,) = _OFFSET.unpack_from(data, len(data) - _FOOTER)
    return bool(extension and data[extension + _ALPHA_KIND :].startswith(_PREMULTIPLIED))


def _unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(f"{what} is not supported; convert it to TIFF or PNG")


def _pointers(data: bytes) -> tuple[int, ...]:
    if not data.endswith(_SIGNATURE):
        return ()
    footer = len(data) - _FOOTER
    extension, developer = struct.unpack_from("<II", data, footer)
    places = [footer, footer + _OFFSET.size]
    if extension:
        places += [extension + at for at in (_CORRECTION, _STAMP, _ROW_TABLE)]
    if developer:
        (count,) = struct.unpack_from("<H", data, developer)
        places += [developer + 4 + 10 * number for number in range(count)]
    return tuple(at for at in places if _OFFSET.unpack_from(data, at)[0])


def restore(coded: bytearray, metadata: Metadata) -> None:
    storage = metadata.storage
    if not isinstance(storage, _Storage):
        return
    coded[0], coded[_ORIGIN] = storage.header[0], storage.header[_ORIGIN]
    coded[_HEADER:_HEADER] = storage.header[_HEADER:]
    if not storage.tail:
        return
    coded[-_FOOTER:] = storage.tail
    shift = len(coded) - len(storage.tail) - storage.start
    for at in storage.pointers:
        _OFFSET.pack_into(coded, at + shift, _OFFSET.unpack_from(coded, at + shift)[0] + shift)
    if extension := _OFFSET.unpack_from(coded, len(coded) - _FOOTER)[0]:
        # The table of rows is only an index to the old coding.
        _OFFSET.pack_into(coded, extension + _ROW_TABLE, 0)
        _renew_stamp(coded, extension)


def _renew_stamp(coded: bytearray, extension: int) -> None:
    """The postage stamp is stored as the picture is, so it is made anew from that."""
    (stamp,) = _OFFSET.unpack_from(coded, extension + _STAMP)
    if not stamp:
        return
    width, height = struct.unpack_from("<HH", coded, 12)
    across, down, size = coded[stamp], coded[stamp + 1], coded[_DEPTH] // 8
    pixels = np.frombuffer(bytes(coded), np.uint8, width * height * size, _HEADER + coded[0])
    rows, columns = np.arange(down) * height // down, np.arange(across) * width // across
    small = pixels.reshape(height, width, size)[rows][:, columns]
    _OFFSET.pack_into(coded, extension + _STAMP, len(coded) - _FOOTER)
    coded[-_FOOTER:-_FOOTER] = bytes([across, down]) + small.tobytes()
