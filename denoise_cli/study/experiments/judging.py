"""Stand in for the clean picture that most people lack.

`auto`'s result is near the mean of all the pictures that could have given the noisy one. So a
filter's squared error is about its squared distance from that result, plus `auto`'s own, which is
the same for every filter. That last is how much of a draw of the noise gets through `auto` (Stein
1981; Ramani et al. 2008).

Repeats of a still scene need no such trust: half of them are filtered, and the rest are the judge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import denoised
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.learned import Learned
from denoise_cli.filters.parts.align import aligned, guide_of
from denoise_cli.images import Image, Stack
from denoise_cli.images.axes import lines_of
from denoise_cli.images.planes import Held, channels_of
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.model.map import sd_map
from denoise_cli.pipeline import Pipeline
from denoise_cli.pipeline.canvas import channels_first
from denoise_cli.pipeline.prepared import Prepared
from denoise_cli.pipeline.steps import Step
from denoise_cli.planning.survey import survey_channel
from denoise_cli.study.experiments.experiment import Measurement
from denoise_cli.study.scoring.metrics import masked, window_means

BY_AUTO, BY_REPEATS = "auto", "repeats"
NOTES = {
    BY_AUTO: "Ranked by the distance from auto's result, which cannot judge auto, learned, "
    "or anything better than those.",
    BY_REPEATS: "Ranked by the distance from the mean of the frames that were not filtered, "
    "which cannot judge how faint changes between frames are kept.",
}
_ESTIMATED = "The estimated RMS error is within its uncertainty at least nine times in ten."
_LEFT_OUT = "The error is not estimated where the noise is too unsure for that."
_AUTO = Pipeline((Step(Auto()),))
_MOST_REPEATS = 16
"""Of the frames that judge."""
_STILL = 1.35
"""Half the variance of a difference between repeats, over the estimate of one frame's noise."""
_WHITE = 1.5
"""The variance of that difference's local means, over what white noise gives."""
_PROBE = 0.3
"""The size of the draw, over that of the noise."""
# `benchmarks/judging.py` measures how often the uncertainty holds.
_OWN_DOUBT, _CROSS_DOUBT = 0.35, 0.15
"""As shares: of `auto`'s squared error, and of that error times a filter's distance."""
_SURE = 1.15
"""The most noise that there may be, over the noise that is removed."""
_CONSISTENT = 0.08
"""By how much the noise's variance may differ from what `auto` removed and let through."""


class Judged(NamedTuple):
    noisy: Held
    """The planes to filter."""
    reference: list[Image]
    judge: "Judge"


@dataclass(frozen=True)
class Judge:
    name: str
    offset: float = math.nan
    """What a squared distance lacks of the squared error. NaN if that is not known."""
    doubt: float = 0.0
    """Of the offset."""
    cross_doubt: float = 0.0
    """Of the squared error, for each unit of distance."""

    def can_rank(self, pipeline: Pipeline) -> bool:
        is_own = any(isinstance(step.filter, Auto | Learned) for step in pipeline.steps)
        return self.name == BY_REPEATS or not is_own

    def figures(self, distance: float) -> dict[str, float]:
        square, doubt = distance**2 + self.offset, self.doubt + self.cross_doubt * distance
        if not square > doubt:
            return {"distance": distance}
        error = math.sqrt(square)
        uncertainty = error - math.sqrt(square - doubt)
        return {"distance": distance, "estimated_rms": error, "uncertainty": uncertainty}


def judged(source: Held, workers: Workers) -> Judged:
    return _by_repeats(source) or _by_auto(source, workers)


def _by_auto(source: Held, workers: Workers) -> Judged:
    treated = [each.outcome for each in denoised(source, _AUTO, workers, dtype="float64")]
    outcomes = [each for each in treated if each]
    reference = [
        _with_levels(image, outcome.pixels)
        for image, outcome in zip(source.images, outcomes, strict=True)
    ]
    steps = [step.filter.name for each in outcomes for step in each.plans[0].steps]
    explicit, is_weakened = outcomes[0].explicit, any(each.warnings for each in outcomes)
    if len(outcomes) > 1 or steps != ["learned"] or is_weakened or not explicit:
        return Judged(source, reference, Judge(BY_AUTO))
    own = _own_error(source, reference[0].colour, explicit, workers)
    judge = Judge(BY_AUTO, own, _OWN_DOUBT * own, _CROSS_DOUBT * math.sqrt(own))
    return Judged(source, reference, judge)


