"""Tell a palette of unrelated colours from a display table over measurements."""

import numpy as np

from denoise_cli.samples import Array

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


def expand(pixels: Array, table: Array, nodata: float | None) -> Array:
    """The colours, then any extra samples, then an alpha that hides the `nodata` index."""
    indices, white = np.atleast_3d(pixels)[..., 0], np.iinfo(table.dtype).max
    layers = [(table[:, 0] if is_grey(table) else table)[indices]]
    if pixels.ndim == 3:
        layers.append(np.rint(pixels[..., 1:] * (white / (len(table) - 1))))
    if nodata is not None:
        layers.append((indices != nodata) * white)
    return np.dstack([each.astype(table.dtype) for each in layers]) if layers[1:] else layers[0]
