"""An AVIF picture's crop, and its turn and mirror as an EXIF orientation."""

import math
import struct

from denoise_cli.images import exif
from denoise_cli.images.heif.items import TRANSFORMS, Item, Property
from denoise_cli.images.heif.pictures import unsupported
from denoise_cli.images.ifd import SHORT

_TURNS = {1: (0, None), 2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0)}
_TURNS |= {8: (1, None)}
"""By orientation: quarter turns to the left, and the axis that is then reversed."""


def orientation_of(item: Item) -> int:
    stated = [each.kind for each in item.properties if each.kind in TRANSFORMS]
    if stated != [kind for kind in TRANSFORMS if kind in stated]:
        raise unsupported("AVIF", "a crop, turn and mirror in another order")
    turns, mirror = (item.find(b"irot") or b"\0")[0] % 4, item.find(b"imir")
    axis = mirror[0] % 2 if mirror else None
    alike = [(turns, axis), ((turns + 2) % 4, None if axis is None else 1 - axis)]
    return next(key for key, own in _TURNS.items() if own in alike[: 2 if mirror else 1])


def properties_for(orientation: int) -> list[Property]:
    turns, axis = _TURNS[orientation]
    found = [Property(b"irot", bytes([turns]), True)] if turns else []
    return found if axis is None else [*found, Property(b"imir", bytes([axis]), True)]


def with_orientation(tags: bytes | None, orientation: int) -> bytes | None:
    """Viewers follow the container, so EXIF must agree with it in any other format."""
    if exif.orientation(tags) == orientation:
        return tags
    if orientation == 1:
        return exif.made_upright(tags)
    dialect, directory = exif.parse(tags)
    return exif.build(
        dialect.order, directory | {exif.ORIENTATION: dialect.tag(SHORT, orientation)}
    )


def shown_area(item: Item) -> tuple[slice, slice]:
    """Its rows and columns."""
    width, height = struct.unpack(">4xII", item.find(b"ispe") or b"")
    if not (crop := item.find(b"clap")):
        return slice(0, height), slice(0, width)
    across, down, right, below = (a / b for a, b in struct.iter_unpack(">iI", crop))
    return _centred(height, down, below), _centred(width, across, right)


def _centred(whole: int, size: float, offset: float) -> slice:
    start = max(math.floor((whole - size) / 2 + offset), 0)
    return slice(start, min(start + round(size), whole))
