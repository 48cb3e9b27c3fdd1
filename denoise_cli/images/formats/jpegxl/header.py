"""Read the header of a JPEG XL codestream, and write one with other colours."""

from dataclasses import dataclass

from denoise_cli.images import boxes
from denoise_cli.images.contents import NoPictureError
from denoise_cli.images.formats.jpegxl import bits
from denoise_cli.images.formats.jpegxl.colours import SRGB, Colours, read_colours

SIGNATURE = b"\xff\x0a"
_LONGEST = 1 << 14
_SIDES = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDES = (((1, 6), (65, 8), (321, 10), (1345, 12)), ((16, 0), (32, 0), (1, 5), (33, 9)))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_INTEGER_BITS, _FLOAT_BITS = ((8, 0), (10, 0), (12, 0), (1, 6)), ((32, 0), (16, 0), (24, 0), (1, 6))
_ALPHA, _SPOT, _MOSAIC = 0, 2, 5
_TONE_BITS = 49
_NO_EXTENSIONS_OR_MATRIX = "001"


@dataclass(frozen=True)
class Header:
    height: int
    width: int
    size: str
    """This and the other texts are fields as they are coded."""
    depth: int = 8
    is_float: bool = False
    depth_at: int | None = None
    channels: str = "100"
    """That 16 bits suffice to decode it, and its extra channels."""
    extras: tuple[int, ...] = ()
    is_premultiplied: bool = False
    is_xyb: bool = True
    """Whether it is coded in the format's own colour space, which the decoder converts from."""
    colours: Colours = SRGB
    tones: str = ""
    """How bright its white is, if that is not as usual."""
    end: int = 0
    """In bytes, for a header as imagecodecs writes it."""

    def coded(self, icc: str = "") -> bytes:
        depth = str(int(self.is_float))
        depth += bits.number(self.depth, _FLOAT_BITS if self.is_float else _INTEGER_BITS)
        depth += bits.fixed(7 if self.depth == 32 else 4, 4) * self.is_float
        # Tones need the block of rarer fields too: upright, with no preview or animation.
        start = "0" + ("1000000" if self.tones else "0")
        rest = self.channels + str(int(self.is_xyb)) + self.colours.coded + self.tones
        return SIGNATURE + bits.bytes_of(
            self.size + start + depth + rest + _NO_EXTENSIONS_OR_MATRIX + icc
        )


def codestream_of(data: bytes) -> bytes:
    if data.startswith(SIGNATURE):
        return data
    found = boxes.split(data)
    return b"".join(
        body[4 * (kind == b"jxlp") :] for kind, body in found if kind in (b"jxlc", b"jxlp")
    )


def read_header(codestream: bytes) -> Header:
    reader = bits.Reader(codestream[len(SIGNATURE) : _LONGEST])
    height, width = _size(reader)
    size = reader.since(0)
    if reader.take():
        return Header(height, width, size, end=len(SIGNATURE) + (reader.at + 8) // 8)
    if has_more := reader.take():
        if reader.take(3) > 3:  # The decoder turns the picture upright.
            height, width = width, height
        _skip_other_sizes(reader)
        if reader.take():
            raise NoPictureError("animated JPEG XL is not supported; convert it to PNG or WebP")
    depth_at, (depth, is_float), start = reader.at, _depth(reader), reader.at
    reader.take()
    extras = [_extra(reader) for _ in range(reader.number(((0, 0), (1, 0), (2, 4), (1, 12))))]
    channels, is_xyb, colours = reader.since(start), bool(reader.take()), read_colours(reader)
    start = reader.at
    if has_tones := has_more and not reader.take():
        reader.take(_TONE_BITS)
    tones = reader.since(start) * has_tones
    return Header(
        *(height, width, size, depth, is_float, depth_at, channels),
        extras=tuple(kind for kind, _ in extras),
        is_premultiplied=any(flag for _, flag in extras),
        is_xyb=is_xyb,
        colours=colours,
        tones=tones,
        end=len(SIGNATURE) + (reader.at + len(_NO_EXTENSIONS_OR_MATRIX) + 7) // 8,
    )


def as_twelve_bits(codestream: bytes, header: Header) -> bytes:
    """A lossy picture's depth only says how it is to be decoded. 8, 10 and 12 take equal room."""
    if header.depth_at is None or header.depth not in (8, 10):
        return codestream
    start, end = len(SIGNATURE), len(SIGNATURE) + header.depth_at // 8 + 2
    old, new = bits.bits_of(codestream[start:end]), "0" + bits.number(12, _INTEGER_BITS)
    changed = old[: header.depth_at] + new + old[header.depth_at + len(new) :]
    return SIGNATURE + bits.bytes_of(changed) + codestream[end:]


def _size(reader: bits.Reader) -> tuple[int, int]:
    def side() -> int:
        return 8 * (1 + reader.take(5)) if is_small else reader.number(_SIDES)

    is_small = reader.take()
    height, ratio = side(), reader.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _skip_other_sizes(reader: bits.Reader) -> None:
    """That at which it is to be shown, and its preview's."""
    if reader.take():
        _size(reader)
    if reader.take():
        reader.number(sides := _PREVIEW_SIDES[reader.take()])
        if not reader.take(3):
            reader.number(sides)


def _depth(reader: bits.Reader) -> tuple[int, bool]:
    if not reader.take():
        return reader.number(_INTEGER_BITS), False
    depth = reader.number(_FLOAT_BITS)
    reader.take(4)
    return depth, True


def _extra(reader: bits.Reader) -> tuple[int, bool]:
    """An extra channel's kind, and whether it is alpha that the colours are multiplied by."""
    if reader.take():
        return _ALPHA, False
    kind = reader.number()
    _depth(reader)
    reader.number(((0, 0), (3, 0), (4, 0), (1, 3)))
    reader.take(8 * reader.number(((0, 0), (0, 4), (16, 5), (48, 10))))
    if kind == _MOSAIC:
        reader.number(((1, 0), (0, 2), (3, 4), (19, 8)))
    return kind, bool(reader.take({_ALPHA: 1, _SPOT: 64}.get(kind, 0))) and kind == _ALPHA
