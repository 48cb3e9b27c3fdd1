"""Nikon ND2, which is only read."""

import json
import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import nd2
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, UnsupportedError, read_exactly
from denoise_cli.images.image import Metadata
from denoise_cli.images.microscope import SETTINGS, Acquisition, Record
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import contents_of

_CHUNK = struct.Struct("<4xIQ")
"""After a magic number, the sizes of a chunk's name and of its data."""
_MAP_ENTRY = struct.Struct("<Q8x")
_END_OF_MAP = b"ND2 CHUNK MAP SIGNATURE 0000001"


def read(opened: Opened) -> Contents:
    file = opened.enter_context(nd2.ND2File(opened.path))
    sizes = {axis: size for axis, size in file.sizes.items() if axis not in "YXS"}
    loops = {axis: size for axis, size in sizes.items() if axis != "C"}
    height, width = file.sizes.get("Y", 1), file.sizes.get("X", 1)
    plane = (height, width, 3) if file.is_rgb else (height, width)
    planned, taken = math.prod(loops.values()), file.attributes.sequenceCount
    _check_understood(file, planned)

    def number(place: dict[str, int]) -> int:
        at = [place[axis] for axis in loops]
        return int(np.ravel_multi_index(at, [*loops.values()])) if at else 0

    def untaken(place: dict[str, int]) -> Array:
        return np.full(plane[:2], number(place) >= taken)

    def frame(place: dict[str, int]) -> Array:
        if number(place) >= taken:  # The run was stopped early.
            return np.zeros(plane, file.dtype)
        pixels = np.array(file.read_frame(number(place)).reshape(-1, *plane)[place.get("C", 0)])
        # The library hands on colours as they are stored: blue first, unless they are JPEG 2000.
        return pixels[..., ::-1] if file.is_rgb and not file.is_legacy else pixels

    voxel = file.voxel_size()
    steps = {"X": voxel.x, "Y": voxel.y, "Z": voxel.z if "Z" in sizes else 0.0}
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            steps["T"] = loop.parameters.periodMs / 1000
    channels = [each.channel.name for each in file.metadata.channels or ()]
    gaps = untaken if taken < planned else None
    acquisition = Acquisition(
        "Image", sizes, plane, np.dtype(file.dtype), frame, steps, channels, gaps
    )
    lost = ("the first ND2 version's other settings",) if file.is_legacy else ()
    return contents_of(list(acquisition.volumes()), Metadata("nd2", blocks=(SETTINGS,), lost=lost))


def _check_understood(file: Any, planned: int) -> None:
    fix = "export it as OME-TIFF"
    if (components := file.components_per_channel) not in (1, 3):
        raise UnsupportedError(f"channels of {components} components are not supported; {fix}")
    if file.is_legacy:
        return
    if file.attributes.compressionType == "lossy":
        raise UnsupportedError(f"ND2's lossy coding is not supported; {fix}")
    if file.attributes.sequenceCount > planned:
        raise UnsupportedError(f"frames outside its known loops are not supported; {fix}")


def records(opened: Opened) -> Iterator[Record]:
    """Its description as text, and every chunk but the frames: settings, times, ROIs and masks."""
    file = opened.enter_context(nd2.ND2File(opened.path))
    yield Record.of_text("TextInfo", json.dumps(file.text_info, ensure_ascii=False))
    if file.is_legacy:
        return
    stream = opened.stream
    stream.seek(-8, 2)
    table = _chunk(stream, b"", int.from_bytes(read_exactly(stream, 8), "little")).read()
    assert isinstance(table, bytes)
    at = 0
    while (name := table[at : table.index(b"!", at)]) != _END_OF_MAP:
        at += len(name) + 1
        if not name.startswith(b"ImageDataSeq|"):
            yield _chunk(stream, name, *_MAP_ENTRY.unpack_from(table, at))
        at += _MAP_ENTRY.size


def _chunk(stream: BinaryIO, name: bytes, start: int) -> Record:
    stream.seek(start)
    name_size, size = _CHUNK.unpack(read_exactly(stream, _CHUNK.size))
    return Record.at(name.decode(errors="replace"), stream, start + _CHUNK.size + name_size, size)
