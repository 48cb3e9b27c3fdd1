"""Judge what a filter removed. Noise is the same process everywhere, and picture is not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.filters import Scene
from denoise_cli.filters.destripe import Destripe
from denoise_cli.filters.parts import windows
from denoise_cli.filters.repair import Repair
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model import spectrum
from denoise_cli.noise.model.stabilise import lifted, sample_of
from denoise_cli.pipeline.apply import Slab, apply_step, merged_if_asked
from denoise_cli.pipeline.run import Subject
from denoise_cli.pipeline.steps import Step
from denoise_cli.samples import Array

# The yardstick prints both measures for every picture, which is how these are fitted.
_BLUR = 0.8
_GOOD_SPREAD, _RUINED_SPREAD = 0.22, 0.4
_GOOD_SKEW, _RUINED_SKEW = 1.0, 3.0
_CHANCE = 5.0
"""Standard errors allowed on top, which matter only in small pictures."""
_OCTILES = 8
_PATCH = 48
_TRIED_SHARE, _TRIED_SIDES = 0.07, (128, 384)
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


def tried(before: Sequence[Step], smoothing: Step, subject: Subject) -> Verdict:
    """Run the steps, at their quickest, on patches that are spread over the plane."""
    slab, scene = subject.slab, subject.scene.sharing(0)
    shape = slab.layers.shape[2:]
    if min(shape) < 32:
        return Verdict()
    rows, columns = np.ix_(*_spread_patches(shape))
    field = scene.field(shape)
    scene = replace(scene, sd_factors=None if field is None else field[rows, columns])

    def sample(planes: Array) -> Array:
        return planes[:, rows, columns].astype(np.float32, order="C")

    def told(step: Step, planes: Array) -> Scene:
        noise, levels = step.noise or NoiseModel(), scene.levels
        even = replace(noise, field=(), bands=tuple(replace(b, field=()) for b in noise.bands))
        return replace(
            scene, noise=even.in_units(-levels.zero / levels.step, levels.step)
        ).spanning(planes)

    def mended(planes: Array) -> Array:
        for step in before:
            if isinstance(step.filter, Repair | Destripe):
                planes = apply_step(step, Slab(planes[None]), told(step, planes))[0][0]
        return planes

    own = mended(sample(slab.layers[0]))
    near = {
        at: mended(sample(each)) for at, each in slab.around.items() if abs(at) <= smoothing.reach
    }
    layers, scene = merged_if_asked(smoothing.filter, Slab(own[None], near), told(smoothing, own))
    if "effort" in smoothing.filter.parameters():
        smoothing = smoothing.with_settings({"effort": "fast"})
    result = apply_step(smoothing, Slab(layers), scene)[0]
    missing = None if subject.missing is None else subject.missing[:, rows, columns]
    return judge(layers[0], result[0], scene, missing)


def judge(noisy: Array, result: Array, scene: Scene, missing: Array | None) -> Verdict:
    """The arrays are (channels, height, width), and `scene` holds the noise that was removed."""
    field = scene.field(noisy.shape[1:])
    strays, skews = np.zeros(noisy.shape[1:], np.float32), []
    for channel, (plane, smooth) in enumerate(zip(noisy, result, strict=True)):
        noise = lifted(scene.noise.band(channel), plane)
        if not noise.is_silent:
            sd = noise.sd(smooth)
            strays += (plane - smooth) / sd
            skews.append(2 * float(np.mean(np.abs(noise.sd(smooth + sd) / sd - 1))))
    strays /= math.sqrt(len(noisy)) * (1 if field is None else field)
    taps = windows.gaussian_taps(_BLUR, 2)
    blurred = windows.separable(np.pad(strays, 2, "reflect"), taps, taps)
    known = np.ones(strays.shape, bool) if missing is None else ~missing.any(axis=0)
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


def _spread_patches(shape: Sequence[int]) -> list[Array]:
    """The rows and the columns of a grid of patches."""
    wanted = np.clip(math.sqrt(_TRIED_SHARE * math.prod(shape)), *_TRIED_SIDES)
    count = math.ceil(wanted / _PATCH)
    middles = (np.arange(count)[:, None] + 0.5) / count
    return [
        np.ravel((middles * size).astype(int) + np.arange(_PATCH) - _PATCH // 2)
        if size > count * _PATCH
        else np.arange(size)
        for size in shape
    ]


def _variances(values: Array, groups: Array, counts: Array) -> Array:
    first, second = (np.bincount(groups, each, len(counts)) for each in (values, values * values))
    return np.asarray((second - first**2 / np.maximum(counts, 1)) / np.maximum(counts, 1))


def cautious(noise: NoiseModel, subject: Subject, share: float) -> NoiseModel:
    levels = subject.scene.levels
    dark = float(np.quantile(sample_of(subject.slab.layers), 0.1))
    return _cautious(noise, (dark - levels.zero) / levels.step, share)


def _cautious(noise: NoiseModel, dark: float, share: float) -> NoiseModel:
    """`noise`, moved by `share` toward what nothing but noise can explain.

    That is white noise, no stronger than the finest detail shows, nor than it is at level `dark`.
    """
    if noise.bands:
        return replace(noise, bands=tuple(_cautious(band, dark, share) for band in noise.bands))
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
