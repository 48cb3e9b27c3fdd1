"""Read a DICOM file's tags, and then its frames one at a time."""

import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.filereader import data_element_generator, read_dataset
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import as_pixel_options

from denoise_cli.images.contents import Contents, NoPictureError, Stack, common_rescale
from denoise_cli.images.formats.dicom import codecs, tags
from denoise_cli.images.image import Block, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen
from denoise_cli.images.volumes import Volume, contents_of
from denoise_cli.samples import Array

_FLOAT_TYPES = {"PixelData": "", "FloatPixelData": "f4", "DoubleFloatPixelData": "f8"}
_TIME_TAGS = ("FrameTime", "FrameTimeVector", "CineRate")
_registering = threading.Lock()


class DicomFile:
    """`dataset` holds every element but the pixels, which stay in the file."""

    def __init__(self, opened: Opened) -> None:
        opened.stream.seek(0)
        with warnings.catch_warnings(action="ignore"):
            dataset: Any = pydicom.dcmread(opened.stream, force=True, stop_before_pixels=True)
            if "SOPClassUID" not in dataset and "DirectoryRecordSequence" not in dataset:
                raise ValueError("it has no SOP class")
            if "TransferSyntaxUID" not in dataset.file_meta:
                dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
            self.dataset, self.syntax = dataset, dataset.file_meta.TransferSyntaxUID
            is_deflated = self.syntax == uid.DeflatedExplicitVRLittleEndian
            self._stream = dataset.buffer if is_deflated else opened.stream
            self._find_pixels()
        self.frames = int(dataset.get("NumberOfFrames") or 1)
        self.has_palette = dataset.PhotometricInterpretation == "PALETTE COLOR"
        self.dtype = np.dtype(
            _FLOAT_TYPES[self.keyword]
            or f"{'ui'[dataset.PixelRepresentation]}{dataset.BitsAllocated // 8}"
        )
        plain = dataset.Rows * dataset.Columns * self.dtype.itemsize
        if self.frames * (1 if self.syntax.is_compressed else plain) > self._length:
            raise EOFError("it is cut short")
        with _registering:
            self._plugin = codecs.plugin_for(self.syntax)

    def _find_pixels(self) -> None:
        dataset, stream = self.dataset, self._stream
        implicit, little = dataset.original_encoding
        element: Any = next(data_element_generator(stream, implicit, little, defer_size=0), None)
        if element is None and "Rows" in dataset and "SpectroscopyData" not in dataset:
            raise EOFError("it is cut short")
        if element is None or dataset.BitsAllocated == 1:
            raise NoPictureError("it holds no picture; leave it out")
        self.keyword = pydicom.datadict.keyword_for_tag(element.tag)
        self.vr, self._start, end = element.VR, element.value_tell, stream.tell()
        self._length = min(end, stream.seek(0, 2)) - self._start
        stream.seek(self._start + self._length)
        dataset.update(read_dataset(stream, implicit, little, at_top_level=False))

    def stored(self, number: int, **options: Any) -> Array:
        """One frame, in RGB if it has colours, but with any palette not yet applied."""
        options |= {"pixel_keyword": self.keyword, "pixel_vr": self.vr}
        self._stream.seek(self._start)
        with warnings.catch_warnings(action="ignore"):
            frame, _ = get_decoder(self.syntax).as_array(
                self._stream,
                index=number,
                decoding_plugin=self._plugin,
                **as_pixel_options(self.dataset, **options),
            )
        return frame

    def volume(self) -> Volume:
        dataset, dtype = self.dataset, self.dtype
        bits = dataset.get("BitsStored") or 8 * dtype.itemsize
        if self.has_palette:
            dtype = apply_color_lut(np.zeros((1, 1), dtype), dataset).dtype
            bits = 8 * dtype.itemsize

        def read(place: tuple[int, ...]) -> Array:
            frame = self.stored(sum(place))
            coloured = apply_color_lut(frame, dataset)[..., :3] if self.has_palette else frame
            return np.asarray(coloured, dtype)

        axis = "T" if any(tag in dataset for tag in _TIME_TAGS) else "Z"
        stack = Stack((self.frames,), axis, thickness=tags.thickness(dataset))
        is_colour = self.has_palette or dataset.SamplesPerPixel == 3
        padding = tags.padding(dataset, self.dtype)

        def gaps(_: tuple[int, ...], pixels: Array) -> Array:
            return np.asarray((pixels >= min(padding)) & (pixels <= max(padding)))

        return Volume(
            stack if self.frames > 1 else Stack(),
            (dataset.Rows, dataset.Columns, *[3] * is_colour),
            dtype,
            read,
            nodata=padding[0] if padding else None,
            white=2**bits - 1 if dtype.kind == "u" and bits < 8 * dtype.itemsize else None,
            space=Space.INVERTED if dataset.PhotometricInterpretation == "MONOCHROME1" else None,
            role=tags.role(dataset),
            facts=tags.facts(dataset),
            gaps=gaps if len(padding) > 1 and not is_colour else None,
        )


def read(opened: Opened) -> Contents:
    file = DicomFile(opened)
    metadata = Metadata("dicom", blocks=(Block("DICOM tags (with the rescale)"),))
    contents = contents_of(as_chosen([file.volume()], opened.arrays), metadata)
    headers = [
        replace(header, facts=replace(header.facts, rescale=tags.rescale(file.dataset, frame)))
        for frame, header in enumerate(contents.headers)
    ]
    stack = replace(contents.stack, common_rescale=common_rescale(headers))
    return replace(contents, headers=headers, stack=stack)
