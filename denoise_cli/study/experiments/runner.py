"""Run an experiment: one filter at a time, so that each has all the cores and a fair time."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Protocol

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import denoised, denoised_picture
from denoise_cli.errors import ImageError
from denoise_cli.images import Image
from denoise_cli.images.depth import finish
from denoise_cli.images.planes import Held
from denoise_cli.noise import NoiseModel
from denoise_cli.pipeline import Pipeline
from denoise_cli.pipeline.weights import apply_weights
from denoise_cli.planning.outcome import Outcome
from denoise_cli.study.experiments.experiment import Case, Degradation, Experiment, Measurement
from denoise_cli.study.experiments.noising import Trial, judged_trial, make_trial
from denoise_cli.study.scoring import measures
from denoise_cli.study.scoring.metrics import span, weighted_mean
from denoise_cli.study.scoring.pairs import Warn
from denoise_cli.study.scoring.subjects import Subject

WARM_UP_SIDE = 64
REPEAT_SECONDS, MOST_REPEATS = 0.02, 3


class Keeper(Protocol):
    """Takes each trial's images as they are made, so that they need not all stay in memory."""

    def begin(self, trial: Trial) -> None: ...
    def add(self, measurement: Measurement, result: Sequence[Image]) -> None: ...
    def end(self) -> None: ...


@dataclass
class Runner:
    experiment: Experiment
    workers: Workers
    warn: Warn
    fail: Callable[[str], object]
    advance: Callable[[int], object]
    keeper: Keeper | None = None
    _warm: set[object] = field(default_factory=set)

    def run(self) -> dict[Case, Measurement]:
        """Measure every case. An image that fails is reported, and the others go on."""
        experiment, plan = self.experiment, self.experiment.plan()
        subjects = {subject.name: subject for subject in experiment.subjects}
        noises = {noise.label: noise for noise in experiment.noises}
        rank = {key: at for at, key in enumerate((i, n) for i in subjects for n in noises)}
        ordered = sorted(plan, key=lambda case: rank[case.image, case.noise])
        measured: dict[Case, Measurement] = {}
        for (image, noise), cases in groupby(ordered, lambda case: (case.image, case.noise)):
            wanted = {case: plan[case] for case in cases}
            try:
                trial = self._trial(subjects[image], noises[noise])
                if not trial.noisy_score.samples:
                    raise ImageError("every sample is missing; check its nodata value")
            except ImageError as error:
                path = subjects[image].clean.path
                self.fail(str(error) if ": " in str(error) else f"{path}: {error}")
                self.advance(len(wanted))
            else:
                measured |= self._run_trial(trial, wanted)
        return measured

    def _trial(self, subject: Subject, noise: Degradation) -> Trial:
        if not self.experiment.has_clean:
            return judged_trial(subject, noise, self.workers)
        return make_trial(subject, noise, self.experiment.seed, self.experiment.dtype, self.warn)

    def _ranked(self, trial: Trial, measured: dict[Case, Measurement]) -> dict[Case, Measurement]:
        """Equals share a rank."""
        judge, contender = trial.judge, self.experiment.contender
        cases = [c for c in measured if not judge or judge.can_rank(contender(c).pipeline)]
        distances = sorted(measured[case].distance for case in cases)
        for case in cases:
            own = measured[case]
            rank = 1 + bisect_left(distances, own.distance)
            measured[case] = replace(own, figures={**own.figures, "rank": rank})
        return measured

    def _run_trial(self, trial: Trial, wanted: Mapping[Case, set[str]]) -> dict[Case, Measurement]:
        measured = {}
        if self.keeper:
            self.keeper.begin(trial)
        for case, metrics in wanted.items():
            try:
                measured[case], result = self._measure(trial, case, metrics)
            except ImageError as error:
                self.fail(f"{trial.subject.clean.path}: {case.label}: {error}")
            else:
                if self.keeper:
                    self.keeper.add(measured[case], result)
            self.advance(1)
        if self.keeper:
            self.keeper.end()
        return self._ranked(trial, measured)

    def _measure(
        self, trial: Trial, case: Case, metrics: set[str]
    ) -> tuple[Measurement, list[Image]]:
        contender = self.experiment.contender(case)
        pipeline = replace(contender.pipeline, noise=trial.model or contender.pipeline.noise)
        if self.experiment.blind:
            pipeline = replace(pipeline, noise=None)
        result, noises, seconds = self._filter(trial, pipeline)
        planes = [trial.levels(image) for image in result]
        score = trial.score(planes)
        figures = {"rms": score.rms, "mse": score.mse, "psnr": score.psnr, "ssim": score.ssim}
        if judge := trial.judge:
            figures = judge.figures(score.rms)
            if not judge.can_rank(pipeline):
                figures = {"distance": score.rms}
        figures["seconds"] = seconds
        extras = [
            self._extras(trial, index, plane, replace(pipeline, noise=noises[index]), metrics)
            for index, plane in enumerate(planes)
        ]
        for name in {name for each in extras for name in each}:
            values = [each.get(name, math.nan) for each in extras]
            figures[name] = weighted_mean(values, [plane.size for plane in planes])
        noisy_rms, peak = trial.noisy_score.rms, span(trial.limits)
        texts = trial.text, contender.text, judge.name if judge else None
        return Measurement(case, figures, peak, noisy_rms, *texts), result

    def _filter(
        self, trial: Trial, pipeline: Pipeline
    ) -> tuple[list[Image], list[NoiseModel | None], float]:
        """The results, the noise that each plane was taken to have, and the seconds."""
        first = trial.noisy[0]
        kind = (pipeline.steps, pipeline.domain, first.pixels.dtype, first.colour.shape[2:])
        if kind not in self._warm:
            self._warm.add(kind)
            crop = first.colour[:WARM_UP_SIDE, :WARM_UP_SIDE]
            denoised_picture(Image(crop, first.space, nodata=first.nodata), pipeline, self.workers)
        source, times = Held(trial.noisy, trial.headers, trial.stack), list[float]()
        # One run of a millisecond says more about the scheduler than about the filter.
        while len(times) < MOST_REPEATS and sum(times) < REPEAT_SECONDS:
            start = time.perf_counter()
            treated = denoised(source, pipeline, self.workers)
            outcomes = [each.outcome or Outcome(each.image.colour) for each in treated]
            times.append(time.perf_counter() - start)
        results = []
        for noisy, outcome in zip(trial.noisy, outcomes, strict=True):
            for warning in outcome.warnings:
                self.warn(f"{trial.subject.clean.path}: {warning}")
            values = outcome.pixels
            if self.experiment.clip and values.dtype.kind == "f":
                values = np.clip(values, *trial.limits)
            results.append(finish(noisy, values)[0])
        return results, [each.noise for each in outcomes], min(times)

    def _extras(
        self, trial: Trial, index: int, result: Array, pipeline: Pipeline, metrics: set[str]
    ) -> dict[str, float]:
        clean, noisy, figures = trial.truth[index], trial.noisy[index], {}
        if "snr" in metrics:
            figures["snr"] = measures.variance_snr(result, measures.flattest_patch(clean))
        if "brightness" in metrics:
            figures["brightness"] = measures.brightness_ratio(result, clean)
        if metrics.intersection(measures.ERROR_TERMS):
            if pipeline.is_weighted and not np.isnan(result + clean).any():
                (weighted,) = apply_weights(noisy.colour, [clean], pipeline, self.workers)
                figures |= measures.error_terms(result, weighted, clean)
            else:
                self.warn("the error splits only for weighted means of images with no holes")
        return figures
