"""Find every small, sharp, bright mark: fireflies, clumps of hot pixels and cosmic rays' tracks.

Nothing in one picture proves that these are defects, so they are deleted only on the user's word.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context
from denoise_cli.filters.parts.company import REACH
from denoise_cli.filters.parts.tiles import filtered
from denoise_cli.filters.rank import Median

_BACKGROUND = 9
"""The side of the median. It follows whatever is at least half as wide."""
_LEAST_HEIGHT, _LEAST_FRINGE = 10.0, 3.0
"""In the sd at the background's level, since a bright sample's own would hide it in speckle."""
_CORE = 0.25
"""Of the highest sample within two pixels. Lower samples are a mark's fringe."""
_MOST_BESIDE = {"clump": 0.03, "track": 0.1}
"""The mean height of the pixels beside a mark's core, over the core's. A lens spreads more."""
_CONTRAST = 4.0
"""A mark's height, over the range of the picture around it."""
_LARGEST_CLUMP = 3
_WIDEST, _SHORTEST = 0.9, 1.5
"""A track's sd across and along, in pixels. Letters are wider, and stars shorter."""
_LONGEST = 0.5
"""Of the picture's side. Anything longer is a line of the picture."""
_SURROUND = 3
_RIVAL = 0.25
"""Of a mark's height. A larger mark of this height within `REACH` makes both of them picture."""
_EIGHT = np.ones((3, 3), bool)


def sharp_marks(plane: Array, context: Context) -> Array:
    """(count, 2): the row and column of each of their samples. `context` has this plane's noise."""
    from scipy import ndimage

    plane = plane.astype(np.float32, copy=False)
    background = filtered(Median(window=_BACKGROUND), plane, context)
    heights, sd = plane - background, context.sd(background)
    if (field := context.field(plane.shape)) is not None:
        sd *= field
    is_core = heights > np.maximum(_LEAST_FRINGE * sd, _CORE * ndimage.maximum_filter(heights, 5))
    labels = ndimage.label(is_core, _EIGHT)[0]
    is_large = np.bincount(labels.ravel()) > _LARGEST_CLUMP
    is_large[0] = False
    boxes, found = ndimage.find_objects(labels), [np.empty((0, 2), int)]
    for label in np.unique(labels[is_core & (heights > _LEAST_HEIGHT * sd)]):
        near = tuple(slice(max(at.start - REACH, 0), at.stop + REACH) for at in boxes[label - 1])
        mark, own = labels[near] == label, heights[near]
        if is_large[label] and not _is_track(mark, plane[near], plane.shape):
            continue
        if (own[is_large[labels[near]] & ~mark] > _RIVAL * own[mark].mean()).any():
            continue
        if not _is_abrupt(mark, is_core[near], plane[near], own, float(sd[near][mark].mean())):
            continue
        if is_large[label]:
            # A track fades over a pixel or two, and may have lifted the median that hides this.
            is_raised = own > _LEAST_FRINGE * sd[near]
            mark = ndimage.binary_dilation(mark) | ndimage.binary_dilation(
                mark, _EIGHT, 2, is_raised
            )
        found.append(np.argwhere(mark) + np.array([at.start for at in near]))
    return np.vstack(found)


def _is_track(core: Array, values: Array, shape: tuple[int, ...]) -> bool:
    """Whether it is thin and straight, and is neither a line of the picture nor drawn."""
    places = np.argwhere(core)
    across, along = np.linalg.eigvalsh(np.cov(places.T, bias=True))
    is_short = (np.ptp(places, axis=0) < _LONGEST * np.array(shape)).all()
    return bool(across < _WIDEST**2 and along > _SHORTEST**2 and is_short and np.ptp(values[core]))


def _is_abrupt(core: Array, all_cores: Array, values: Array, heights: Array, sd: float) -> bool:
    """Whether the `core` towers over its surroundings, with steeper sides than light has."""
    from scipy import ndimage

    height, beside = heights[core].mean(), ndimage.binary_dilation(core) & ~core
    around = ndimage.binary_dilation(core, _EIGHT, _SURROUND) & ~(beside | all_cores)
    if not around.any():
        return False
    low, high = np.quantile(values[around], (0.05, 0.95))
    most = _MOST_BESIDE["track" if core.sum() > _LARGEST_CLUMP else "clump"] * height
    is_steep = heights[beside].mean() < most + 2 * sd / np.sqrt(beside.sum())
    return bool(is_steep and height > _CONTRAST * (high - low))
