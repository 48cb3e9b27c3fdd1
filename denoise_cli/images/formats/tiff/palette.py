"""Tell a palette of unrelated colours from a display table over measurements."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.palette import Palette

_FEWEST_STEPS = 15
# In units of full range: "jet" and "fire" rise and fall two or three times in each channel.
_MOST_TRAVEL = 4
_LARGEST_USUAL_STEP = 1 / 12


def colours(colour_map: Array) -> Array:
    """The (3, N) map as N colours, in 8 bits unless it really uses 16."""
    table = colour_map.T
    if table.max() < 256:  # Some writers ignore that TIFF asks for 16 bits.
        return table.astype(np.uint8)
    if not (table % 257).any() or not (table % 256).any():
        return (table >> 8).astype(np.uint8)
    return table


def is_display_table(table: Array) -> bool:
    """True if neighbouring numbers get neighbouring colours, so that they can be filtered."""
    levels = table / np.iinfo(table.dtype).max
    changes = np.flatnonzero((levels != levels[-1]).any(axis=1))
    if not len(changes):
        return False
    # Unused entries pad the end, and the jump to them says nothing.
    steps = np.diff(levels[: changes[-1] + 1], axis=0)
    if is_grey(table) and ((steps >= 0).all() or (steps <= 0).all()):
        padding_is_used = len(steps) < _FEWEST_STEPS
        every = np.diff(levels, axis=0)
        return not padding_is_used or bool((every > 0).all() or (every < 0).all())
    sizes = np.abs(steps)
    return bool(
        len(steps) >= _FEWEST_STEPS
        and sizes.sum(axis=0).max() <= _MOST_TRAVEL
        and np.quantile(sizes.max(axis=1), 0.95) <= _LARGEST_USUAL_STEP
    )


def is_grey(table: Array) -> bool:
    return bool((table == table[:, :1]).all())


def expand(palette: Palette, extras: Array) -> Array:
    """The colours, then the file's own `extras`, then an alpha that hides the nodata index."""
    expanded = palette.expanded(as_grey=palette.is_grey)
    if not extras.size:
        return expanded
    white, own = np.iinfo(expanded.dtype).max, 1 if palette.is_grey else 3
    scaled = np.rint(extras * (white / (len(palette.colours) - 1))).astype(expanded.dtype)
    expanded = np.atleast_3d(expanded)
    return np.dstack([expanded[..., :own], scaled, expanded[..., own:]])


def colour_map(palette: Palette, bits: int) -> list[int]:
    """The values of the tag: every red, then every green, then every blue."""
    table = palette.colours.astype(np.uint16) * (257 if palette.colours.itemsize == 1 else 1)
    values: list[int] = np.pad(table, ((0, 2**bits - len(table)), (0, 0))).T.ravel().tolist()
    return values
