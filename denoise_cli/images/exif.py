"""The few things that must be read out of EXIF, which otherwise travels untouched."""

import io
import struct

from denoise_cli.images.ifd import SHORT, Dialect, Directory, read_header

ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
_EXIF_DIRECTORY, _ISO = 34665, 34855
PRIVATE_DATA = 50740
"""Holds a raw file's maker notes, in a form that can be moved."""
PREFIX = b"Exif\0\0"
INCHES_PER_METRE = 1 / 0.0254


def parse(exif: bytes | None) -> tuple[Dialect, Directory]:
    """The main directory, which is empty if there is no EXIF or it is damaged."""
    stream = io.BytesIO(exif or b"")
    try:
        dialect, first = read_header(stream)
        return dialect, dialect.read(stream, first, [])[0]
    except (KeyError, EOFError, OverflowError, struct.error):
        return Dialect(), {}


def build(order: str, directory: Directory) -> bytes:
    dialect = Dialect(order)
    return dialect.header(8) + dialect.pack(directory, 8)


def orientation(exif: bytes | None) -> int:
    dialect, directory = parse(exif)
    found = dialect.numbers(directory.get(ORIENTATION))
    return found[0] if found and 1 <= found[0] <= 8 else 1


def iso(exif: bytes | None) -> int:
    """The camera's sensitivity, or 0 if none is stated."""
    dialect, directory = parse(exif)
    nested = directory.get(_EXIF_DIRECTORY)
    return max(dialect.numbers(nested.get(_ISO) if isinstance(nested, dict) else None), default=0)


def dpi(dialect: Dialect, directory: Directory) -> tuple[float, float] | None:
    unit = dialect.numbers(directory.get(RESOLUTION_UNIT)) or (2,)
    scale = {2: 1.0, 3: 2.54}.get(unit[0])
    x, y = (dialect.numbers(directory.get(code)) for code in (X_RESOLUTION, Y_RESOLUTION))
    if scale is None or len(x) != 2 or len(y) != 2 or not all(x + y):
        return None
    return scale * x[0] / x[1], scale * y[0] / y[1]


def per_metre(dpi: tuple[float, float]) -> list[int]:
    return [min(round(abs(each) * INCHES_PER_METRE), 2**31 - 1) for each in dpi]


def orientation_only(exif: bytes) -> bytes:
    return build("<", {ORIENTATION: Dialect().tag(SHORT, orientation(exif))})


def without_private_data(exif: bytes) -> bytes:
    dialect, directory = parse(exif)
    return build(dialect.order, directory) if directory.pop(PRIVATE_DATA, None) else exif


def made_upright(exif: bytes | None) -> bytes | None:
    """For pixels that have been turned: the same bytes, but for the orientation."""
    dialect, turn = parse(exif)[0], orientation(exif)
    if not exif or turn == 1:
        return exif or None
    old, new = (struct.pack(dialect.order + "HHIH", ORIENTATION, SHORT, 1, at) for at in (turn, 1))
    return exif.replace(old, new, 1)
