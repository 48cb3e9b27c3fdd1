"""Tell whether a sharp peak lies among other things as abrupt as itself.

A decimal point, a dot of a colour overlay, a glint in foliage and a star in a crowd all do. Where
the picture can change so much within one pixel, a peak's lack of spread proves nothing.
"""

import numpy as np

from denoise_cli.common.samples import Array

REACH = 8
"""In pixels: how far a dot may lie from the letters that it belongs to."""
_RIVAL = 0.4
"""A step between two pixels, over the peak's height, that is as abrupt."""
_PEAKS_AT_ONCE = 4096


def is_grey(planes: Array) -> bool:
    """Whether all channels are alike, however many are stored."""
    return all(np.array_equal(plane, planes[0]) for plane in planes[1:])


def has_company(planes: Array, places: Array, ignored: Array) -> Array:
    """For each of the `places`, a channel, row and column. The `ignored` ones are no company.

    Among colours or bands a defect takes one alone, so only what that one does alone is company.
    """
    has_colours, found = not is_grey(planes), []
    skipped = np.ravel_multi_index((ignored[:, 1], ignored[:, 2]), planes.shape[1:])
    for some in np.array_split(places, len(places) // _PEAKS_AT_ONCE + 1):
        channels, (rows, columns) = some[:, 0, None, None], around(some[:, 1:], planes.shape[1:])
        values = planes[channels, rows, columns].astype(float)
        if has_colours:
            values -= planes[np.abs(channels - 1), rows, columns]
        near = values[:, REACH - 1 : REACH + 2, REACH - 1 : REACH + 2]
        heights = values[:, REACH, REACH] - np.median(near, axis=(1, 2))
        pixels = rows * planes.shape[2] + columns
        values[np.isin(pixels, skipped) | (pixels == pixels[:, REACH, REACH, None, None])] = np.nan
        steps = [np.abs(np.diff(values, axis=axis)) for axis in (1, 2)]
        down, across = (np.fmax.reduce(each, axis=(1, 2), initial=0) for each in steps)
        found.append(np.maximum(down, across) > _RIVAL * heights)
    return np.concatenate(found)


def around(pixels: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The rows and columns within `REACH` of each pixel, which index as (count, down, across)."""
    steps = np.arange(-REACH, REACH + 1)
    rows, columns = pixels.T[..., None, None]
    return (rows + steps[:, None]).clip(0, shape[0] - 1), (columns + steps).clip(0, shape[1] - 1)
