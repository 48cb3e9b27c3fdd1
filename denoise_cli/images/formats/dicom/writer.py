"""Write a derived DICOM file: the original's tags, new UIDs, and frames coded as they were."""

import io
import math
import shutil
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

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.dicom import codecs
from denoise_cli.images.formats.dicom.derived import mark_derived
from denoise_cli.images.formats.dicom.file import DicomFile
from denoise_cli.images.formats.dicom.frames import Element, Frames
from denoise_cli.images.formats.dicom.reader import Picture
from denoise_cli.images.formats.dicom.summaries import Summaries
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import planes_for

_OF_THE_OLD_CODING = (
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
)
_FLOAT_VRS = {"FloatPixelData": "OF", "DoubleFloatPixelData": "OD"}
_COMMAND_SET = slice(0, 0x00030000)
_LONGEST_ELEMENT = 2**32 - 2


def write(planes: Iterator[Image], target: Target) -> None:
    file = DicomFile(target.original)
    dataset, frames, picture = file.dataset, file.frames, Picture(file.frames)
    if "MACParametersSequence" in dataset:
        raise UnsupportedError(
            "changing a digitally signed file is not supported; "
            "remove the signature with dcmsign, or use --to tiff"
        )
    syntax, summaries = _syntax_for(frames), Summaries(picture)
    if syntax != file.syntax:
        coding = "run-length coded" if syntax.is_compressed else "uncompressed"
        target.warn(f"it is written {coding}, where it was {file.syntax.name}")
    photometric = frames.photometric
    if frames.channels > 1 and (syntax, photometric) != (uid.JPEG2000Lossless, "YBR_RCT"):
        photometric = "RGB"

    def words() -> Iterator[Array]:
        for number, plane in enumerate(planes_for(picture.volume(), planes)):
            samples = picture.stored(number, plane)
            summaries.add(number, samples)
            yield frames.with_spare_bits(number, samples)

    # The tags come first in the file, and the new UID among them depends on every frame.
    with tempfile.TemporaryDirectory() as folder, Path(folder, "pixels").open("w+b") as pixels:
        if syntax.is_compressed:
            _write_coded(frames, words(), syntax, photometric, pixels)
        else:
            _write_plain(frames, words(), pixels)
        pixels.seek(0)
        with warnings.catch_warnings(action="ignore"):
            try:
                summaries.renew()
                _describe_coding(frames, syntax, photometric)
                mark_derived(dataset, summaries.digest.hexdigest(), target.history)
                _write_file(file, pixels, target.stream)
            # pydicom raises errors of every kind on values that break the standard.
            except Exception as error:
                if isinstance(error, MemoryError) or getattr(error, "errno", None):
                    raise
                cause = str(error).partition("\n")[0][:200]
                raise UnsupportedError(
                    f"a tag that cannot be written again is not supported ({cause}); "
                    "correct it, or use --to tiff"
                ) from error


def _size(frames: Frames) -> int:
    return frames.count * math.prod(frames.shape) * frames.allocated // 8


def _syntax_for(frames: Frames) -> uid.UID:
    syntax = frames.syntax
    if not syntax.is_compressed or codecs.can_encode(syntax, frames.bits, frames.allocated):
        return syntax
    return uid.RLELossless if _size(frames) > _LONGEST_ELEMENT else uid.ExplicitVRLittleEndian


