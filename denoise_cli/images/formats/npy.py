"""NumPy arrays. A short last axis is channels; every other extra axis is a stack's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib import format as npy

from denoise_cli.common.samples import MOST_COLOURS, Array, ends_in_channels
from denoise_cli.images.axes import letters_of
from denoise_cli.images.complex_parts import header_of_parts
from denoise_cli.images.contents import (
    Contents,
    Header,
    Stack,
    Target,
    UnsupportedError,
    bytes_left,
    read_exactly,
)
from denoise_cli.images.image import Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import MOST_PLANES

_LONGEST_HEADER = 1 << 16
"""That of a table with many columns is longer than NumPy allows unasked."""


@dataclass(frozen=True)
class _Storage:
    boolean: bool
    channel_axis: bool


def read(opened: Opened) -> Contents:
    stream = opened.stream
    if (version := npy.read_magic(stream)[0]) not in (1, 2, 3):
        raise UnsupportedError(f"version {version} of .npy is not supported; save it with np.save")
    read_header = npy.read_array_header_1_0 if version == 1 else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream, max_header_size=_LONGEST_HEADER)
    if (
        dtype.kind not in "buifc"
        or dtype.itemsize > 8 * (1 + (dtype.kind == "c"))
        or len(shape) < 2
    ):
        found = f"{'a structured array' if dtype.names else dtype} of shape {shape}"
        raise UnsupportedError(
            f"{found} is not an image, and is not supported; save a 2-D real array"
        )
    if 0 in shape:
        raise UnsupportedError("an array with no pixels is not supported; leave it out")
    start = stream.tell()
    is_stated = len(letters_of(opened.axes or "")) == len(shape)
    channel_axis = not str(opened.axes).endswith("X") if is_stated else ends_in_channels(shape)
    outer, inner = shape[: -2 - channel_axis], shape[-2 - channel_axis :]
    header = Header(inner[0], inner[1], math.prod(inner[2:]), dtype.itemsize)
    count, size = math.prod(outer), header.samples * dtype.itemsize
    if min(shape) < 0 or count * size > bytes_left(stream):
        raise EOFError("it is cut short")
    if count * size < bytes_left(stream):
        raise UnsupportedError(
            "more data after the array is not supported; save each array in a file of its own"
        )
    if count > MOST_PLANES:
        raise UnsupportedError(f"it has over {MOST_PLANES:,} planes; split it")
    metadata = Metadata("npy", storage=_Storage(dtype.kind == "b", channel_axis))

    @cache
    def whole() -> Array:
        stream.seek(start)
        return np.frombuffer(read_exactly(stream, count * size), dtype).reshape(shape, order="F")

    def decode(indices: Sequence[int]) -> Iterator[Image]:
        for index in indices:
            if fortran:  # Its planes are interleaved, so all must be read.
                pixels = whole()[np.unravel_index(index, outer)] if outer else whole()
            else:
                stream.seek(start + index * size)
                pixels = np.frombuffer(read_exactly(stream, size), dtype).reshape(inner)
            pixels = pixels.copy()
            yield Image.from_array(pixels, metadata)

    taken = f"{header.channels} bands" if channel_axis else f"{count} planes"
    remark = f"shape {shape} is taken as {taken}, {header.width} wide and {header.height} high"
    ambiguous = len(shape) > 2 and shape[-1] > MOST_COLOURS and not is_stated
    header = header_of_parts(header) if dtype.kind == "c" else header
    return Contents([header] * count, decode, Stack(outer), (remark,) if ambiguous else ())


def write(planes: Iterator[Image], target: Target) -> None:
    outer, first = target.stack.shape, None
    if math.prod(outer) != len(target.headers):
        outer = (len(target.headers),)
    for image in planes:
        pixels, storage = image.pixels, image.metadata.storage
        if isinstance(storage, _Storage):
            pixels = pixels.astype(bool) if storage.boolean and image.white == 1 else pixels
            pixels = np.atleast_3d(pixels) if storage.channel_axis else pixels
        layout = {"descr": pixels.dtype.str, "fortran_order": False, "shape": outer + pixels.shape}
        if first is None:
            first = layout
            npy.write_array_header_1_0(target.stream, layout)
            if image.channels > 1 and not ends_in_channels(pixels.shape):
                target.warn("bands are the array's last axis, which denoise reads back as a stack")
        elif layout != first:
            raise UnsupportedError("NumPy cannot hold planes of unequal type; use --to tiff")
        target.stream.write(np.ascontiguousarray(pixels).data)
