"""The frames of a pixel data element, and where their samples lie within the stored words."""

import warnings
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pydicom import uid
from pydicom.encaps import get_frame, parse_basic_offsets, parse_fragments
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import convert_color_space

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import UnsupportedError, read_exactly
from denoise_cli.images.formats.dicom import codecs, tags

_FLOAT_TYPES = {"FloatPixelData": "f4", "DoubleFloatPixelData": "f8"}
_GREY = ("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR")
_YBR = ("YBR_FULL", "YBR_FULL_422")
_JPEG_2000_COLOURS = ("YBR_RCT", "YBR_ICT")
_CONVERT = "convert it to uncompressed RGB or MONOCHROME2"


class Element(NamedTuple):
    """Where the pixel data lies."""

    keyword: str
    vr: str
    stream: BinaryIO
    start: int
    length: int


class Frames:
    def __init__(self, dataset: Any, syntax: uid.UID, element: Element) -> None:
        self.dataset, self.syntax, self.element = dataset, syntax, element
        self.count = int(dataset.get("NumberOfFrames") or 1)
        self.photometric = str(dataset.get("PhotometricInterpretation") or "")
        self.channels = int(dataset.get("SamplesPerPixel") or 1)
        self.shape: tuple[int, ...] = (dataset.Rows, dataset.Columns)
        if self.channels > 1:
            self.shape += (self.channels,)
        self.allocated = int(dataset.BitsAllocated)
        self.bits = min(int(dataset.get("BitsStored") or self.allocated), self.allocated)
        high_bit = dataset.get("HighBit") or 0
        self.shift = high_bit + 1 - self.bits if self.bits <= high_bit < self.allocated else 0
        self._check_layout()
        kind = "i" if dataset.get("PixelRepresentation") and self.allocated > 1 else "u"
        self.dtype = np.dtype(
            _FLOAT_TYPES.get(element.keyword) or f"{kind}{max(self.allocated // 8, 1)}"
        )
        if self.dtype.kind == "f":
            self.bits, self.shift = self.allocated, 0
        self._check_length()

    def _check_layout(self) -> None:
        is_coded, is_colour = self.syntax.is_compressed, self.channels > 1
        known: tuple[str, ...] = ("RGB", *_YBR) if self.channels == 3 else ()
        if known and self.syntax in (*codecs.JPEG_2000, *codecs.LOSSY_JPEG):
            known += _JPEG_2000_COLOURS
        if self.allocated not in (1, 8, 16, 32, 64):
            what = f"packing samples in {self.allocated} bits"
        elif self.photometric not in (known if is_colour else _GREY):
            name = self.photometric or "an unstated colour space"
            what = f"{name} with {self.channels} samples a pixel in {self.syntax.name}"
        elif self.allocated == 1 and (is_coded or is_colour):
            what = "compressed or coloured 1-bit data"
        elif self.photometric in _YBR and (self.bits, self.allocated) != (8, 8):
            what = f"{self.photometric} in {self.bits} of {self.allocated} bits"
        elif self._is_subsampled and (self.shape[1] % 2 or self.dataset.get("PlanarConfiguration")):
            what = "YBR_FULL_422 in planes, or of an odd width,"
        elif self.shift and self.syntax in codecs.DECODED:
            what = "compressed data that does not start at bit 0"
        else:
            return
        raise UnsupportedError(f"{what} is not supported; {_CONVERT}")

    @property
    def _is_subsampled(self) -> bool:
        return self.photometric == "YBR_FULL_422" and not self.syntax.is_compressed

    @property
    def _frame_bits(self) -> int:
        channels = 2 if self._is_subsampled else self.channels
        return self.shape[0] * self.shape[1] * channels * self.allocated

    @property
    def _used(self) -> int:
        """The bytes that uncompressed frames fill."""
        return -(-self.count * self._frame_bits // 8)

    def _check_length(self) -> None:
        length = self.element.length
        if (self.count if self.syntax.is_compressed else self._used) > length:
            raise EOFError("it is cut short")
        if self.syntax.is_compressed:
            has_more = self._coded_count() > self.count
        else:  # Full colour that is called YBR_FULL_422 is half a frame too long.
            has_more = 16 * (length - self._used - self._used % 2) >= self._frame_bits
        if has_more:
            raise UnsupportedError(
                "more pixel data than its tags describe is not supported; "
                "correct its size, number of frames or photometric interpretation"
            )

    def _coded_count(self) -> int:
        stream = self._rewound()
        if offsets := parse_basic_offsets(stream):
            return len(offsets)
        count = 0
        for offset in parse_fragments(stream)[1]:
            stream.seek(offset + 8)
            count += stream.read(4).startswith(codecs.SIGNATURES)
        return count

    def _rewound(self, offset: int = 0) -> BinaryIO:
        self.element.stream.seek(self.element.start + offset)
        return self.element.stream

    def padding(self) -> bytes:
        """What follows the last uncompressed frame, but for the byte that evens the length."""
        if self.syntax.is_compressed:
            return b""
        end = self._used + self._used % 2
        return self._rewound(end).read(max(self.element.length - end, 0))

    def words(self, number: int) -> Array:
        """One frame with every stored bit. Colours are RGB, and no palette is applied."""
        is_ybr = self.photometric in _YBR
        with warnings.catch_warnings(action="ignore"):
            if self.syntax in codecs.DECODED:
                words, is_ybr = self._decoded(number)
            else:
                words = self._unpacked(number) if self.allocated == 1 else self._plain(number)
        if is_ybr and words.dtype != np.uint8:
            raise UnsupportedError(f"YCbCr in {self.allocated} bits is not supported; {_CONVERT}")
        return convert_color_space(words, "YBR_FULL", "RGB") if is_ybr else words

    def _plain(self, number: int) -> Array:
        layout: dict[str, Any] = {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "samples_per_pixel": self.channels,
            "number_of_frames": self.count,
            "photometric_interpretation": self.photometric,
            "planar_configuration": self.dataset.get("PlanarConfiguration") or 0,
            "bits_allocated": self.allocated,
            "bits_stored": self.allocated,
            "pixel_representation": int(self.dtype.kind == "i"),
            "pixel_keyword": self.element.keyword,
            "pixel_vr": self.element.vr,
        }
        words, _ = get_decoder(self.syntax).as_array(
            self._rewound(), index=number, raw=True, **layout
        )
        return words.astype(self.dtype, copy=False)

    def _unpacked(self, number: int) -> Array:
        """Frames of single bits follow each other with no padding, so may start within a word."""
        word, skipped = divmod(number * self._frame_bits, 16)
        size = min(2 * -(-(skipped + self._frame_bits) // 16), self.element.length - 2 * word)
        packed = np.frombuffer(read_exactly(self._rewound(2 * word), size), np.uint8)
        if self.element.vr == "OW" and not self.syntax.is_little_endian:
            packed = packed.view(np.uint16).byteswap().view(np.uint8)
        bits = np.unpackbits(packed, bitorder="little")[skipped:]
        return bits[: self._frame_bits].reshape(self.shape)

    def _decoded(self, number: int) -> tuple[Array, bool]:
        coded = get_frame(self._rewound(), number, number_of_frames=self.count)
        pixels, precision, is_ybr = codecs.decoded(self.syntax, coded, self.photometric)
        # JPEG-LS may code one colour after another.
        if self.shape != pixels.shape == (3, *self.shape[:2]):
            pixels = np.moveaxis(pixels, 0, -1)
        if pixels.shape != self.shape:
            raise UnsupportedError(
                f"a frame of shape {pixels.shape} where the tags state {self.shape} "
                "is not supported; export the file again"
            )
        words = pixels.astype(self.dtype)
        is_same_kind = pixels.dtype.kind == self.dtype.kind
        if not is_same_kind:  # Only JPEG 2000 can state a sign, and its writers may forget to.
            is_plain_jpeg = self.syntax in uid.JPEGTransferSyntaxes
            words = _lowest(words, max(precision, self.bits) if is_plain_jpeg else precision)
        elif self.syntax in codecs.LOSSY_METHODS and precision > self.bits:
            # Ringing may overshoot the range, and must not wrap round.
            low, high = self.limits
            margin = (high - low) // 8
            if low - margin <= int(pixels.min()) and int(pixels.max()) <= high + margin:
                return pixels.clip(low, high).astype(self.dtype), is_ybr
        is_all_samples = is_same_kind and self.syntax in (*codecs.JPEG_2000, *codecs.LOSSY_METHODS)
        if precision > self.allocated or (is_all_samples and (self.samples(words) != pixels).any()):
            raise UnsupportedError(
                f"{precision}-bit frames in a file that states {self.bits} bits are not supported; "
                "correct its BitsStored and BitsAllocated"
            )
        return words, is_ybr

    @property
    def limits(self) -> tuple[int, int]:
        low = -(1 << self.bits - 1) if self.dtype.kind == "i" else 0
        return low, low + (1 << self.bits) - 1

    def samples(self, words: Array) -> Array:
        return words if self.bits == self.allocated else _lowest(words >> self.shift, self.bits)

    def with_spare_bits(self, number: int, samples: Array) -> Array:
        """The words for a frame's new samples. Old files keep overlays in their other bits."""
        if self.bits == self.allocated:
            return samples
        words = self.words(number)
        overlays = tags.overlay_bits(self.dataset) - set(range(self.shift, self.shift + self.bits))
        if not overlays and (self.samples(words) == words).all():
            return samples << self.shift
        own = np.array((2**self.bits - 1) << self.shift).astype(self.dtype)
        return np.asarray((samples << self.shift) & own | words & ~own)


def _lowest(words: Array, bits: int) -> Array:
    """The number in the lowest `bits`, with its sign if the type has one."""
    spare = max(8 * words.itemsize - bits, 0)
    return (words << spare) >> spare
