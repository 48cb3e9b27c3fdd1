"""Put back rare events that a filter of many planes removed: one frame's flash, one band's line.

Such an event is too small to be a component, but stands out in the residual. The residual is
averaged over boxes of several sizes, and wherever a mean is beyond what its noise reaches, the
input is kept.
"""

import numpy as np

from denoise_cli.samples import Array

_BOXES = ((1, 1, 1), (1, 3, 3), (5, 3, 3), (1, 7, 7))
"""Planes, rows and columns."""
_DECADES = 4.0
"""The tail is taken to fall exponentially from its 90th to its 99th centile, and this many decades
further: to one in a million."""
_LEAST = 5.0
"""In sd of a box's mean, as white noise would give it."""
_SPIKE_SIDE = 7
"""In pixels. A spike counts from the sd of the noise's mean over such a square."""


def with_outliers(noisy: Array, result: Array) -> Array:
    """Mend `result` in place. Both are (planes, ..., height, width), with noise of sd 1."""
    from scipy import ndimage

    residual = noisy - result
    for planes, rows, columns in _BOXES:
        box = (planes, *[1] * (noisy.ndim - 3), rows, columns)
        if planes > len(noisy):
            continue
        means = ndimage.uniform_filter(residual, box, mode="constant")
        far_low, low, high, far_high = np.quantile(means.ravel()[::7], [0.01, 0.1, 0.9, 0.99])
        least = _LEAST / (planes * rows * columns) ** 0.5
        is_event = means > max(far_high + _DECADES * (far_high - high), least)
        is_event |= means < min(far_low + _DECADES * (far_low - low), -least)
        if is_event.any():
            is_event = ndimage.maximum_filter(is_event, box)
            result[is_event], residual[is_event] = noisy[is_event], 0
    return result


def with_spike_heights(noisy: Array, result: Array) -> Array:
    """Give each spike of one frame in `result`, in place, the local mean that it has in `noisy`.

    Shrinking lowers a faint spike by a third or so, and its height is what people measure.
    """
    from scipy import ndimage

    box = (*[1] * (noisy.ndim - 2), _SPIKE_SIDE, _SPIKE_SIDE)
    if len(noisy) < 3:
        return result
    means = ndimage.uniform_filter(result, box)
    rise, fall = means[1:-1] - means[:-2], means[1:-1] - means[2:]
    heights = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
    # Where every frame differs from the next, as diffusion directions do, none is a spike.
    usual = np.maximum(5 * np.median(np.abs(rise[::3]), axis=0), 1 / _SPIKE_SIDE)
    share = (2 * heights / usual - 1).clip(0, 1)
    result[1:-1] += share * ndimage.uniform_filter(noisy - result, box)[1:-1]
    return result
