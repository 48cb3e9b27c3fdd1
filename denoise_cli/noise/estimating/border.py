"""Find padding that no tag declares: the bars, wedges and corners around a picture."""

import numpy as np

from denoise_cli.common.samples import Array, in_all_channels

_LEAST_SHARE = 0.005
"""Of the picture. Less is no padding, and would change nothing."""
_SOLID = 0.7
"""The share of a value's pixels that straight runs from the frame must reach.

Padding is solid. Darkness between single photons touches the frame too, but is full of holes.
"""


def constant_border(pixels: Array) -> Array | None:
    """(height, width): pixels that a run of one value joins to the frame, if that is padding."""
    planes = np.atleast_3d(pixels)
    frame = np.concatenate([planes[0], planes[-1], planes[:, 0], planes[:, -1]])
    repeated = frame[1:][(frame[1:] == frame[:-1]).all(axis=1)]
    if len(repeated) < len(frame) // 20 + 1:
        return None
    values, counts = np.unique(repeated, axis=0, return_counts=True)
    same = in_all_channels(planes == values[counts.argmax()])
    least = max(_LEAST_SHARE * same.size, _SOLID * np.count_nonzero(same))
    if np.count_nonzero(same) < least:
        return None
    if (
        same | in_all_channels(planes == planes[np.unravel_index(same.argmin(), same.shape)])
    ).all():
        return None  # Around ink of one value, it is the page.
    reached = np.zeros(same.shape, bool)
    for source, target in ((same, reached), (same.T, reached.T)):
        for way in (1, -1):
            lines = np.flatnonzero(source[:, ::way][:, 0])
            target[lines, ::way] |= np.logical_and.accumulate(source[lines, ::way], axis=1)
    if not least <= np.count_nonzero(reached) < same.size:
        return None
    # Among very sparse counts the runs do reach far, but what they surround is no picture.
    return reached if np.count_nonzero(opened(~same)) > np.count_nonzero(~same) / 2 else None


def dilated(mask: Array) -> Array:
    """By a 3x3 square."""
    padded = np.pad(mask, 1)
    rows = padded[:-2] | padded[1:-1] | padded[2:]
    return np.asarray(rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:])


def opened(mask: Array) -> Array:
    """The part of `mask` that whole 3x3 squares cover."""
    return dilated(~dilated(~mask))
