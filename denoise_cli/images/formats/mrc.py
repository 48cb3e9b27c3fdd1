"""MRC maps, tomograms and movies. Only the statistics in the header change."""

import math
import shutil
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import mrcfile
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import (
    Contents,
    Stack,
    Target,
    UnsupportedError,
    copy_bytes,
    read_exactly,
)
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for, thickness_of

_IMOD_STAMP, _IMOD_FIELDS = 1146047817, slice(152, 160)
_FOUR_BITS = 101
"""The mode with two samples in a byte, the first in its low half."""
_RGB = 16
_TYPES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", _RGB: "u1", _FOUR_BITS: "u1"}
_COMPLEX_MODES = (3, 4)
_SIGNED_BYTES, _PACKED_BYTES = 1, 16
"""Two of IMOD's flags."""
_PRIISM_STAMP, _PRIISM_WORDS = -16224, [48, 98]
"""The 16-bit words that hold that stamp, and the number of wavelengths."""
_VOLUME_STACKS = range(401, 631)


def _header(opened: Opened) -> Any:
    """Microscopes often leave out the byte order's stamp, so a believable mode and width decide."""
    opened.stream.seek(0)
    layout = mrcfile.dtypes.HEADER_DTYPE
    data = read_exactly(opened.stream, layout.itemsize)
    readings = (
        np.frombuffer(bytearray(data), layout.newbyteorder(order)).reshape(()).view(np.recarray)
        for order in "<>"
    )
    return min(
        readings, key=lambda each: [int(each[key]) % 2**32 for key in ("mode", "mapc", "nx")]
    )


def _open(opened: Opened) -> tuple[Any, range, Volume]:
    """The header, where the samples lie, and the volume."""
    header = _header(opened)
    shape, dtype, is_packed = _shape(header), _sample_type(header), header.mode == _FOUR_BITS
    start, outer = header.nbytes + int(header.nsymbt), shape[:-2]
    plane = (*shape[-2:], 3) if header.mode == _RGB else shape[-2:]
    size = plane[0] * -(-plane[1] // 2) if is_packed else math.prod(plane) * dtype.itemsize
    extent = range(start, start + math.prod(outer) * size)
    if min(*shape, int(header.nsymbt) + 1) < 1 or extent.stop > opened.size:
        raise EOFError("it is cut short")

    def read(place: tuple[int, ...]) -> Array:
        opened.stream.seek(start + size * int(np.ravel_multi_index(place or (0,), outer or (1,))))
        samples = np.frombuffer(read_exactly(opened.stream, size), dtype)
        if not is_packed:
            return samples
        return np.dstack([samples & 15, samples >> 4]).reshape(shape[-2], -1)[:, : shape[-1]]

    stack = Stack(outer, _axes_of(header, len(outer), opened.path.suffix))
    stack = replace(stack, thickness=_thickness(header))
    return header, extent, Volume(stack, plane, dtype, read, white=15 if is_packed else None)


def _is_stamped(header: Any) -> bool:
    """Older files lack the stamp, and keep their origin where it and the rms now are."""
    return bytes(header.map).startswith(b"MAP")


def _shape(header: Any) -> tuple[int, ...]:
    sections, depth, plane = int(header.nz), int(header.mz), (int(header.ny), int(header.nx))
    if int(header.ispg) in _VOLUME_STACKS and depth > 0 and sections % depth == 0:
        return (sections // depth, depth, *plane)
    return plane if sections == 1 and not header.ispg else (sections, *plane)


def _sample_type(header: Any) -> np.dtype[Any]:
    mode = int(header.mode)
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_FIELDS], header.nx.dtype)
    is_imods = stamp == _IMOD_STAMP
    if mode in _COMPLEX_MODES:
        raise UnsupportedError("complex samples are not supported; save real numbers")
    if mode not in _TYPES:
        if not (_is_stamped(header) or 0 < mode < _FOUR_BITS):
            raise ValueError("its header is not MRC's")
        raise UnsupportedError(f"mode {mode} is not supported; convert it to mode 2")
    if mode == 0 and is_imods and flags & _PACKED_BYTES:
        raise UnsupportedError("4-bit samples in mode 0 are not supported; convert it to mode 101")
    # The standard's bytes are signed, but IMOD's and many older ones are not.
    if mode == 0 and (not flags & _SIGNED_BYTES if is_imods else header.dmax > 127):
        return np.dtype(np.uint8)
    return np.dtype(_TYPES[mode]).newbyteorder(header.nx.dtype.byteorder)


def _thickness(header: Any) -> float | None:
    """Columns and sections may each run along any of the cell's axes."""
    across, down, deep = int(header.mapc) - 1, int(header.mapr) - 1, int(header.maps) - 1
    if {across, down, deep} != {0, 1, 2}:
        across, deep = 0, 2
    cell, steps = header.cella.item(), (int(header.mx), int(header.my), int(header.mz))
    return thickness_of(cell[deep] * steps[across], cell[across] * steps[deep])


def _axes_of(header: Any, count: int, suffix: str) -> str:
    """The letters of the `count` axes in front of a section's own."""
    if count != 1:
        return "IZ" if count else ""
    # By convention, `.mrcs` holds particles: separate molecules, however alike they look. The name
    # outranks the space group, since mrcfile gives any array of three axes that of a volume.
    if suffix.lower() == ".mrcs":
        return "I"
    words = np.frombuffer(header.tobytes(), f"{header.nx.dtype.byteorder}i2")
    stamp, wavelengths = words[_PRIISM_WORDS]
    if stamp == _PRIISM_STAMP and wavelengths > 1:  # They may alternate from section to section.
        return "I"
    return "Z" if header.ispg else "Q"


def read(opened: Opened) -> Contents:
    metadata = Metadata("mrc", blocks=(Block("MRC header (with its voxel size)"),))
    return contents_of([_open(opened)[2]], metadata)


def write(planes: Iterator[Image], target: Target) -> None:
    header, extent, volume = _open(target.original)
    original = target.original.stream
    copy_bytes(original, 0, extent.start, target.stream)
    statistics = []
    for pixels in planes_for(volume, planes):
        stored = pixels.astype(volume.dtype)
        if header.mode == _FOUR_BITS:
            stored = np.pad(stored, ((0, 0), (0, stored.shape[1] % 2)))
            stored = stored[:, ::2] | stored[:, 1::2] << 4
        target.stream.write(stored.tobytes())
        if (own := pixels[np.isfinite(pixels)]).size:
            moments = own.mean(dtype=float), own.var(dtype=float)
            statistics.append((own.size, own.min(), own.max(), *moments))
    original.seek(extent.stop)
    shutil.copyfileobj(original, target.stream)
    if statistics and header.dmax >= header.dmin:  # The other way round says "not known".
        _renew_statistics(header, volume.dtype, np.array(statistics, float))
    target.stream.seek(0)
    target.stream.write(header.tobytes())


def _renew_statistics(header: Any, dtype: np.dtype[Any], by_section: Array) -> None:
    counts, lows, highs, means, variances = by_section.T
    # A greatest value over 127 may be all that marks the bytes as unsigned.
    is_marker = header.mode == 0 and dtype == np.uint8 and header.dmax > 127
    header.dmin, header.dmax = lows.min(), max(highs.max(), 128 if is_marker else -np.inf)
    header.dmean = mean = np.average(means, weights=counts)
    if _is_stamped(header):
        header.rms = math.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
