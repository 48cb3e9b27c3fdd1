"""Many shots, one picture: align and merge them, then denoise for the noise that is left."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.parts.homography import Aligner
from denoise_cli.filters.parts.merge import Merger
from denoise_cli.images import Image
from denoise_cli.images.planes import Held, channels_of
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.model.map import NoiseMap
from denoise_cli.pipeline.prepared import Prepared
from denoise_cli.pipeline.run import PlaneRun
from denoise_cli.pipeline.sliding import Window
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.planning.findings import StackPlan, Survey
from denoise_cli.planning.outcome import Outcome
from denoise_cli.planning.plane import denoise_plane
from denoise_cli.planning.survey import survey_channel

_JPEG_SHARE = 0.4
"""Of a coding's typical error: the least by which shots that were coded differ."""
_AGREEING, _ALIKE = 0.25, 0.4
"""A shot shows the same scene if it gets this weight on the reference's strongest detail, as a
faint one does; or if its detail has this correlation, as a sharp one's has though some moved."""
_MERGING_SHARE = 0.6
"""Of the work."""


class Merged(NamedTuple):
    outcome: Outcome
    """Its pixels are floats, in the reference's levels."""
    frames: int
    """That went into it, with the reference."""


def merged_picture(
    reference: Image,
    others: Iterable[tuple[str, Image]],
    count: int,
    request: Pipeline,
    workers: Workers,
) -> Merged:
    """`others` are about `count` shots, with their names. Only a few are held at once."""
    prepared = Prepared(Held.of(reference), request)
    working, plain = prepared.working(reference), Step(Auto())
    asked = replace(request, steps=(plain,), noise=request.stated_noise)
    survey = survey_channel(held := Held.of(working), channels_of(held)[0], asked)
    period = survey.period
    noise = request.stated_noise or _between_shots(survey, reference)
    if noise.is_silent:
        raise ImageError("it shows no noise to merge away; state one, as with --sigma 2")
    run = PlaneRun(Window(0, working), Pipeline((plain,), noise, period=period), workers, False)
    planes = run.slab.layers[0].astype(np.float32, order="C")
    aligner, merger = Aligner(planes), Merger(planes, run.context_for(plain))

    def weighed(shot: tuple[str, Image]) -> tuple[str, str | tuple[Array, Array, float]]:
        name, image = shot
        if (image.colour.shape, image.limits) != (reference.colour.shape, reference.limits):
            return name, "its size or sample type differs"
        own = run.canvas.planes_of(run.layout.enter(prepared.working(image).colour))
        if np.array_equal(own, planes):
            return name, "it repeats the reference"
        found = merger.weighed(moved := aligner.aligned(own))
        is_alike = aligner.on_detail(found[1]) > _AGREEING or aligner.likeness(moved) > _ALIKE
        return name, found if is_alike else "it shows another scene"

    shots, frames, warnings = iter(others), 1, []
    while some := list(islice(shots, workers.jobs)):
        share = workers.sharing(_MERGING_SHARE * len(some) / max(count, 1))
        for name, found in share.map(weighed, some, reports=True):
            if isinstance(found, str):
                warnings.append(f"left out {name}, as {found}")
            else:
                merger.add(*found)
                frames += 1
    mean, context = merger.result()
    pixels = run.layout.leave(run.canvas.restored(mean, None, rounded=False))
    image = replace(working.with_colour(pixels), facts=replace(working.facts, jpeg=None))
    left = replace(survey.noise or noise, jpeg=None).louder(merger.typical_share)
    last = replace(request, period=period, enlarged=False, noise=None)
    if context.sd_factors is not None:
        factors = context.sd_factors.repeat(period, axis=0).repeat(period, axis=1)
        last = replace(last, noise_map=NoiseMap(left, factors[: len(pixels), : pixels.shape[1]]))
    if request.stated_noise:
        last = replace(last, noise=left, steps=tuple(replace(s, noise=None) for s in last.steps))
    stack = StackPlan(replace(survey, estimate=Estimate.exact(left)))
    with workers.sharing(1 - _MERGING_SHARE).completing() as own:
        outcome = denoise_plane(Window(0, image), last, stack, own, rounded=False)
    outcome.pixels = prepared.stored(reference, working, outcome.pixels, rounded=False)
    outcome.warnings += warnings
    return Merged(outcome, frames)


def _between_shots(survey: Survey, reference: Image) -> NoiseModel:
    """Noise that was doubted may be averaged too, since detail is the same in every shot."""
    noise = survey.estimate.most if survey.estimate else NoiseModel()
    if coding := reference.facts.jpeg:
        least = (_JPEG_SHARE * coding.typical_error) ** 2
        bands = tuple(replace(band, floor=max(band.floor, least)) for band in noise.bands)
        return replace(noise, floor=max(noise.floor, least), bands=bands)
    return noise
