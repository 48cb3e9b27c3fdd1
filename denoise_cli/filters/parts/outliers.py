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
_SPIKES = ((11, 7, 4.0), (3, 3, 6.0))
"""The side of the square on which a spike is sought, the side of that over which its height is
restored, and the sd of the first square's mean from which it counts in full."""
_SD_PER_MEDIAN = 1.4826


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
    """Give each spike of one frame the local mean that it has in `noisy`, in place in `result`.

    Shrinking lowers a faint spike by a third or more, and its height is what people measure.
    """
    from scipy import ndimage

    flat = (1,) * (noisy.ndim - 2)
    for side, restored, sds in _SPIKES if len(noisy) > 2 else ():
        own, others = (
            ndimage.uniform_filter(each, (*flat, side, side)) for each in (noisy, result)
        )
        rise, fall = own[1:-1] - others[:-2], own[1:-1] - others[2:]
        heights = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
        # Where every frame differs from the next, as diffusion directions do, none is a spike.
        usual = np.maximum(_SD_PER_MEDIAN * np.median(np.abs(rise[::2]), axis=0), 1 / side)
        shares = (4 * heights / (sds * usual) - 3).clip(0, 1)
        at, box = (
            np.flatnonzero(shares.reshape(len(shares), -1).any(axis=1)),
            (*flat, restored, restored),
        )
        lost = ndimage.uniform_filter(noisy[at + 1] - result[at + 1], box)
        result[at + 1] += ndimage.maximum_filter(shares[at], box) * lost
    return result
