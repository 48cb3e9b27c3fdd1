"""Write a derived DICOM file: the original's tags, new UIDs, and frames coded as they were."""

import hashlib
import math
import struct
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import itemize_fragment

from denoise_cli.images.contents import Target
from denoise_cli.images.formats.dicom import codecs
from denoise_cli.images.formats.dicom.reader import DicomFile
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import Volume, planes_for
from denoise_cli.samples import Array

_PALETTE_TAGS = range(0x00281100, 0x00281224)
_STALE_TAGS = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
)
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_FLOAT_VRS = {"FloatPixelData": "OF", "DoubleFloatPixelData": "OD"}


def write(planes: Iterator[Image], target: Target) -> None:
    file = DicomFile(target.original)
    dataset, volume, digest = file.dataset, file.volume(), hashlib.sha256()
    is_coded = codecs.can_encode(file.syntax, is_colour=len(volume.plane) > 2)

    def frames() -> Iterator[Array]:
        for number, frame in enumerate(planes_for(volume, planes)):
            frame = _within_its_bits(file, number, frame)
            digest.update(frame.tobytes())
            yield frame

    # The tags come first in the file, and the new UID among them depends on every frame.
    with tempfile.TemporaryDirectory() as folder, Path(folder, "pixels").open("w+b") as pixels:
        if is_coded:
            size = volume.count * math.prod(volume.plane) * volume.dtype.itemsize
            _write_coded(file, frames(), size, pixels)
        else:
            stored = volume.dtype.newbyteorder("<" if file.syntax.is_little_endian else ">")
            for frame in frames():
                pixels.write(frame.astype(stored).tobytes())
            pixels.write(bytes(pixels.tell() % 2))
        pixels.seek(0)
        if file.syntax.is_compressed and not is_coded:
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
            target.warn(f"it is written uncompressed, where it was {file.syntax.name}")
        syntax = dataset.file_meta.TransferSyntaxUID
        is_bytes = is_coded or (volume.dtype.itemsize == 1 and not syntax.is_implicit_VR)
        vr = _FLOAT_VRS.get(file.keyword, "OB" if is_bytes else "OW")
        with warnings.catch_warnings(action="ignore"):
            dataset.add(pydicom.DataElement(file.keyword, vr, pixels, is_undefined_length=is_coded))
            _mark_derived(dataset, digest.hexdigest(), target.history)
            _describe_colours(file, volume)
            pydicom.dcmwrite(
                target.stream,
                dataset,
                implicit_vr=syntax.is_implicit_VR,
                little_endian=syntax.is_little_endian,
                enforce_file_format=True,
            )


def _within_its_bits(file: DicomFile, number: int, frame: Array) -> Array:
    dataset = file.dataset
    if frame.dtype.kind == "i":
        half = 1 << dataset.BitsStored - 1
        frame = frame.clip(-half, half - 1)
    # Old files keep overlays in the bits above the samples.
    embedded = any(
        dataset.get((group, 0x0102)) and dataset[group, 0x0102].value for group in _OVERLAY_GROUPS
    )
    if not embedded or file.syntax.is_compressed or file.has_palette:
        return frame
    own = np.array(2**dataset.BitsStored - 1).astype(frame.dtype)
    stored = file.stored(number, correct_unused_bits=False).astype(frame.dtype)
    return np.asarray((frame & own) | (stored & ~own))


def _write_coded(file: DicomFile, frames: Iterator[Array], size: int, pixels: BinaryIO) -> None:
    """A table of offsets, left empty if they might not fit it, then an item for each frame."""
    # No coding doubles a frame.
    count = file.frames if 2 * size < 2**32 else 0
    start, offsets = pixels.write(itemize_fragment(bytes(4 * count))), []
    for frame in frames:
        offsets.append(pixels.tell() - start)
        coded = codecs.encoded(file.syntax, frame, file.dataset.BitsStored)
        pixels.write(itemize_fragment(coded + bytes(len(coded) % 2)))
    pixels.seek(0)
    pixels.write(itemize_fragment(struct.pack(f"<{count}I", *offsets[:count])))


def _mark_derived(dataset: Any, digest: str, history: str) -> None:
    """New UIDs follow from the old ones, so a series stays one, whichever machine does a file."""
    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = dataset.SOPClassUID
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID", "")
    dataset.SOPInstanceUID = uid.generate_uid(
        entropy_srcs=[source.ReferencedSOPInstanceUID, history, digest]
    )
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    dataset.SeriesInstanceUID = uid.generate_uid(
        entropy_srcs=[dataset.get("SeriesInstanceUID", ""), history]
    )
    dataset.SourceImageSequence = [*dataset.get("SourceImageSequence", ()), source]
    kinds = dataset.get("ImageType") or []
    dataset.ImageType = [
        "DERIVED",
        *(kinds[1:] if not isinstance(kinds, str) and kinds[1:] else ["SECONDARY"]),
    ]
    earlier = dataset.get("DerivationDescription")
    dataset.DerivationDescription = "; ".join(filter(None, (earlier, history)))[:1024]
    for keyword in _STALE_TAGS:
        dataset.pop(keyword, None)


def _describe_colours(file: DicomFile, volume: Volume) -> None:
    dataset = file.dataset
    if file.has_palette:
        del dataset[_PALETTE_TAGS.start : _PALETTE_TAGS.stop]
        dataset.BitsAllocated = dataset.BitsStored = 8 * volume.dtype.itemsize
        dataset.HighBit = dataset.BitsStored - 1
    if len(volume.plane) > 2:
        dataset.PhotometricInterpretation, dataset.SamplesPerPixel = "RGB", 3
        dataset.PlanarConfiguration = 0
