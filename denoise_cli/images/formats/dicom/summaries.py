"""Renew what a dataset says about its pixels: their range, their histograms and their icon."""

import hashlib
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageOps

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.dicom import tags
from denoise_cli.images.formats.dicom.reader import Picture

_OF_OTHER_FILES_TOO = (
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "SmallestImagePixelValueInPlane",
    "LargestImagePixelValueInPlane",
)
_BINS = ("HistogramFirstBinValue", "HistogramBinWidth", "HistogramNumberOfBins")
_PIXEL_DESCRIPTION = slice(0x00280000, 0x00290000)
_ICON_SIDE = 64


class Summaries:
    """Is shown each new frame in turn."""

    def __init__(self, picture: Picture) -> None:
        self._picture, self._dataset = picture, picture.frames.dataset
        self.digest = hashlib.sha256()
        self._ends: list[Any] = []
        self._histograms = [
            (item, np.zeros(item.HistogramNumberOfBins, np.int64))
            for item in self._dataset.get("HistogramSequence") or ()
            if all(item.get(keyword) is not None for keyword in _BINS) and item.HistogramBinWidth
        ]
        self._icon_frame = min(tags.representative_frame(self._dataset), picture.frames.count - 1)
        self._for_icon: Array | None = None

    def add(self, number: int, samples: Array) -> None:
        self.digest.update(samples.tobytes())
        self._ends += [samples.min(), samples.max()]
        for item, counts in self._histograms:
            bins = (samples.astype(int) - item.HistogramFirstBinValue) // item.HistogramBinWidth
            counts += np.bincount(bins[(bins >= 0) & (bins < len(counts))], minlength=len(counts))
        if number == self._icon_frame and self._dataset.get("IconImageSequence"):
            self._for_icon = samples

    def renew(self) -> None:
        dataset, dtype = self._dataset, self._picture.frames.dtype
        for end, value in (("Smallest", min(self._ends)), ("Largest", max(self._ends))):
            keyword = f"{end}ImagePixelValue"
            if dataset.pop(keyword, None) is not None and dtype.itemsize <= 2:
                dataset.add_new(keyword, "SS" if dtype.kind == "i" else "US", int(value))
        for keyword in _OF_OTHER_FILES_TOO:
            dataset.pop(keyword, None)
        for item, counts in self._histograms:
            item.HistogramData = counts.tolist()
        if self._for_icon is not None:
            shown = PIL.Image.fromarray(self._shown(self._for_icon))
            for item in dataset.IconImageSequence:
                _draw_icon(
                    item, shown, "<" if self._picture.frames.syntax.is_little_endian else ">"
                )

    def _shown(self, samples: Array) -> Array:
        """In 8 bits, as a viewer would show them."""
        frames, palette = self._picture.frames, self._picture.palette
        low: float
        high: float
        if palette:
            samples = palette.colours[palette.entries(samples)]
            low, high = 0, np.iinfo(samples.dtype).max
        elif frames.channels == 1 and (window := tags.window(self._dataset, self._icon_frame)):
            low, high = window
        elif frames.channels > 1 or frames.bits <= 8:
            low, high = frames.limits
        else:
            finite = samples[np.isfinite(samples)].astype(float)
            low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
        levels = np.nan_to_num((samples.astype(np.float32) - low) / (high - low or 1)).clip(0, 1)
        if frames.photometric == "MONOCHROME1":
            levels = 1 - levels
        return np.asarray(np.rint(255 * levels), np.uint8)


def _draw_icon(item: Any, shown: PIL.Image.Image, order: str) -> None:
    """An icon need never be compressed, and in most SOP classes cannot be RGB."""
    width, height = (item.get(keyword) or _ICON_SIDE for keyword in ("Columns", "Rows"))
    icon = PIL.ImageOps.pad(shown, (width, height), PIL.Image.Resampling.BOX)
    del item[_PIXEL_DESCRIPTION]
    item.update({"Rows": height, "Columns": width, "SamplesPerPixel": 1, "PixelRepresentation": 0})
    item.update({"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7})
    item.PhotometricInterpretation = "MONOCHROME2" if icon.mode == "L" else "PALETTE COLOR"
    if icon.mode != "L":
        # The last entry is white, since readers doubt the depth of a table that is all dark.
        icon = icon.quantize(255)
        table = np.frombuffer(bytes(icon.getpalette() or ()).ljust(3 * 256, b"\xff"), np.uint8)
        for name, column in zip(("Red", "Green", "Blue"), table.reshape(-1, 3).T, strict=True):
            words = (257 * column.astype(int)).astype(f"{order}u2")
            item.add_new(f"{name}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
            item.add_new(f"{name}PaletteColorLookupTableData", "OW", words.tobytes())
    item.add_new("PixelData", "OB", icon.tobytes() + bytes(width * height % 2))
