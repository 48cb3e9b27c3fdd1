"""Locate likely impulses, given their rate, so that other noise can be estimated without them."""

import numpy as np

from denoise_cli.common.samples import Array, Limits
from denoise_cli.noise.estimating.blocks import CORE, filled

_LEAST_PILE = 5e-4
"""The share of continuous samples that must be equal for their value to be salt or pepper."""
_CLEAR_OF_NOISE = 4.0
"""In sd. From this far away, other noise is hardly ever clipped to black or white."""


def impulse_levels(values: Array, ends: Limits | None = None) -> Limits:
    """The values that pepper and salt take: the extremes, unless unclipped noise lies beyond."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low, high = ends or (float(levels[0]), float(levels[-1]))
    if len(levels) < max(0.1 * values.size, 2):
        return low, high  # quantised, so common values prove nothing
    found = []
    for end, side in ((low, levels <= (low + high) / 2), (high, levels > (low + high) / 2)):
        common = side.any() and counts[side].max() > 40 + _LEAST_PILE * values.size
        at_end = counts[levels == end].sum() > 40
        found.append(float(levels[side][counts[side].argmax()]) if common and not at_end else end)
    return found[0], found[1]


def counted_salt_pepper(windows: Array, sd: float, estimated: float) -> float:
    """The share of samples at black or white, among those whose neighbours are far from it.

    `sd` is that of the other noise. The count corrects the `estimated` rate by at most a factor of
    two, since thin black lines are counted too, and strong noise leaves little to count among.
    """
    ends, own = impulse_levels(windows[..., ::3, ::3]), windows[CORE]
    shifts = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
    level = np.median([np.roll(windows, shift, (2, 3))[CORE] for shift in shifts], axis=0)
    rate = 0.0
    for end in ends:
        is_far = np.abs(level - end) > max(_CLEAR_OF_NOISE * sd, (ends[1] - ends[0]) / 8)
        rate += float(np.mean(own[is_far] == end)) if is_far.any() else estimated / 2
    return float(np.clip(rate, estimated / 2, min(2 * estimated, 0.95)))


def without_impulses(windows: Array, salt_pepper: float, impulses: float) -> Array:
    """`windows` with NaN in place of the likely impulses."""
    if salt_pepper:
        windows = np.where(
            np.isin(windows, impulse_levels(windows[..., ::3, ::3])), np.nan, windows
        )
    if impulses:
        padded = np.pad(filled(windows), ((0, 0), (0, 0), (1, 1), (1, 1)), "reflect")
        around = np.lib.stride_tricks.sliding_window_view(padded.astype("f4"), (3, 3), (2, 3))
        miss = np.abs(padded[..., 1:-1, 1:-1] - np.sort(around.reshape(*windows.shape, 9))[..., 4])
        windows = np.where(miss > np.quantile(miss[..., ::2, ::2], 1 - impulses), np.nan, windows)
    return windows
