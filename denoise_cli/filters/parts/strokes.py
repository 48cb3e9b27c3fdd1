"""Tell salt and pepper from ink of the same level: impulses fall apart, and ink joins up."""

import math

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context
from denoise_cli.noise.estimating.impulses import impulse_levels
from denoise_cli.noise.model.stabilise import sample_of

_SHAPES_PER_SAMPLE = 6.8
"""Each sample more multiplies the shapes that a connected group can have by about this."""
_CHANCE = 1e-7
_HIGHEST_RATE = 0.1
"""Denser impulses join up by themselves."""
_MOST_SOLID = 0.9
_LEAST_LONE = 0.125
"""Of the lone impulses that a rate predicts. Many are hidden where the picture has their level."""
_FEWEST_LONE = 16
_NEAR = 0.1
"""Of the picture's span. JPEG and scanners leave ink this far from its level."""


def in_strokes(marked: Array, in_regions: Array, rate: float) -> Array:
    """The `marked` samples whose connected group is larger than chance makes at this `rate`.

    A group that lies nearly all `in_regions` is no stroke, or the impulses at its rim would stay.
    """
    if not 0 < rate < _HIGHEST_RATE:
        return np.zeros(marked.shape, bool)
    from scipy import ndimage

    labels = ndimage.label(marked, np.ones((3, 3)))[0]
    areas = np.bincount(labels[marked], minlength=1)
    is_stroke = areas > math.log(_CHANCE, _SHAPES_PER_SAMPLE * rate)
    is_stroke &= np.bincount(labels[in_regions], minlength=len(areas)) < _MOST_SOLID * areas
    return np.asarray(is_stroke[labels])


def is_only_ink(planes: Array, context: Context, rate: float) -> bool:
    """Whether far too few samples at black or white stand alone for salt and pepper at `rate`."""
    # The fewest are alone if all the impulses have one level.
    expected = planes[:, 1:-1, 1:-1].size * rate * (1 - rate) ** 8
    if expected < _FEWEST_LONE:
        return False
    lone = 0
    for plane in planes:
        for level in impulse_levels(sample_of(plane), (context.low, context.high)):
            away = np.abs(plane.astype(np.float32, copy=False) - np.float32(level))
            is_near = (away <= _NEAR * context.span).view(np.uint8)
            rows = is_near[:-2] + is_near[1:-1] + is_near[2:]
            nearby = rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
            lone += int(np.count_nonzero((away[1:-1, 1:-1] == 0) & (nearby == 1)))
    return bool(lone < _LEAST_LONE * expected)
