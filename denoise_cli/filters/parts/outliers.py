"""Put back rare events that a filter of many planes removed: one frame's flash, one band's line.

Such an event is too small to be a component, but stands out in the residual. The residual is
averaged over boxes of several sizes, and wherever a mean is beyond what its noise reaches, the
input is kept.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model.tails import SD_PER_MAD, noise_limits

_BOXES = ((1, 1, 1), (1, 3, 3), (5, 3, 3), (1, 7, 7))
"""The planes, rows and columns of each box."""
_SPIKES = ((11, 7, 4.0), (3, 3, 6.0))
"""For wide and narrow spikes: the side of the square that detects one, the side of the square whose
mean is restored, and the height (in sd of the first square's mean) that is restored in full."""


def with_outliers(noisy: Array, result: Array) -> Array:
    """Change `result` in place. Both are (planes, ..., height, width), with noise of sd 1."""
    from scipy import ndimage

    residual = noisy - result
    for planes, rows, columns in _BOXES:
        box = (planes, *[1] * (noisy.ndim - 3), rows, columns)
        if planes > len(noisy):
            continue
        means = ndimage.uniform_filter(residual, box, mode="constant")
        low, high = noise_limits(means.ravel()[::7], 1 / (planes * rows * columns) ** 0.5)
        is_event = (means > high) | (means < low)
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
        before, after = (
            ndimage.uniform_filter(each, (*flat, side, side)) for each in (noisy, result)
        )
        rise, fall = before[1:-1] - after[:-2], before[1:-1] - after[2:]
        heights = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
        # Where every frame differs from the next, as diffusion directions do, none is a spike.
        usual = np.maximum(SD_PER_MAD * np.median(np.abs(rise[::2]), axis=0), 1 / side)
        shares = (4 * heights / (sds * usual) - 3).clip(0, 1)
        at, box = (
            np.flatnonzero(shares.reshape(len(shares), -1).any(axis=1)),
            (*flat, restored, restored),
        )
        lost = ndimage.uniform_filter(noisy[at + 1] - result[at + 1], box)
        result[at + 1] += ndimage.maximum_filter(shares[at], box) * lost
    return result
