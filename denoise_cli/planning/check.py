"""Test whether a filter's residual (its input less its result) holds picture as well as noise.

The residual is divided by the noise's sd. Four statistics then need no clean reference:

- Spread. The share of noise that survives a slight blur is the same at every brightness. Lost
  texture makes it differ between dark and bright parts.
- Skew. Blurred noise is nearly symmetric. Lost spots and lines are mostly of one sign.
- Evenness. Noise has tails. The lost modules of a code are all equally far from grey.
- Excess. No more can go than the noise that is there. The network may take a rough surface too.
"""

import math
from dataclasses import dataclass

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context
from denoise_cli.filters.parts import windows
from denoise_cli.noise.model.stabilise import lifted

# `benchmarks/yardstick.py --verbose` prints the statistics for every picture.
_BLUR = 0.8
"""The Gaussian's sd, in pixels: about the width of the finest real detail."""
_SPREAD_RANGE, _SKEW_RANGE = (0.24, 0.4), (1.2, 3.0)
"""Just above what good results reach, and the value from which a result is plainly damaged."""
_EVENNESS_RANGE = (0.9, 0.97)
"""Gaussian noise has 0.8, uniform noise 0.87, and two tones 1."""
_EXCESS_RANGE = (1.25, 1.6)
"""Good results reach 1.2, where the estimate is low."""
_CHANCE = 5.0
"""Standard errors that are allowed on top. They matter only in small pictures."""
_GROUPS = 8
"""Of equal size, by brightness."""
_LEAST_RESIDUAL = 0.3
"""In sd. A group with a smaller residual was hardly changed, and is left out of the spread."""


@dataclass(frozen=True)
class Verdict:
    spread: float = 0.0
    """The range, over the groups, of the residual's sd after the blur over that before."""
    skew: float = 0.0
    """Of the blurred residual, beyond the skew that the noise model predicts."""
    evenness: float = 0.0
    """The residual's mean size over its sd."""
    excess: float = 0.0
    """Its mean size in the channels, over that of Gaussian noise with the model's sd."""
    doubt: float = 0.0
    """0 if the residual looks like noise, rising to 1 if it plainly holds picture."""


def judge(noisy: Array, result: Array, context: Context, missing: Array | None) -> Verdict:
    """The arrays are (channels, height, width), and `context` holds the noise that was removed."""
    residual, sizes, noise_skew = _residual(noisy, result, context)
    taps = windows.gaussian_taps(_BLUR, 2)
    blurred = windows.separable(np.pad(residual, 2, "reflect"), taps, taps)
    known = np.ones(residual.shape, bool) if missing is None else ~missing.any(axis=0)
    levels, residual, blurred = result.mean(axis=0)[known], residual[known], blurred[known]
    if len(levels) < 1000 or not residual.any():
        return Verdict()
    spread = _spread(levels, residual, blurred)
    blurred = blurred - blurred.mean()
    skew = float(np.mean(blurred**2 * blurred) / (np.mean(blurred**2) + 0.01) ** 1.5)
    skew = max(abs(skew) - noise_skew, 0)
    size = float(residual.std())
    evenness = float(np.abs(residual - residual.mean()).mean()) / max(size, _LEAST_RESIDUAL)
    excess = float(sizes[known].mean()) / math.sqrt(2 / math.pi)
    # A skew's standard error is several times that of a ratio of sds.
    chance = _CHANCE / math.sqrt(len(levels))
    doubt = max(
        np.interp(spread - chance, _SPREAD_RANGE, (0, 1)),
        np.interp(skew - 5 * chance, _SKEW_RANGE, (0, 1)),
        np.interp(evenness, _EVENNESS_RANGE, (0, 1)),
        np.interp(excess - chance, _EXCESS_RANGE, (0, 1)),
    )
    return Verdict(spread, skew, evenness, excess, float(doubt))


def _residual(noisy: Array, result: Array, context: Context) -> tuple[Array, Array, float]:
    """In sd: summed over the channels, and its mean size in them.

    The last value is the skew of the noise, which is twice its sd's slope.
    """
    (residual, sizes), skew = np.zeros((2, *noisy.shape[1:]), np.float32), 0.0
    for channel, (plane, smooth) in enumerate(zip(noisy, result, strict=True)):
        noise = lifted(context.noise.band(channel), plane)
        if not noise.is_silent:
            sd = noise.sd(smooth)
            removed = (plane - smooth) / sd
            residual += removed
            sizes += np.abs(removed)
            skew = max(skew, 2 * float(np.mean(np.abs(noise.sd(smooth + sd) / sd - 1))))
    field = context.field(noisy.shape[1:])
    unit = 1 if field is None else field
    return residual / (math.sqrt(len(noisy)) * unit), sizes / (len(noisy) * unit), skew


def _spread(levels: Array, residual: Array, blurred: Array) -> float:
    groups = np.searchsorted(np.quantile(levels[::5], np.arange(1, _GROUPS) / _GROUPS), levels)
    counts = np.bincount(groups, minlength=_GROUPS)
    sharp, soft = (_variances(each, groups, counts) for each in (residual, blurred))
    # Where many levels tie, some groups are nearly empty.
    is_usable = (sharp > _LEAST_RESIDUAL**2) & (counts > len(levels) / _GROUPS / 2)
    return float(np.ptp(np.sqrt(soft[is_usable] / sharp[is_usable]))) if is_usable.any() else 0.0


def _variances(values: Array, groups: Array, counts: Array) -> Array:
    first, second = (np.bincount(groups, each, len(counts)) for each in (values, values * values))
    return np.asarray((second - first**2 / np.maximum(counts, 1)) / np.maximum(counts, 1))
