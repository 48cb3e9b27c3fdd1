"""MRC maps, tomograms and movies. Only the statistics in the header change."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import mrcfile
import numpy as np

from denoise_cli.images.contents import Contents, Stack, Target, copy_bytes, read_exactly
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for, thickness_of
from denoise_cli.samples import Array

_IMOD_STAMP, _IMOD_FIELDS = 1146047817, slice(152, 160)


def _open(opened: Opened) -> tuple[Any, int, Volume]:
    """The header, where the samples start, and the volume."""
    # Microscopes often leave out the stamps that a strict reading asks for.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(opened.path, permissive=True, header_only=True) as file,
    ):
        header = file.header.copy()
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype, start = mrcfile.utils.data_dtype_from_header(header), header.nbytes + int(header.nsymbt)
    if (
        min(*shape, header.nsymbt + 1) < 1
        or start + math.prod(shape) * dtype.itemsize > opened.size
    ):
        raise EOFError("it is cut short")
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    size, outer = math.prod(shape[-2:]) * dtype.itemsize, shape[:-2]

    def read(place: tuple[int, ...]) -> Array:
        opened.stream.seek(start + size * int(np.ravel_multi_index(place or (0,), outer or (1,))))
        return np.frombuffer(read_exactly(opened.stream, size), dtype)

    # By convention, `.mrcs` holds particles: separate molecules, however alike they look.
    stacked = "I" if opened.path.suffix.lower() == ".mrcs" else "Q"
    axes = ("IZ" if header.ispg else stacked)[-len(outer) :] if outer else ""
    cell = header.cella
    thickness = thickness_of(float(cell.z) * int(header.mx), float(cell.x) * int(header.mz))
    return header, start, Volume(Stack(outer, axes, thickness=thickness), shape[-2:], dtype, read)


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed, but IMOD's and many older ones are not."""
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_FIELDS], header.nx.dtype)
    return not flags & 1 if stamp == _IMOD_STAMP else bool(header.dmax > 127)


def read(opened: Opened) -> Contents:
    metadata = Metadata("mrc", blocks=(Block("MRC header (with its voxel size)"),))
    return contents_of([_open(opened)[2]], metadata)


def write(planes: Iterator[Image], target: Target) -> None:
    header, start, volume = _open(target.original)
    copy_bytes(target.original.stream, 0, start, target.stream)
    statistics = []
    for pixels in planes_for(volume, planes):
        target.stream.write(pixels.astype(volume.dtype).tobytes())
        statistics.append(
            (pixels.min(), pixels.max(), pixels.mean(dtype=float), pixels.var(dtype=float))
        )
    lows, highs, means, variances = np.array(statistics, float).T
    if header.dmax >= header.dmin:  # The other way round says that they are not known.
        # A greatest value over 127 may be all that marks the bytes as unsigned.
        least_greatest = 128 if volume.dtype == np.uint8 and header.dmax > 127 else -np.inf
        header.dmin, header.dmax = lows.min(), max(highs.max(), least_greatest)
        header.dmean, header.rms = means.mean(), math.sqrt(variances.mean() + means.var())
    target.stream.seek(0)
    target.stream.write(header.tobytes())
