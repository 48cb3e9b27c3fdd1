"""JPEG XL's colour encoding: a few numbers that mostly match CICP's, or else an ICC profile."""

from dataclasses import dataclass

from denoise_cli.images.formats.jpegxl import bits
from denoise_cli.images.image import CodePoints

_RGB, _GREY, _XYB = 0, 1, 2
_D65, _CUSTOM, _DCI = 1, 2, 11
_PRIMARIES = {1: (_D65, 1), 9: (_D65, 9), 11: (_DCI, 11), 12: (_D65, 11)}
"""The white point and primaries, by CICP's number."""
_TRANSFERS = {1: 1, 6: 1, 14: 1, 15: 1, 8: 8, 13: 13, 16: 16, 17: 17, 18: 18}
_GAMMAS = {4: 4545455, 5: 3571429}
_COORDINATE = ((0, 19), (524288, 19), (1048576, 20), (2097152, 21))
_RELATIVE_INTENT = 1
_HEADER_BYTES = 128
_USUAL_HEADER = {8: b"\4", 12: b"mntrRGB XYZ ", 36: b"acsp", 70: b"\xf6\xd6\0\1", 78: b"\xd3\x2d"}
_INSERT = b"\1"
_PLAIN_BYTES = (
    "0" "100" "1" "1111"  # No LZ77, one context, a prefix code, and no extra bits.
    + "1" + bits.fixed(7, 4) + bits.fixed(127, 7)  # 256 symbols,
    + "00" + "00" * 10 + "1110" + "00" * 7  # whose codes are all 8 bits long.
)  # fmt: skip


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
    if has_icc:
        return Colours(reader.since(start), space == _GREY, has_icc=True)

    def chromaticities(count: int) -> int:
        if (kind := reader.number()) == _CUSTOM:
            for _ in range(2 * count):
                reader.number(_COORDINATE)
        return kind

    primaries = transfer = None
    if space != _XYB:
        stated = chromaticities(1), 1 if space == _GREY else chromaticities(3)
        primaries = next((key for key, own in _PRIMARIES.items() if own == stated), None)
        table, value = (
            (_GAMMAS, reader.take(24)) if reader.take() else (_TRANSFERS, reader.number())
        )
        transfer = next((key for key, own in table.items() if abs(own - value) <= own / 1e4), None)
    reader.number()
    points = CodePoints(primaries, transfer) if primaries and transfer else None
    return Colours(reader.since(start), space == _GREY, points=points)


def of_points(points: CodePoints, is_grey: bool) -> Colours | None:
    if points.primaries not in _PRIMARIES or points.transfer not in _TRANSFERS | _GAMMAS:
        return None
    white, primaries = _PRIMARIES[points.primaries]
    coded = (
        "00" + bits.number(is_grey) + bits.number(white) + bits.number(primaries) * (not is_grey)
    )
    if points.transfer in _GAMMAS:
        coded += "1" + bits.fixed(_GAMMAS[points.transfer], 24)
    else:
        coded += "0" + bits.number(_TRANSFERS[points.transfer])
    return Colours(coded + bits.number(_RELATIVE_INTENT), is_grey, points=points)


def of_profile(is_grey: bool) -> Colours:
    return Colours("01" + bits.number(is_grey), is_grey, has_icc=True)


def coded_profile(icc: bytes) -> str:
    """The profile uncompressed: its header less the usual one, and one command to copy the rest."""
    usual = bytearray(len(icc).to_bytes(4).ljust(_HEADER_BYTES, b"\0"))
    # The decoder completes a platform's name from its start.
    platform = {b"A": b"PPL", b"M": b"SFT"}.get(icc[40:41])
    ending = {b"SG": b"I ", b"SU": b"NW"}.get(icc[40:42])
    for at, text in (_USUAL_HEADER | {41: platform, 42: ending, 80: icc[4:8]}).items():
        usual[at : at + len(text or b"")] = text or b""
    header = bytes((own - expected) % 256 for own, expected in zip(icc, usual, strict=False))
    rest = icc[_HEADER_BYTES:]
    commands = b"\0" + _INSERT + _varint(len(rest)) if rest else b""
    stream = _varint(len(icc)) + _varint(len(commands)) + commands + header + rest
    return bits.long_number(len(stream)) + _PLAIN_BYTES + "".join(f"{byte:08b}" for byte in stream)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value % 128 | 128]) + _varint(value >> 7)
