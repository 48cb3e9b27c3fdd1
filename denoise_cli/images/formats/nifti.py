"""NIfTI-1 and NIfTI-2 in one file. The header and its extensions are copied as they are."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import nibabel
from nibabel.arrayproxy import ArrayProxy

from denoise_cli.images.contents import Contents, Stack, Target, copy_bytes
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for, thickness_of


def _header(opened: Opened) -> Any:
    opened.stream.seek(0)
    kind: Any = (
        nibabel.Nifti2Header if opened.stream.read(7)[4:] == b"n+2" else nibabel.Nifti1Header
    )
    opened.stream.seek(0)
    header = kind(opened.stream.read(kind.sizeof_hdr), check=False)
    if header["sizeof_hdr"] != kind.sizeof_hdr or header.get_data_offset() < kind.sizeof_hdr:
        raise ValueError("its header is not NIfTI's")
    return header


def _volume(opened: Opened, header: Any) -> Volume:
    shape, dtype, start = header.get_data_shape(), header.get_data_dtype(), header.get_data_offset()
    shape += (1,) * (2 - len(shape))
    samples: Any = ArrayProxy(opened.stream, (shape, dtype, start, 1, 0), mmap=False)  # type: ignore[no-untyped-call]
    # A fourth axis with no time unit holds echoes or directions, which are no neighbours.
    fourth = "T" if header.get_xyzt_units()[1] in ("sec", "msec", "usec") else "Q"
    stack = Stack(shape[:1:-1], f"Z{fourth}CII"[: len(shape) - 2][::-1])
    stack = replace(stack, thickness=thickness_of(*header["pixdim"][[3, 1]]))
    volume = Volume(stack, shape[1::-1], dtype, lambda place: samples[:, :, *place[::-1]].T)
    if start + volume.count * shape[0] * shape[1] * dtype.itemsize > opened.size:
        raise EOFError("it is cut short")
    return volume


def read(opened: Opened) -> Contents:
    header = _header(opened)
    scaled = header.get_slope_inter() not in ((None, None), (1, 0))
    metadata = Metadata("nifti", blocks=(Block("NIfTI header (with its affine and scaling)"),))
    remarks = ["levels are the stored numbers, before the slope and intercept"] * scaled
    return contents_of([_volume(opened, header)], metadata, *remarks)


def write(planes: Iterator[Image], target: Target) -> None:
    header = _header(target.original)
    volume = _volume(target.original, header)
    copy_bytes(target.original.stream, 0, header.get_data_offset(), target.stream)
    for pixels in planes_for(volume, planes):
        target.stream.write(pixels.astype(volume.dtype).tobytes())
