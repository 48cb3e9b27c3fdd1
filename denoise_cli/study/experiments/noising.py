"""A trial: one clean image with one noise, ready for every filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from denoise_cli.common.samples import Array, Limits
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError, UsageError
from denoise_cli.images import Header, Image, ImageFile, Stack
from denoise_cli.images.depth import finish
from denoise_cli.images.planes import Held
from denoise_cli.noise import NoiseModel, noise_generator, parse_noise
from denoise_cli.study.experiments.experiment import Degradation, text_with
from denoise_cli.study.experiments.judging import Judge, judged
from denoise_cli.study.scoring.metrics import Score, doubts, masked, pooled, score_plane, span
from denoise_cli.study.scoring.pairs import (
    Warn,
    is_rescaled,
    limits_of,
    read_pair,
    rescaled,
    widest,
)
from denoise_cli.study.scoring.subjects import Subject

NOISY_TYPES = ("uint8", "uint16", "int16", "float32", "float64")
SOLVABLE_KEYS = ("sigma", "amount", "scale", "gain", "alpha")


@dataclass(frozen=True)
class Trial:
    subject: Subject
    noise: Degradation
    clean: Sequence[Image]
    noisy: Sequence[Image] = field(default=())
    text: str | None = None
    """The noise that was added, as `degrade` takes it."""
    rescale: bool = True
    """Whether noisy integers of another depth are on another scale."""
    headers: Sequence[Header] = ()
    stack: Stack = field(default_factory=Stack)
    """How the planes are arranged, so that filters can use their neighbours."""
    judge: Judge | None = None
    """If `clean` only stands in for the clean image."""

    @property
    def reference_name(self) -> str:
        return "judge" if self.judge else "clean"

    @cached_property
    def limits(self) -> Limits:
        return widest([limits_of(plane) for plane in (self.noisy if self.judge else self.clean)])

    @cached_property
    def truth(self) -> list[Array]:
        return [masked(plane.colour, plane.nodata) for plane in self.clean]

    @cached_property
    def noisy_score(self) -> Score:
        return self.score([self.levels(plane) for plane in self.noisy])

    @property
    def model(self) -> NoiseModel | None:
        """The added noise, in the noisy image's levels."""
        if self.text is None:
            return None
        model = parse_noise(self.text).model()
        old, new = self.clean[0].limits, self.noisy[0].limits
        if not (old and new) or old == new:
            return model
        scale = span(new) / span(old)
        return model.over(*old).in_units(old[0] - new[0] / scale, scale)

    def levels(self, image: Image) -> Array:
        """A noisy or filtered plane in the clean image's levels, with NaN where it is missing."""
        values = masked(image.colour, image.nodata)
        return rescaled(values, image.limits, self.clean[0].limits) if self.rescale else values

    def score(self, planes: Sequence[Array]) -> Score:
        pairs = zip(planes, self.truth, strict=True)
        return pooled([score_plane(ours, truth, span(self.limits)) for ours, truth in pairs])


def make_trial(
    subject: Subject, noise: Degradation, seed: int, dtype: str | None, warn: Warn
) -> Trial:
    if noise.text is None:
        return _real_trial(subject, noise, dtype, warn)
    with subject.clean.open() as file:
        indices = file.pictures
        bare = Trial(subject, noise, list(file.planes(indices)), **_arrangement(file))
    spelt, key = noise.text, noise.solve

    def degraded(level: float | None, warn: Warn = lambda _: None) -> Trial:
        text = text_with(spelt, {key: level}) if key else spelt
        chain, noisy = parse_noise(text), []
        for index, plane in zip(indices, bare.clean, strict=True):
            rng = noise_generator(seed, subject.clean.name, index)
            values = chain.apply(plane.colour, rng, plane.limits, plane.nodata)
            noisy.append(_finished(plane, values, dtype, subject, warn))
        return replace(bare, noisy=noisy, text=text)

    level = None
    if noise.share:
        level = noise.share * span(bare.limits)
    elif noise.mse:
        level = _solve(lambda level: degraded(level).noisy_score.mse, noise.mse)
        if level is None:
            raise ImageError(
                f"{subject.clean.path}: no {key} of {spelt} gives it an MSE of {noise.mse:g}; "
                "ask for another, or use another image"
            )
    return degraded(level, warn)


def judged_trial(subject: Subject, noise: Degradation, workers: Workers) -> Trial:
    with subject.clean.open() as file:
        source = Held(list(file.planes(file.pictures)), **_arrangement(file))
    noisy, reference, judge = judged(source, workers)
    trial = Trial(subject, noise, reference, noisy.images, rescale=False, judge=judge)
    return replace(trial, headers=noisy.headers, stack=noisy.stack)


def _arrangement(file: ImageFile) -> dict[str, Any]:
    return {"headers": [file.headers[index] for index in file.pictures], "stack": file.stack}


def _real_trial(subject: Subject, noise: Degradation, dtype: str | None, warn: Warn) -> Trial:
    assert subject.other is not None
    noisy, clean = zip(*read_pair(subject.other, subject.clean, warn), strict=True)
    with subject.other.open() as file:
        rescale = is_rescaled(noisy[0], clean[0])
        trial = Trial(subject, noise, clean, noisy, rescale=rescale, **_arrangement(file))
    for doubt in doubts(trial.levels(noisy[0]), trial.truth[0]):
        warn(f"{subject.other.path}: {doubt}")
    if dtype is None:
        return trial
    # From the clean image's levels, so that a float type keeps numbers that match it.
    planes = [
        _finished(plane, trial.levels(own), dtype, subject, warn)
        for own, plane in zip(noisy, clean, strict=True)
    ]
    return replace(trial, noisy=planes, rescale=True)


def _finished(
    plane: Image, values: Array, dtype: str | None, subject: Subject, warn: Warn
) -> Image:
    image, warnings = finish(plane, values, dtype)
    for warning in warnings:
        warn(f"{subject.clean.path}: {warning}")
    return image


def _solve(mse_at: Callable[[float], float], target: float) -> float | None:
    """The level, to four digits, at which `mse_at` rises through `target`."""
    from scipy.optimize import brentq

    low = high = 1.0
    try:
        while mse_at(low) > target and low > 1e-20:
            low, high = low / 8, low
        while mse_at(high) < target and high < 1e20:
            low, high = high, high * 4
        level = float(f"{brentq(lambda at: mse_at(at) - target, low, high, rtol=1e-5):.4g}")
    except (UsageError, ValueError):  # beyond the key's range, or never crossing
        return None
    return level if abs(mse_at(level) / target - 1) < 0.05 else None
