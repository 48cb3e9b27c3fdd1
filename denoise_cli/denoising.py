"""Survey, plan, run: the one way through, for the commands and for Python."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from denoise_cli.common.workers import Workers
from denoise_cli.filters.parts.piecewise import load_kernels
from denoise_cli.images import Image
from denoise_cli.images.planes import Held, Planes, channels_of
from denoise_cli.pipeline.cube_stage import CubeResults
from denoise_cli.pipeline.prepared import Prepared
from denoise_cli.pipeline.sliding import Window, sliding
from denoise_cli.pipeline.steps import Pipeline
from denoise_cli.planning.findings import StackPlan
from denoise_cli.planning.outcome import Outcome
from denoise_cli.planning.plane import denoise_plane
from denoise_cli.planning.request import for_stack, starts_with_auto
from denoise_cli.planning.stacks import CubeInput, StackPlans, plan_stacks
from denoise_cli.planning.survey import survey_channel, survey_stacks

_SLOW_TO_DECODE = 1 << 23
"""Samples. While so many are decoded, another thread has time to load the compiler."""


class Treated(NamedTuple):
    plane: int
    image: Image
    """As it was read."""
    outcome: Outcome | None = None
    """None for a plane that is no picture."""


def planned(source: Planes, request: Pipeline, workers: Workers) -> StackPlans:
    """What must be decided for a whole stack before its first plane is filtered."""
    request = for_stack(request, source.stack)
    prepared, workers = Prepared(source, request), workers.sharing(0)
    return plan_stacks(prepared, survey_stacks(prepared, request, workers), request, workers)


def denoised(
    source: Planes,
    request: Pipeline,
    workers: Workers,
    indices: Sequence[int] | None = None,
    plans: StackPlans | None = None,
    dtype: str | None = None,
) -> Iterator[Treated]:
    """Every plane in turn, or those with these ascending `indices`.

    A part of a stack is given the `plans` of the whole. Results that are going to become another
    `dtype` are left as floats, so that they are rounded only once.
    """
    indices = range(len(source.headers)) if indices is None else indices
    request = for_stack(request, source.stack)
    if starts_with_auto(request) and source.headers[indices[0]].samples > _SLOW_TO_DECODE:
        workers.submit(load_kernels)
    plans = planned(source, request, workers) if plans is None else plans
    prepared, workers = Prepared(source, request), workers.sharing(1 / len(indices))

    def treated(window: Window) -> Treated:
        header, image = source.headers[window.index], window.image
        if not header.role.is_filtered:
            return Treated(window.index, image)
        working = prepared.window(window)
        if (plan := plans.get(header)) is None:
            alone = Held.of(working.image)
            plan = StackPlan(survey_channel(alone, channels_of(alone)[0], request))
        # A copy stays in its own type, which floats might not hold exactly.
        rounded = request.is_copy or _keeps_levels(image, dtype)
        with workers.sharing(1 - (plan.cube.time_share if plan.cube else 0)).completing() as own:
            outcome = denoise_plane(working, request, plan, own, rounded)
        outcome.pixels = prepared.stored(image, working.image, outcome.pixels, rounded)
        return Treated(window.index, image, outcome)

    stages = {header: plan.cube for header, plan in plans.items() if plan.cube}
    with CubeResults(CubeInput(prepared, plans, workers), stages, workers) as cubes:
        for windows in sliding(source, indices, request.reach, workers.jobs):
            windows[:] = [replace(each, cube=cubes.plane(each.index)) for each in windows]
            done = workers.map(treated, windows) if len(windows) > 1 else [treated(*windows)]
            windows.clear()  # No plane is held while the next is decoded.
            while done:
                yield done.pop(0)


def denoised_picture(
    image: Image, request: Pipeline, workers: Workers, dtype: str | None = None
) -> Outcome:
    ((_, _, outcome),) = denoised(Held.of(image), request, workers, dtype=dtype)
    assert outcome
    return outcome


def _keeps_levels(image: Image, dtype: str | None) -> bool:
    return dtype is None or (
        dtype == image.pixels.dtype.name and not (image.white or image.developed)
    )
