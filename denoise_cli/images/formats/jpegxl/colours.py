"""JPEG XL's colour encoding: a few numbers that mostly match CICP's, or else an ICC profile."""

from dataclasses import dataclass

from denoise_cli.images.formats.jpegxl import bits
from denoise_cli.images.formats.jpegxl.container import unsupported
from denoise_cli.images.image import CodePoints

_RGB, _GREY, _XYB = 0, 1, 2
_D65, _CUSTOM, _DCI = 1, 2, 11
_PRIMARIES = {1: (_D65, 1), 9: (_D65, 9), 11: (_DCI, 11), 12: (_D65, 11)}
"""The white point and primaries, by CICP's number."""
_TRANSFERS = {1: 1, 6: 1, 14: 1, 15: 1, 8: 8, 13: 13, 16: 16, 17: 17, 18: 18}
_GAMMAS = {4: 4545455, 5: 3571429}
_COORDINATE = ((0, 19), (524288, 19), (1048576, 20), (2097152, 21))
_RELATIVE_INTENT = 1


@dataclass(frozen=True)
class Colours:
    coded: str
    is_grey: bool = False
    has_icc: bool = False
    points: CodePoints | None = None
    """None for an ICC profile, and for numbers that CICP lacks."""


SRGB = Colours("1", points=CodePoints(1, 13))


def read_colours(reader: bits.Reader) -> Colours:
    start = reader.at
    if reader.take():
        return SRGB
    has_icc, space = reader.take(), reader.number()
    if space == _XYB:
        raise unsupported("with XYB as its colour space")
    if has_icc:
        return Colours(reader.since(start), space == _GREY, has_icc=True)

    def chromaticities(count: int) -> int:
        if (kind := reader.number()) == _CUSTOM:
            for _ in range(2 * count):
                reader.number(_COORDINATE)
        return kind

    stated = chromaticities(1), 1 if space == _GREY else chromaticities(3)
    primaries = next((key for key, own in _PRIMARIES.items() if own == stated), None)
    table, value = (_GAMMAS, reader.take(24)) if reader.take() else (_TRANSFERS, reader.number())
    transfer = next((key for key, own in table.items() if abs(own - value) <= own / 1e4), None)
    reader.number()
    points = CodePoints(primaries, transfer) if primaries and transfer else None
    return Colours(reader.since(start), space == _GREY, points=points)


def of_points(points: CodePoints, is_grey: bool) -> Colours | None:
    if points.primaries not in _PRIMARIES or points.transfer not in _TRANSFERS | _GAMMAS:
        return None
    white, primaries = _PRIMARIES[points.primaries]
    coded = "00" + bits.number(is_grey) + bits.number(white)
    if not is_grey:
        coded += bits.number(primaries)
    if points.transfer in _GAMMAS:
        coded += "1" + bits.fixed(_GAMMAS[points.transfer], 24)
    else:
        coded += "0" + bits.number(_TRANSFERS[points.transfer])
    return Colours(coded + bits.number(_RELATIVE_INTENT), is_grey, points=points)


def of_profile(is_grey: bool) -> Colours:
    return Colours("01" + bits.number(is_grey), is_grey, has_icc=True)
