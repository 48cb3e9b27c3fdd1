"""NIfTI-1 and NIfTI-2. The header and its extensions are copied as they are.

A pair of `.hdr` and `.img` is written as one file.
"""

import math
import shutil
from collections.abc import Iterator
from typing import Any, BinaryIO

import nibabel
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import (
    Contents,
    NoPictureError,
    Stack,
    Target,
    UnsupportedError,
    read_exactly,
)
from denoise_cli.images.facts import Facts, Rescale, Role
from denoise_cli.images.image import ALPHA, Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen
from denoise_cli.images.volumes import (
    Volume,
    contents_of,
    number_in,
    planes_for,
    rescale_of,
    thickness_of,
)

_NUMBER_TYPES = (2, 4, 8, 16, 32, 64, 256, 512, 768, 1024, 1280, 1792)
_COLOURS = {128: 3, 2304: 4}
"""The number of bytes in a pixel, by datatype."""
_OTHER_TYPES = {1: "1-bit", 1536: "128-bit", 2048: "256-bit complex"}
_ROLES = {
    **dict.fromkeys((0, 1001, 1011, 2001, 2003), Role.PICTURE),
    **dict.fromkeys((1002, 1003, 2002), Role.LABELS),
}
"""By intent. The rest are statistics, vectors, tensors, warps and meshes."""
_CIFTI_INTENTS = range(3000, 3100)
_TIME_BITS, _TIME_UNITS = 0x38, (8, 16, 24)
_EXTENSION_FLAG = 4
"""The size of the field that follows the header."""
_ALIGNMENT = 16


def _is_pair(opened: Opened) -> bool:
    return opened.format.conversion_suffix is not None


def _header(opened: Opened) -> Any:
    opened.stream.seek(0)
    is_second = opened.stream.read(7)[4:] in (b"n+2", b"ni2")
    kind: Any = nibabel.Nifti2Header if is_second else nibabel.Nifti1Header
    opened.stream.seek(0)
    header = kind(read_exactly(opened.stream, kind.sizeof_hdr), check=False)
    if header["sizeof_hdr"] != kind.sizeof_hdr or not 0 < header["dim"][0] < 8:
        raise ValueError("its header is not NIfTI's")
    if header["magic"] not in (kind.pair_magic, kind.single_magic):
        raise UnsupportedError(
            "ANALYZE, which states no left and right, is not supported; convert it to NIfTI"
        )
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise NoPictureError("it holds a CIFTI matrix, and no picture; leave it out")
    if (code := int(header["datatype"])) not in (*_NUMBER_TYPES, *_COLOURS):
        raise UnsupportedError(
            f"{_OTHER_TYPES.get(code, f'datatype {code}')} samples are not supported; "
            "save real numbers of 8 to 64 bits"
        )
    return header


def _samples(opened: Opened) -> BinaryIO:
    if not _is_pair(opened):
        return opened.stream
    path = opened.path.with_suffix(".IMG" if opened.path.suffix.isupper() else ".img")
    if not path.is_file():
        raise UnsupportedError(f"its samples belong in {path.name}, which is missing; put it back")
    return opened.enter_context(path.open("rb"))


def _extent(opened: Opened, header: Any) -> range:
    """Where the samples lie in their file."""
    start, least = header.get_data_offset(), header.sizeof_hdr + _EXTENSION_FLAG
    size = math.prod(header.get_data_shape()) * header.get_data_dtype().itemsize
    lacks_flag = start == header.sizeof_hdr == opened.size - size
    if start < least and not (_is_pair(opened) or lacks_flag):
        # The standard reads any smaller offset as the least, which leaves no room for extensions.
        start = least
        opened.stream.seek(header.sizeof_hdr)
        if opened.size > start + size and opened.stream.read(1) != b"\0":
            raise UnsupportedError(
                "extensions without a vox_offset are not supported; set it with nifti_tool"
            )
    return range(start, start + size)


def _volume(opened: Opened, header: Any) -> Volume:
    shape, colours = header.get_data_shape(), _COLOURS.get(int(header["datatype"]))
    shape += (1,) * (2 - len(shape))
    if 1 in shape[:2] and shape[2:3] > (1,):
        # One sagittal or coronal slice lies in the file just as an axial one does.
        shape = (shape[0] * shape[1], shape[2], 1, *shape[3:])
    stream, extent = _samples(opened), _extent(opened, header)
    if min(*shape, extent.start) < 0 or extent.stop > stream.seek(0, 2):
        raise EOFError("it is cut short")
    dtype = np.dtype(np.uint8) if colours else header.get_data_dtype()
    plane, outer = (*shape[1::-1], colours) if colours else shape[1::-1], shape[:1:-1]
    size = math.prod(plane) * dtype.itemsize

    def read(place: tuple[int, ...]) -> Array:
        stream.seek(extent.start + size * int(np.ravel_multi_index((0, *place), (1, *outer))))
        return np.frombuffer(read_exactly(stream, size), dtype)

    # A fourth axis with no time unit holds echoes or directions, which are no neighbours.
    fourth = "T" if int(header["xyzt_units"]) & _TIME_BITS in _TIME_UNITS else "Q"
    axes = f"Z{fourth}CII"[: len(outer)][::-1]
    is_scaled = number_in(header["scl_slope"]) and not colours
    rescale = rescale_of(header["scl_slope"], header["scl_inter"]) if is_scaled else Rescale()
    return Volume(
        Stack(outer, axes, thickness=thickness_of(*header["pixdim"][[3, 1]])),
        plane,
        dtype,
        read,
        role=_ROLES.get(int(header["intent_code"]), Role.OTHER),
        facts=Facts(rescale=rescale),
        extras=(ALPHA,) if colours == 4 else (),
        space=Space.RGB if colours else None,
    )


def read(opened: Opened) -> Contents:
    volume, remarks = _volume(opened, _header(opened)), []
    metadata = Metadata("nifti", blocks=(Block("NIfTI header (with its affine and scaling)"),))
    if volume.facts.rescale != Rescale():
        remarks.append("levels are the stored numbers, before the slope and intercept")
    return contents_of(as_chosen([volume], opened.arrays), metadata, *remarks)


def write(planes: Iterator[Image], target: Target) -> None:
    original = target.original
    header, samples = _header(original), _samples(original)
    volume, extent, new = _volume(original, header), _extent(original, header), header.copy()
    original.stream.seek(header.sizeof_hdr)
    if _is_pair(original):
        if any(samples.read(extent.start)):
            raise UnsupportedError(
                "data before the samples in an .img file is not supported; convert it to one .nii"
            )
        extensions = original.stream.read().ljust(_EXTENSION_FLAG, b"\0")
        extensions += bytes(-(header.sizeof_hdr + len(extensions)) % _ALIGNMENT)
        new["magic"] = header.single_magic
    else:
        extensions = read_exactly(original.stream, extent.start - header.sizeof_hdr)
    new["vox_offset"] = header.sizeof_hdr + len(extensions)
    target.stream.write(new.binaryblock + extensions)
    for pixels in planes_for(volume, planes):
        target.stream.write(pixels.astype(volume.dtype).tobytes())
    samples.seek(extent.stop)
    shutil.copyfileobj(samples, target.stream)