def _write_plain(frames: Frames, words: Iterator[Array], pixels: BinaryIO) -> None:
    if frames.allocated == 1:
        left = np.empty(0, np.uint8)
        for frame in words:
            bits = np.concatenate([left, frame.ravel()])
            whole, left = np.split(bits, [len(bits) // 8 * 8])
            pixels.write(np.packbits(whole, bitorder="little").tobytes())
        pixels.write(np.packbits(left, bitorder="little").tobytes())
    else:
        stored = frames.dtype.newbyteorder("<" if frames.syntax.is_little_endian else ">")
        pixels.writelines(frame.astype(stored).tobytes() for frame in words)
    pixels.write(bytes(pixels.tell() % 2) + frames.padding())
    pixels.write(bytes(pixels.tell() % 2))


def _write_coded(
    frames: Frames, words: Iterator[Array], syntax: str, photometric: str, pixels: BinaryIO
) -> None:
    """A table of offsets, left empty if they might not fit it, then an item for each frame."""
    # No coding doubles a frame.
    count = frames.count if 2 * _size(frames) < 2**32 else 0
    start, offsets = pixels.write(itemize_fragment(bytes(4 * count))), []
    for frame in words:
        offsets.append(pixels.tell() - start)
        bits = frames.bits if (frames.samples(frame) == frame).all() else frames.allocated
        coded = codecs.encoded(syntax, frame, bits, photometric)
        pixels.write(itemize_fragment(coded + bytes(len(coded) % 2)))
    pixels.seek(0)
    pixels.write(itemize_fragment(struct.pack(f"<{count}I", *offsets[:count])))


def _describe_coding(frames: Frames, syntax: uid.UID, photometric: str) -> None:
    dataset = frames.dataset
    dataset.file_meta.TransferSyntaxUID = syntax
    if frames.channels > 1:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = photometric, 0
    for keyword in _OF_THE_OLD_CODING:
        dataset.pop(keyword, None)
    if syntax != frames.syntax:
        _note_loss(frames)
        _decompress_nested(dataset, frames.syntax)
    if (dataset.preamble or b"").startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        dataset.preamble = None  # As a TIFF header, it points at where the old frames lay.


def _note_loss(frames: Frames) -> None:
    """Once the transfer syntax no longer tells of a lossy past, the tags must."""
    dataset, method = frames.dataset, codecs.LOSSY_METHODS.get(frames.syntax)
    is_denied = dataset.get("LossyImageCompression") == "00"
    # The other codings have a lossless mode.
    if not method or (is_denied and frames.syntax not in codecs.LOSSY_JPEG):
        return
    dataset.LossyImageCompression = "01"
    if not dataset.get("LossyImageCompressionRatio"):
        dataset.LossyImageCompressionRatio = f"{_size(frames) / frames.element.length:.2f}"
    if not dataset.get("LossyImageCompressionMethod"):
        dataset.LossyImageCompressionMethod = method


def _decompress_nested(dataset: Any, syntax: uid.UID) -> None:
    """Makers' thumbnails are coded as the file was."""
    for element in list(dataset.values()):
        for item in dataset[element.tag].value if element.VR == "SQ" else ():
            _decompress_nested(item, syntax)
            if "PixelData" in item and item["PixelData"].is_undefined_length:
                coded, plain = item.PixelData, io.BytesIO()
                own = Frames(
                    item, syntax, Element("PixelData", "OB", io.BytesIO(coded), 0, len(coded))
                )
                _write_plain(own, map(own.words, range(own.count)), plain)
                item.add_new("PixelData", "OB" if own.allocated <= 8 else "OW", plain.getvalue())
                if own.channels > 1:
                    item.PhotometricInterpretation, item.PlanarConfiguration = "RGB", 0


def _write_file(file: DicomFile, pixels: BinaryIO, stream: BinaryIO) -> None:
    dataset, keyword = file.dataset, file.frames.element.keyword
    syntax = dataset.file_meta.TransferSyntaxUID
    is_bytes = syntax.is_compressed or (file.frames.allocated <= 8 and not syntax.is_implicit_VR)
    vr = _FLOAT_VRS.get(keyword, "OB" if is_bytes else "OW")
    copies_tail = file.is_as_stated and not file.is_deflated
    if not copies_tail:
        dataset.update(file.elements_after_the_pixels())
    dataset.add(pydicom.DataElement(keyword, vr, pixels, is_undefined_length=syntax.is_compressed))
    del dataset[_COMMAND_SET]  # Left over from the network, and no part of the instance.
    pydicom.dcmwrite(
        stream,
        dataset,
        implicit_vr=syntax.is_implicit_VR,
        little_endian=syntax.is_little_endian,
        enforce_file_format=True,
    )
    if copies_tail:
        file.stream.seek(file.tail_start)
        shutil.copyfileobj(file.stream, stream)
