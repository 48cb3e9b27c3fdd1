"""Read the header of a JPEG XL codestream, and write one with other colours."""

from dataclasses import dataclass, field
from typing import NamedTuple

from denoise_cli.images.contents import NoPictureError
from denoise_cli.images.formats.jpegxl import bits
from denoise_cli.images.formats.jpegxl.colours import SRGB, Colours, read_colours
from denoise_cli.images.formats.jpegxl.container import SIGNATURE
from denoise_cli.images.formats.jpegxl.profile import coded_profile, read_profile

ALPHA, SPOT, MOSAIC, BAND = 0, 2, 5, 16
"""Kinds of extra channel. The standard calls the last one optional."""
_SIDES = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDES = (((1, 6), (65, 8), (321, 10), (1345, 12)), ((16, 0), (32, 0), (1, 5), (33, 9)))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_INTEGER_BITS, _FLOAT_BITS = ((8, 0), (10, 0), (12, 0), (1, 6)), ((32, 0), (16, 0), (24, 0), (1, 6))
_EXTRA_COUNTS, _SHIFTS = ((0, 0), (1, 0), (2, 4), (1, 12)), ((0, 0), (3, 0), (4, 0), (1, 3))
_TONE_BITS = 49
_MATRIX_NUMBERS, _UPSAMPLING_WEIGHTS = 16, (15, 55, 210)
_NO_EXTENSIONS_OR_MATRIX = "001"


class Size(NamedTuple):
    height: int
    width: int

    def coded(self) -> str:
        return "0" + bits.number(self.height, _SIDES) + "000" + bits.number(self.width, _SIDES)


class Depth(NamedTuple):
    bits: int = 8
    exponent: int = 0
    """How many of those bits are a float's exponent."""

    def coded(self) -> str:
        if not self.exponent:
            return "0" + bits.number(self.bits, _INTEGER_BITS)
        return "1" + bits.number(self.bits, _FLOAT_BITS) + bits.fixed(self.exponent - 1, 4)


HALF, FLOAT = Depth(16, 5), Depth(32, 8)


class Extra(NamedTuple):
    kind: int = ALPHA
    depth: Depth = Depth()
    shift: int = 0
    name: bytes = b""
    is_premultiplied: bool = False

    def coded(self) -> str:
        """For alpha and bands."""
        start = "0" + bits.number(self.kind) + self.depth.coded() + bits.number(self.shift, _SHIFTS)
        end = str(int(self.is_premultiplied)) if self.kind == ALPHA else ""
        return start + bits.name(self.name) + end


@dataclass(frozen=True)
class Header:
    size: Size
    is_transposed: bool = False
    shown_size: Size | None = None
    preview: Size | None = None
    depth: Depth = field(default_factory=Depth)
    fits_16_bits: bool = True
    extras: tuple[Extra, ...] = ()
    is_xyb: bool = True
    """Whether it is coded in the format's own colour space, which the decoder converts from."""
    colours: Colours = SRGB
    tones: str = ""
    """How bright its white is, as coded, if that is not as usual."""
    icc: bytes | None = None
    depth_bits: tuple[int, int] = (0, 0)
    """Where its depth starts and ends in the codestream."""
    end_bit: int = 0

    @property
    def end(self) -> int:
        return (self.end_bit + 7) // 8

    def upright(self, size: Size) -> Size:
        return Size(size.width, size.height) if self.is_transposed else size

    def coded(self) -> bytes:
        """Upright, with no preview or animation."""
        shown = "1" + self.shown_size.coded() if self.shown_size else "0"
        has_more = bool(self.tones or self.shown_size)
        fields = [
            *(self.size.coded(), "0", f"1000{shown}00" if has_more else "0", self.depth.coded()),
            *(str(int(self.fits_16_bits)), bits.number(len(self.extras), _EXTRA_COUNTS)),
            *(each.coded() for each in self.extras),
            *(str(int(self.is_xyb)), self.colours.coded, (self.tones or "1") if has_more else ""),
            *(_NO_EXTENSIONS_OR_MATRIX, coded_profile(self.icc) if self.icc else ""),
        ]
        return SIGNATURE + bits.bytes_of("".join(fields))


def read_header(codestream: bytes) -> Header:
    reader = bits.Reader(codestream, len(SIGNATURE))
    size = _size(reader)
    if reader.take():
        _skip_transform(reader, is_xyb=True)
        return Header(size, end_bit=reader.at)
    is_transposed, shown_size, preview = False, None, None
    if has_more := reader.take():
        is_transposed = reader.take(3) > 3
        shown_size = _size(reader) if reader.take() else None
        preview = _preview_size(reader) if reader.take() else None
        if reader.take():
            raise NoPictureError("animated JPEG XL is not supported; convert it to PNG or WebP")
    depth_start, depth, depth_end = reader.at, _depth(reader), reader.at
    fits_16_bits = bool(reader.take())
    extras = tuple(_extra(reader) for _ in range(reader.number(_EXTRA_COUNTS)))
    is_xyb, colours = bool(reader.take()), read_colours(reader)
    start, tones = reader.at, ""
    if has_more and not reader.take():
        reader.skip(_TONE_BITS)
        tones = reader.since(start)
    reader.skip_extensions()
    _skip_transform(reader, is_xyb)
    return Header(
        *(size, is_transposed, shown_size, preview, depth, fits_16_bits, extras, is_xyb),
        colours=colours,
        tones=tones,
        icc=read_profile(reader) if colours.has_icc else None,
        depth_bits=(depth_start, depth_end),
        end_bit=reader.at,
    )


def as_floats(codestream: bytes, header: Header) -> bytes:
    """In XYB the depth only says how the picture is to be decoded. Floats are not clipped."""
    old, (start, end) = bits.bits_of(codestream[: header.end]), header.depth_bits
    new = old[:start] + FLOAT.coded() + old[end : header.end_bit]
    return bits.bytes_of(new) + codestream[header.end :]


def _size(reader: bits.Reader) -> Size:
    def side() -> int:
        return 8 * (1 + reader.take(5)) if is_small else reader.number(_SIDES)

    is_small = reader.take()
    return Size(height := side(), _by_ratio(reader, height) or side())


def _preview_size(reader: bits.Reader) -> Size:
    def side() -> int:
        return reader.number(_PREVIEW_SIDES[in_eights]) * (8 if in_eights else 1)

    in_eights = reader.take()
    return Size(height := side(), _by_ratio(reader, height) or side())


def _by_ratio(reader: bits.Reader, height: int) -> int | None:
    ratio = reader.take(3)
    return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else None


def _depth(reader: bits.Reader) -> Depth:
    if not reader.take():
        return Depth(reader.number(_INTEGER_BITS))
    return Depth(reader.number(_FLOAT_BITS), 1 + reader.take(4))


def _extra(reader: bits.Reader) -> Extra:
    if reader.take():
        return Extra()
    extra = Extra(reader.number(), _depth(reader), reader.number(_SHIFTS), reader.name())
    if extra.kind == MOSAIC:
        reader.number(((1, 0), (0, 2), (3, 4), (19, 8)))
    elif extra.kind == SPOT:
        reader.skip(64)
    return extra._replace(is_premultiplied=extra.kind == ALPHA and bool(reader.take()))


def _skip_transform(reader: bits.Reader, is_xyb: bool) -> None:
    if reader.take():
        return
    if is_xyb and not reader.take():
        reader.skip(16 * _MATRIX_NUMBERS)
    reader.skip(sum(16 * count for count in _UPSAMPLING_WEIGHTS if reader.take()))
