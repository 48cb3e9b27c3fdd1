"""Parse a DICOM file as far as its pixels, which stay in the file."""

import warnings
from typing import Any

import pydicom
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.filereader import data_element_generator, read_dataset

from denoise_cli.images.contents import NoPictureError, UnsupportedError
from denoise_cli.images.formats.dicom import codecs
from denoise_cli.images.formats.dicom.frames import Element, Frames
from denoise_cli.images.opened import Opened

_UNCOMPRESSED = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}
"""By whether the VR is implicit, and the byte order little-endian."""
_READABLE = (*uid.UncompressedTransferSyntaxes, uid.RLELossless, *codecs.DECODED)
_UNDEFINED_LENGTH = 0xFFFFFFFF


class DicomFile:
    """`dataset` holds the elements before the pixels, and `tail_start` is where the pixels end."""

    def __init__(self, opened: Opened) -> None:
        opened.stream.seek(0)
        with warnings.catch_warnings(action="ignore"):
            dataset: Any = pydicom.dcmread(opened.stream, force=True, stop_before_pixels=True)
            self.dataset = dataset
            stated = dataset.file_meta.get("TransferSyntaxUID")
            self.syntax = uid.UID(stated or _UNCOMPRESSED[dataset.original_encoding])
            self.is_deflated = self.syntax == uid.DeflatedExplicitVRLittleEndian
            self.stream = dataset.buffer if self.is_deflated else opened.stream
            self._raw = [each for each in dataset.values() if isinstance(each, RawDataElement)]
            self._note_the_real_encoding()
            element = self._pixels()
            if self.syntax not in _READABLE:
                raise UnsupportedError(
                    f"the transfer syntax {self.syntax.name} is not supported; decompress it first"
                )
            self.frames = Frames(dataset, self.syntax, element)
        if not (dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")):
            raise UnsupportedError(
                "a picture with no SOP class, as in ACR-NEMA, is not supported; "
                "convert it to DICOM with gdcmconv"
            )

    def _note_the_real_encoding(self) -> None:
        """Some files state explicit VRs and have none."""
        dataset = self.dataset
        stated, is_little = dataset.original_encoding
        is_implicit = next((each.is_implicit_VR for each in self._raw if each.tag.group), stated)
        self.is_as_stated = is_implicit == stated
        dataset.set_original_encoding(is_implicit, is_little, dataset.original_character_set)

    def _pixels(self) -> Element:
        stream, (implicit, little) = self.stream, self.dataset.original_encoding
        found: Any = next(data_element_generator(stream, implicit, little, defer_size=0), None)
        if found is None or not found.length:
            raise self._lack_of_pixels()
        if not all(self.dataset.get(keyword) for keyword in ("Rows", "Columns", "BitsAllocated")):
            raise UnsupportedError("pixel data of no stated size is not supported; export it again")
        end = stream.tell()
        self.tail_start = min(end, stream.seek(0, 2))
        keyword, start = pydicom.datadict.keyword_for_tag(found.tag), found.value_tell
        is_encapsulated = found.length == _UNDEFINED_LENGTH
        if self.syntax in _READABLE and is_encapsulated != self.syntax.is_compressed:
            raise ValueError(f"its pixels are not stored as {self.syntax.name}")
        return Element(keyword, found.VR or "OW", stream, start, self.tail_start - start)

    def _lack_of_pixels(self) -> Exception:
        dataset = self.dataset
        if not (dataset.preamble or "SOPClassUID" in dataset):
            return ValueError("it has no SOP class")
        lengths = ((each.length, len(each.value or b"")) for each in self._raw)
        if not dataset or any(found < stated < _UNDEFINED_LENGTH for stated, found in lengths):
            return EOFError("it is cut short")
        if "PixelDataProviderURL" in dataset:
            return UnsupportedError("a link to pixels on a server is not supported; retrieve them")
        if "Rows" in dataset and "SpectroscopyData" not in dataset:
            return UnsupportedError(
                "a header without its pixels is not supported; "
                "if it is cut short, restore it from a copy"
            )
        return NoPictureError("it holds no picture; leave it out")

    def elements_after_the_pixels(self) -> pydicom.Dataset:
        self.stream.seek(self.tail_start)
        implicit, little = self.dataset.original_encoding
        return read_dataset(self.stream, implicit, little, at_top_level=False)
