"""DICOM. Levels are the stored numbers; the rescale and every other tag stay as they are."""

import hashlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import pixel_array

from denoise_cli.images.contents import Contents, NoPictureError, Stack, Target
from denoise_cli.images.formats.dicom import codecs
from denoise_cli.images.image import Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for
from denoise_cli.samples import Array

_PIXEL_TAGS = {"PixelData": "", "FloatPixelData": "f4", "DoubleFloatPixelData": "f8"}
_TIME_TAGS = ("FrameTime", "FrameTimeVector", "CineRate")
_PALETTE_TAGS = range(0x00281100, 0x00281224)
_STALE_TAGS = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
)
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_registering = threading.Lock()


def _open(opened: Opened) -> tuple[Any, Volume]:
    opened.stream.seek(0)
    with warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(opened.stream, force=True)
    if "SOPClassUID" not in dataset and "DirectoryRecordSequence" not in dataset:
        raise ValueError("it has no SOP class")
    tag = next((tag for tag in _PIXEL_TAGS if tag in dataset), None)
    if tag is None and "Rows" in dataset and "SpectroscopyData" not in dataset:
        raise EOFError("it is cut short")
    if tag is None or dataset.BitsAllocated == 1:
        raise NoPictureError("it holds no picture; leave it out")
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    syntax, frames = dataset.file_meta.TransferSyntaxUID, int(dataset.get("NumberOfFrames") or 1)
    has_palette = dataset.PhotometricInterpretation == "PALETTE COLOR"
    dtype = np.dtype(
        _PIXEL_TAGS[tag] or f"{'ui'[dataset.PixelRepresentation]}{dataset.BitsAllocated // 8}"
    )
    needed = 1 if syntax.is_compressed else dataset.Rows * dataset.Columns * dtype.itemsize
    if frames * needed > len(dataset[tag].value):
        raise EOFError("it is cut short")
    with _registering:
        plugin = codecs.plugin_for(syntax)

    def read(place: tuple[int, ...]) -> Array:
        with warnings.catch_warnings(action="ignore"):
            frame = pixel_array(dataset, index=sum(place), decoding_plugin=plugin)
        return np.asarray(apply_color_lut(frame, dataset)[..., :3] if has_palette else frame, dtype)

    bits = dataset.get("BitsStored") or 8 * dtype.itemsize
    if has_palette:
        dtype = apply_color_lut(np.zeros((1, 1), dtype), dataset).dtype
        bits = 8 * dtype.itemsize
    stack = Stack((frames,), "T" if any(tag in dataset for tag in _TIME_TAGS) else "Z")
    return dataset, Volume(
        stack if frames > 1 else Stack(),
        (dataset.Rows, dataset.Columns, *[3] * (has_palette or dataset.SamplesPerPixel == 3)),
        dtype,
        read,
        nodata=dataset.get("PixelPaddingValue", dataset.get("FloatPixelPaddingValue")),
        white=2**bits - 1 if dtype.kind == "u" and bits < 8 * dtype.itemsize else None,
        space=Space.INVERTED if dataset.PhotometricInterpretation == "MONOCHROME1" else None,
    )


def read(opened: Opened) -> Contents:
    metadata = Metadata("dicom", blocks=(Block("DICOM tags (with the rescale)"),))
    return contents_of([_open(opened)[1]], metadata)


def write(planes: Iterator[Image], target: Target) -> None:
    dataset, volume = _open(target.original)
    frames = np.stack(list(planes_for(volume, planes)))
    if frames.dtype.kind == "i":
        half = 1 << dataset.BitsStored - 1
        frames = frames.clip(-half, half - 1)
    _restore_padding_and_overlays(dataset, volume, frames)
    with warnings.catch_warnings(action="ignore"):
        _mark_derived(dataset, frames, target.history)
        _set_frames(dataset, frames, target)
        syntax = dataset.file_meta.TransferSyntaxUID
        pydicom.dcmwrite(
            target.stream,
            dataset,
            implicit_vr=syntax.is_implicit_VR,
            little_endian=syntax.is_little_endian,
            enforce_file_format=True,
        )


def _restore_padding_and_overlays(dataset: Any, volume: Volume, frames: Array) -> None:
    if volume.nodata is not None and "PixelPaddingRangeLimit" in dataset:
        low, high = sorted((volume.nodata, dataset.PixelPaddingRangeLimit))
        for number, frame in enumerate(frames):
            before = volume.read((number,))
            np.copyto(frame, before, where=(before >= low) & (before <= high))
    # Old files keep overlays in the bits above the samples.
    embedded = any(
        dataset.get((group, 0x0102)) and dataset[group, 0x0102].value for group in _OVERLAY_GROUPS
    )
    if embedded and not dataset.file_meta.TransferSyntaxUID.is_compressed:
        stored = pixel_array(dataset, correct_unused_bits=False).reshape(frames.shape)
        own = np.array(2**dataset.BitsStored - 1).astype(frames.dtype)
        frames[:] = (frames & own) | (stored & ~own)


def _mark_derived(dataset: Any, frames: Array, history: str) -> None:
    """New UIDs follow from the old ones, so a series stays one, whichever machine does a file."""
    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = dataset.SOPClassUID
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID", "")
    digest = hashlib.sha256(frames.tobytes()).hexdigest()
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


def _set_frames(dataset: Any, frames: Array, target: Target) -> None:
    syntax = dataset.file_meta.TransferSyntaxUID
    if frames.ndim == 4:
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            del dataset[_PALETTE_TAGS.start : _PALETTE_TAGS.stop]
            dataset.BitsAllocated = dataset.BitsStored = 8 * frames.itemsize
            dataset.HighBit = dataset.BitsStored - 1
        dataset.PhotometricInterpretation, dataset.SamplesPerPixel = "RGB", 3
        dataset.PlanarConfiguration = 0
    elif all(
        coded := [codecs.encoded(syntax, frame, dataset.get("BitsStored")) for frame in frames]
    ):
        dataset.PixelData = encapsulate([each for each in coded if each])
        return
    tag = next(tag for tag in _PIXEL_TAGS if tag in dataset)
    data = frames.astype(
        frames.dtype.newbyteorder("<" if syntax.is_little_endian else ">")
    ).tobytes()
    dataset[tag].value = data + bytes(len(data) % 2)
    if syntax.is_compressed:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        dataset[tag].is_undefined_length, dataset[tag].VR = (
            False,
            "OW" if frames.itemsize > 1 else "OB",
        )
        if syntax == uid.RLELossless:
            dataset.compress(syntax, generate_instance_uid=False)
        else:
            target.warn(f"it is written uncompressed, where it was {syntax.name}")