def _own_error(source: Held, result: Array, pipeline: Pipeline, workers: Workers) -> float:
    """The mean squared error of `result`; NaN where it cannot be trusted."""
    (image,), noise = source.images, pipeline.stated_noise or NoiseModel()
    estimate = _estimate(image)
    noisy, result = masked(image.colour, image.nodata), masked(result, image.nodata)
    levels, bands = np.nanquantile(noisy, [0.2, 0.5, 0.8]), noise.bands or [noise]
    if (
        not estimate
        or image.facts.is_complex
        or any(band.spectrum or band.sd(levels).min() == 0 for band in bands)
        or mean_sd(estimate.most, levels) > _SURE * mean_sd(noise, levels)
    ):
        return math.nan
    sd = sd_map(noise, result)
    draw = sd * np.random.default_rng(0).standard_normal(sd.shape, np.float32)
    results = []
    for sign in (1, -1):
        probed = replace(image, pixels=(noisy + sign * _PROBE / 2 * draw).astype("f4"), extras=())
        (treated,) = denoised(Held.of(probed), pipeline, workers)
        results.append(treated.outcome.pixels if treated.outcome else noisy)
    through = float(np.nanmean(draw * (results[0] - results[1]))) / _PROBE
    whole = through + float(np.nanmean(np.square(noisy - result)))
    is_consistent = abs(whole / float(np.nanmean(sd * sd)) - 1) < _CONSISTENT
    return through if is_consistent and through > 0 else math.nan


def _by_repeats(source: Held) -> Judged | None:
    lines = lines_of(source.headers, source.stack)
    if len(lines) != 1 or len(lines[0]) != len(source.images) or "Z" in source.stack.axes:
        return None
    start = max(len(source.images) // 2 - _MOST_REPEATS, 0)
    frames = source.images[start : start + 2 * _MOST_REPEATS]
    shown, others = frames[::2], [_planes(each) for each in frames[1::2]]
    if any(np.isnan(each).any() for each in others) or min(others[0].shape[1:]) < 32:
        return None
    if any(np.isnan(_planes(each)).any() for each in shown):
        return None
    if not (estimate := _estimate(shown[0])):
        return None
    noise = estimate.likely
    references, floors, is_white = [], [], True
    for image in shown:
        own, variance = _planes(image), np.mean(np.square(sd_map(noise, image.colour)))
        moved = [aligned(each, guide_of(own)) for each in others]
        inside = np.all([shows for _, shows in moved], axis=0)
        changes = [np.where(inside, each - own, np.nan) for each, _ in moved]
        # A frame that is stored twice is no second look.
        if inside.mean() < 0.5 or not all(
            variance / 4 < np.nanvar(each) / 2 < _STILL * variance for each in changes
        ):
            return None
        is_white = is_white and all(map(_is_white, changes))
        mean = np.where(inside, np.mean([each for each, _ in moved], axis=0), np.nan)
        references.append(_with_levels(image, np.moveaxis(mean, 0, -1).reshape(image.colour.shape)))
        floors.append(float(np.nanmean(np.square(mean - own))) / (len(others) + 1))
    floor, count = float(np.mean(floors)), references[0].colour.size
    # Sampling, and whatever changed too little to be seen.
    doubt = (0.02 + 5 / math.sqrt(count)) * floor * (len(others) + 1)
    judge = Judge(BY_REPEATS, -floor if is_white else math.nan, doubt)
    kept = Held(shown, source.headers[: len(shown)], Stack((len(shown),), "T"))
    return Judged(kept, references, judge)


def _estimate(image: Image) -> Estimate | None:
    alone = Held.of(image)
    return survey_channel(Prepared(alone, _AUTO), channels_of(alone)[0], _AUTO).estimate


def _is_white(difference: Array) -> bool:
    """Whether it holds no more coarse structure than its fine structure explains."""
    plane = difference.mean(axis=0, dtype=float)
    fine, coarse = (side**2 * np.nanvar(window_means(plane, side)) for side in (3, 9))
    return bool(0 < coarse < _WHITE * fine)


def _planes(image: Image) -> Array:
    return channels_first(masked(image.colour, image.nodata)).astype(np.float32, order="C")


def _with_levels(image: Image, colour: Array) -> Image:
    return image.with_colour(colour.astype(np.float32))


def judges_note(measurements: Sequence[Measurement]) -> str:
    """How these were judged, and what that cannot judge."""
    notes = [NOTES[name] for name in NOTES if any(each.judge == name for each in measurements)]
    if not notes:
        return ""
    estimated = ["estimated_rms" in e.figures for e in measurements if "rank" in e.figures]
    notes += [_ESTIMATED] * any(estimated) + [_LEFT_OUT] * (not all(estimated))
    return " ".join(["There is no clean picture.", *notes])
