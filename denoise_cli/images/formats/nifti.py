"""NIfTI-1 and NIfTI-2. The header and its extensions are copied as they are.

A pair of `.hdr` and `.img` is written as one file.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import nibabel
from nibabel.arrayproxy import ArrayProxy

from denoise_cli.images.contents import Contents, Stack, Target, UnsupportedError, copy_bytes
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen
from denoise_cli.images.volumes import Volume, contents_of, planes_for, rescale_of, thickness_of

_LABEL_INTENTS = (1002, 1003)
_ALIGNMENT = 16


def _is_pair(opened: Opened) -> bool:
    return opened.format.written_as is not None


def _header(opened: Opened) -> Any:
    opened.stream.seek(0)
    is_second = opened.stream.read(7)[4:] in (b"n+2", b"ni2")
    kind: Any = nibabel.Nifti2Header if is_second else nibabel.Nifti1Header
    opened.stream.seek(0)
    header = kind(opened.stream.read(kind.sizeof_hdr), check=False)
    least_offset = 0 if _is_pair(opened) else kind.sizeof_hdr
    if header["sizeof_hdr"] != kind.sizeof_hdr or header.get_data_offset() < least_offset:
        raise ValueError("its header is not NIfTI's")
    if _is_pair(opened) and header["magic"] != kind.pair_magic:
        raise UnsupportedError("it is ANALYZE, which states no left and right; convert it to NIfTI")
    return header


def _samples(opened: Opened) -> BinaryIO:
    if not _is_pair(opened):
        return opened.stream
    path = opened.path.with_suffix(".IMG" if opened.path.suffix.isupper() else ".img")
    if not path.is_file():
        raise UnsupportedError(f"its samples belong in {path.name}, which is missing; put it back")
    return opened.enter_context(path.open("rb"))


def _volume(opened: Opened, header: Any) -> Volume:
    shape, dtype, start = header.get_data_shape(), header.get_data_dtype(), header.get_data_offset()
    shape += (1,) * (2 - len(shape))
    if 1 in shape[:2] and shape[2:3] > (1,):
        # One sagittal or coronal slice lies in the file just as an axial one does.
        shape = (shape[0] * shape[1], shape[2], 1, *shape[3:])
    stream = _samples(opened)
    samples: Any = ArrayProxy(stream, (shape, dtype, start, 1, 0), mmap=False)  # type: ignore[no-untyped-call]
    # A fourth axis with no time unit holds echoes or directions, which are no neighbours.
    fourth = "T" if header.get_xyzt_units()[1] in ("sec", "msec", "usec") else "Q"
    stack = Stack(shape[:1:-1], f"Z{fourth}CII"[: len(shape) - 2][::-1])
    volume = Volume(
        replace(stack, thickness=thickness_of(*header["pixdim"][[3, 1]])),
        shape[1::-1],
        dtype,
        lambda place: samples[:, :, *place[::-1]].T,
        role=Role.LABELS if header["intent_code"] in _LABEL_INTENTS else Role.PICTURE,
        facts=Facts(rescale=rescale_of(*header.get_slope_inter())),
    )
    if start + volume.count * shape[0] * shape[1] * dtype.itemsize > stream.seek(0, 2):
        raise EOFError("it is cut short")
    return volume


def read(opened: Opened) -> Contents:
    header = _header(opened)
    scaled = header.get_slope_inter() not in ((None, None), (1, 0))
    metadata = Metadata("nifti", blocks=(Block("NIfTI header (with its affine and scaling)"),))
    remarks = ["levels are the stored numbers, before the slope and intercept"] * scaled
    return contents_of(as_chosen([_volume(opened, header)], opened.arrays), metadata, *remarks)


def write(planes: Iterator[Image], target: Target) -> None:
    original = target.original
    header = _header(original)
    if _is_pair(original):
        extensions = original.stream.read().ljust(4, b"\0")
        extensions += bytes(-(header.sizeof_hdr + len(extensions)) % _ALIGNMENT)
        joined = header.copy()
        joined["magic"], joined["vox_offset"] = (
            header.single_magic,
            header.sizeof_hdr + len(extensions),
        )
        target.stream.write(joined.binaryblock + extensions)
    else:
        copy_bytes(original.stream, 0, header.get_data_offset(), target.stream)
    volume = _volume(original, header)
    for pixels in planes_for(volume, planes):
        target.stream.write(pixels.astype(volume.dtype).tobytes())
