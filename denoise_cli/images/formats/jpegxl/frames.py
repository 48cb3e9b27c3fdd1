"""Find a JPEG XL picture's layers, which the decoder would flatten without a word."""

from typing import NamedTuple

from denoise_cli.images.formats.jpegxl.bits import Reader
from denoise_cli.images.formats.jpegxl.entropy import Decoder
from denoise_cli.images.formats.jpegxl.header import Header, Size

_COARSE, _REFERENCE = 1, 2
"""The kinds of frame that only help to code another."""
_USES_COARSE_FRAME = 32
_REPLACE, _WITH_ALPHA, _MULTIPLY = 0, (2, 3), 4
_PLACES = ((0, 8), (256, 11), (2304, 14), (18688, 30))
_SECTION_SIZES = ((0, 10), (1024, 14), (17408, 22), (4211712, 30))


class _Frame(NamedTuple):
    sections: int
    is_shown: bool = True
    is_layer: bool = False


def has_layers(codestream: bytes, header: Header) -> bool:
    reader = Reader(codestream, header.end)
    if header.preview:
        _skip_sections(reader, _frame(reader, header, header.preview).sections)
    while not (frame := _frame(reader, header, header.size)).is_shown:
        _skip_sections(reader, frame.sections)
    return frame.is_layer


def _frame(reader: Reader, header: Header, size: Size) -> _Frame:
    if reader.take():
        return _Frame(_sections(size, 256, 1))
    kind, is_modular, flags = reader.take(2), reader.take(), reader.long_number()
    is_ycbcr, scale = not header.is_xyb and reader.take(), 1
    if not flags & _USES_COARSE_FRAME:
        reader.skip(6 if is_ycbcr else 0)
        scale <<= reader.take(2)
        reader.skip(2 * len(header.extras))
    group_side = 128 << reader.take(2) if is_modular else 256
    reader.skip(6 if header.is_xyb and not is_modular else 0)
    passes = 1 if kind == _REFERENCE else _passes(reader)
    own, corner = size, [0, 0]
    if kind == _COARSE:
        scale <<= 3 * (1 + reader.take(2))
    elif reader.take():
        corner = corner if kind == _REFERENCE else [reader.number(_PLACES) for _ in corner]
        own = Size(width=reader.number(_PLACES), height=reader.number(_PLACES))
    if is_shown := kind not in (_COARSE, _REFERENCE):
        if own != size or any(corner) or not _is_last(reader, len(header.extras)):
            return _Frame(0, is_layer=True)
    elif kind == _REFERENCE:
        reader.skip(3)
    name = reader.name()
    _skip_filters(reader, is_modular)
    reader.skip_extensions()
    return _Frame(_sections(own, group_side * scale, passes), is_shown, bool(name))


def _passes(reader: Reader) -> int:
    if (count := reader.number(((1, 0), (2, 0), (3, 0), (4, 3)))) > 1:
        scales = reader.number(((0, 0), (1, 0), (2, 0), (3, 1)))
        reader.skip(2 * (count - 1 + scales))
        for _ in range(scales):
            reader.number(((0, 0), (1, 0), (2, 0), (0, 3)))
    return count


def _is_last(reader: Reader, extras: int) -> bool:
    """That follows how each channel is blended, here for a frame that fills the picture."""
    for _ in range(1 + extras):
        mode = reader.number(((0, 0), (1, 0), (2, 0), (3, 2)))
        if uses_alpha := extras and mode in _WITH_ALPHA:
            reader.number(((0, 0), (1, 0), (2, 0), (3, 3)))
        reader.skip(1 if uses_alpha or mode == _MULTIPLY else 0)
        reader.skip(0 if mode == _REPLACE else 2)
    return bool(reader.take())


def _skip_filters(reader: Reader, is_modular: int) -> None:
    """Smoothing and the edge-preserving filter, whose own settings are 16-bit floats."""
    if reader.take():
        return
    if reader.take() and reader.take():
        reader.skip(16 * 6)
    if reader.take(2):
        for count in (5, 3) if is_modular else (8, 5, 4):
            reader.skip(16 * count if reader.take() else 0)
        reader.skip(16 if is_modular else 0)
    reader.skip_extensions()


def _sections(size: Size, group_side: int, passes: int) -> int:
    groups, coarse_groups = (
        -(-size.height // side) * -(-size.width // side) for side in (group_side, 8 * group_side)
    )
    return 1 if groups == passes == 1 else 2 + coarse_groups + groups * passes


def _skip_sections(reader: Reader, count: int) -> None:
    if reader.take():  # They lie in another order.
        decoder, last = Decoder(reader, 8), 0
        for _ in range(min(decoder.next(min(count.bit_length(), 7)), count)):
            last = decoder.next(min(last.bit_length(), 7))
    reader.skip(-reader.at % 8)
    size = sum(reader.number(_SECTION_SIZES) for _ in range(count))
    reader.skip(-reader.at % 8 + 8 * size)
