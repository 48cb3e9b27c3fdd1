"""Judge what a filter removed. Noise is the same process everywhere, and picture is not."""

import math
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.filters import Scene
from denoise_cli.filters.parts import windows
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model import spectrum
from denoise_cli.noise.model.stabilise import lifted
from denoise_cli.samples import Array

# The yardstick prints both measures for every picture, which is how these are fitted.
_BLUR = 0.8
_GOOD_SPREAD, _RUINED_SPREAD = 0.22, 0.4
_GOOD_SKEW, _RUINED_SKEW = 1.0, 3.0
_CHANCE = 5.0
"""Standard errors allowed on top, which matter only in small pictures."""
_OCTILES = 8
_SIDE, _PATCHES = 128, 3
_SLIGHT = 0.3
"""In the model's sd. A part of the picture that lost less than this lost nothing that matters."""


@dataclass(frozen=True)
class Verdict:
    spread: float = 0.0
    """From dark to bright, in how much of the removed part survives a slight blur."""
    skew: float = 0.0
    """Of the blurred part, beyond what the noise explains. Lost spots and lines raise it."""
    doubt: float = 0.0
    """0 if the removed part looks like noise, rising to 1 if it is plainly picture."""


def judge(noisy: Array, result: Array, scene: Scene, missing: Array | None) -> Verdict:
    """The arrays are (channels, height, width), and `scene` holds the noise that was removed."""
    if min(noisy.shape[1:]) < 32:
        return Verdict()
    # A few patches spread over a large picture stand for it.
    rows, columns = (_spread_patches(size) for size in noisy.shape[1:])
    taken = np.ix_(np.arange(len(noisy)), rows, columns)
    noisy, result, field = noisy[taken], result[taken], scene.field(noisy.shape[1:])
    strays, skews = np.zeros(noisy.shape[1:], np.float32), []
    for channel, (plane, smooth) in enumerate(zip(noisy, result, strict=True)):
        noise = lifted(scene.noise.band(channel), plane)
        if not noise.is_silent:
            sd = noise.sd(smooth)
            strays += (plane - smooth) / sd
            skews.append(2 * float(np.mean(np.abs(noise.sd(smooth + sd) / sd - 1))))
    strays /= math.sqrt(len(noisy)) * (1 if field is None else field[np.ix_(rows, columns)])
    taps = windows.gaussian_taps(_BLUR, 2)
    blurred = windows.separable(np.pad(strays, 2, "reflect"), taps, taps)
    known = np.ones(strays.shape, bool) if missing is None else ~missing[taken].any(axis=0)
    levels, strays, blurred = result.mean(axis=0)[known], strays[known], blurred[known]
    if len(levels) < 1000 or not strays.any():
        return Verdict()
    octile = np.searchsorted(np.quantile(levels[::5], np.arange(1, _OCTILES) / _OCTILES), levels)
    counts = np.bincount(octile, minlength=_OCTILES)
    sharp, soft = (_variances(each, octile, counts) for each in (strays, blurred))
    telling = (sharp > _SLIGHT**2) & (counts > len(levels) / _OCTILES / 2)
    spread = float(np.ptp(np.sqrt(soft[telling] / sharp[telling]))) if telling.any() else 0.0
    blurred = blurred - blurred.mean()
    skew = float(np.mean(blurred**2 * blurred) / (np.mean(blurred**2) + 0.01) ** 1.5)
    skew = max(abs(skew) - max(skews), 0)
    chance = _CHANCE / math.sqrt(len(levels))
    doubts = (
        (spread - chance - _GOOD_SPREAD) / (_RUINED_SPREAD - _GOOD_SPREAD),
        (skew - 5 * chance - _GOOD_SKEW) / (_RUINED_SKEW - _GOOD_SKEW),
    )
    return Verdict(spread, skew, min(max(*doubts, 0.0), 1.0))


def _spread_patches(size: int) -> Array:
    if size <= _SIDE * (_PATCHES + 1):
        return np.arange(size)
    starts = ((np.arange(_PATCHES) + 0.5) * size / _PATCHES - _SIDE / 2).astype(int)
    return np.ravel(starts[:, None] + np.arange(_SIDE))


def _variances(values: Array, groups: Array, counts: Array) -> Array:
    first, second = (np.bincount(groups, each, len(counts)) for each in (values, values * values))
    return np.asarray((second - first**2 / np.maximum(counts, 1)) / np.maximum(counts, 1))


def cautious(noise: NoiseModel, dark: float, share: float) -> NoiseModel:
    """`noise`, moved by `share` toward what nothing but noise can explain.

    That is white noise, no stronger than the finest detail shows, nor than it is at level `dark`.
    """
    if noise.bands:
        return replace(noise, bands=tuple(cautious(band, dark, share) for band in noise.bands))
    kept, least = 1 - share, float(noise.variance(dark))
    if noise.linear + 2 * noise.quadratic * dark > 0:
        noise = replace(
            noise.louder(math.sqrt(kept)), constant=kept * noise.constant + share * least
        )
    if not noise.spectrum:
        return noise.louder(1 - share / 4)
    rows = np.array(noise.spectrum)
    rows = rows**kept * np.minimum(rows, rows[:, -2:-1]) ** share
    direction = tuple(factor**kept for factor in noise.direction)
    size = math.sqrt(np.mean([spectrum.mean_power(row, direction) for row in rows]))
    shape = spectrum.normalised(rows, direction)
    return replace(noise.louder(size * (1 - share / 4)), spectrum=shape, direction=direction)
