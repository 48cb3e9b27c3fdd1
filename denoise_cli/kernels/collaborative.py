"""BM3D's estimator: transform a group of patches, shrink it, and add it back to the image."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.maths import TINY
from denoise_cli.kernels.patches import AREA, add_rows, transform_patch
from denoise_cli.kernels.simd import absolute, lane_sum, load, splat, sqrt, store, where

_ROOT_HALF = 0.5**0.5


@helper
def _haar_level(group: Array, size: int, span: int) -> None:
    """One level of the Haar transform across patches, in place. It is its own inverse."""
    for first in range(0, size * AREA, 2 * span * AREA):
        for low in range(first, first + AREA, LANES):
            high = low + span * AREA
            one, other = load(group, (low,)) * _ROOT_HALF, load(group, (high,)) * _ROOT_HALF
            store(group, (low,), one + other)
            store(group, (high,), one - other)


@helper
def _analyse(
    image: Array, stride: int, matches: Array, index: int, size: int, forward: Array, group: Array
) -> None:
    for member in range(size):
        transform_patch(image, (matches[index, member], stride), forward, group, member * AREA)
    span = 1
    while span < size:
        _haar_level(group, size, span)
        span *= 2


@kernel
def shrink_groups(
    noisy: Array,
    pilot: Array,
    stride: int,
    matches: Array,
    counts: Array,
    loudness: Array,
    transforms: Array,
    variances: Array,
    wiener: bool,
    threshold: float,
    window: Array,
    totals: Array,
    weights: Array,
) -> None:
    """Hard-threshold each group at `threshold` sd; or with `wiener`, weigh it by `pilot`'s power.

    Images are flat. `variances` is the noise of each coefficient of a patch, and `loudness` each
    group's factor on it. Estimates are added to `totals` through `window`, and their weights to
    `weights` at each patch's corner.
    """
    forward, backward = transforms[0], transforms[1]
    most = matches.shape[1]
    group, guess = np.empty(most * AREA, np.float32), np.empty(most * AREA, np.float32)
    patch = np.empty(AREA, np.float32)
    for index in range(len(counts)):
        size = 1
        while 2 * size <= counts[index]:
            size *= 2
        _analyse(noisy, stride, matches, index, size, forward, group)
        if wiener:
            _analyse(pilot, stride, matches, index, size, forward, guess)
        brightness, left = group[0], splat(0)
        for part in range(0, AREA, LANES):
            variance = load(variances, (part,)) * loudness[index] + TINY
            limit, kept = sqrt(variance) * threshold, splat(0)
            for at in range(part, size * AREA, AREA):
                value = load(group, (at,))
                if not wiener:
                    gain = where(absolute(value) > limit, 1.0, 0.0)
                else:
                    power = load(guess, (at,)) * load(guess, (at,))
                    gain = power / (power + variance)
                store(group, (at,), value * gain)
                kept += gain * gain
            left += kept * variance
        group[0] = brightness  # never shrunk, so that the result does not depend on where zero is
        weight = np.float32(1) / max(lane_sum(left), variances[0] * loudness[index])
        span = size // 2
        while span:
            _haar_level(group, size, span)
            span //= 2
        for member in range(size):
            corner = matches[index, member]
            transform_patch(group, (member * AREA, 8), backward, patch, 0)
            for pair in range(4):
                share = load(window, (pair * LANES,)) * weight
                add_rows(
                    totals,
                    (corner + 2 * pair * stride, stride),
                    load(patch, (pair * LANES,)) * share,
                )
            weights[corner] += weight
