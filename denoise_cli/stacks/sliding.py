"""Filter the planes of a file or an array through a sliding window, with one estimate a channel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from denoise_cli.denoising import run_pipeline
from denoise_cli.images import Header, Image
from denoise_cli.images.axes import lines_of
from denoise_cli.pipeline import Outcome
from denoise_cli.pipeline.steps import Pipeline
from denoise_cli.planning.survey import Survey
from denoise_cli.samples import Array
from denoise_cli.stacks.channel_noise import estimate_images
from denoise_cli.stacks.cubes.by_plane import CubeResults
from denoise_cli.stacks.inspection import surveys_of
from denoise_cli.stacks.planes import Planes
from denoise_cli.workers import Workers

_SMALL_PLANE_SAMPLES = 1 << 22
"""Planes up to this size have too few tiles for every core, so several are filtered together."""
_MOST_HELD = 64
"""Neighbours further apart than this in the file are decoded again, not held."""


@dataclass(frozen=True)
class Window:
    index: int
    image: Image
    around: Mapping[int, Image] = field(default_factory=dict)
    """Its neighbours, by how many steps later they come."""
    from_cube: Array | None = None
    """What a cube filter made of it."""


def planes_at_once(headers: Sequence[Header], jobs: int) -> int:
    small = max(header.samples for header in headers) <= _SMALL_PLANE_SAMPLES
    return min(2 * jobs, len(headers)) if small else 1


def sliding(
    source: Planes, indices: Sequence[int], reach: int, count: int
) -> Iterator[list[Window]]:
    """The planes with these ascending `indices`, `count` at a time, each with its neighbours."""
    places: dict[int, tuple[list[int], int]] = {}
    for line in lines_of(source.headers, source.stack) if reach else ():
        places |= {index: (line, at) for at, index in enumerate(line)}

    def near(index: int) -> dict[int, int]:
        line, at = places.get(index, ([index], 0))
        steps = range(max(-reach, -at), min(reach + 1, len(line) - at))
        return {step: line[at + step] for step in steps}

    stride = max((line[1] - line[0] for line, _ in places.values()), default=0)
    in_order = 2 * reach * stride <= _MOST_HELD
    order = sorted({each for index in indices for each in near(index).values()} if in_order else ())
    decoded, held = zip(order, source.planes(order), strict=False), dict[int, Image]()
    for start in range(0, len(indices), count):
        wanted = {index: near(index) for index in indices[start : start + count]}
        needed = {each for steps in wanted.values() for each in steps.values()}
        if in_order:
            while not needed <= held.keys():
                held.update([next(decoded)])
        else:
            held = {index: image for index, image in held.items() if index in needed}
            fresh = sorted(needed - held.keys())
            held.update(zip(fresh, source.planes(fresh), strict=True))
        windows = [
            Window(index, held[index], {step: held[at] for step, at in steps.items() if step})
            for index, steps in wanted.items()
        ]
        oldest = max(wanted) + 1 - reach * stride
        held = {index: image for index, image in held.items() if index >= oldest}
        yield windows


def windows_of(
    source: Planes, indices: Sequence[int], reach: int, cubes: CubeResults, jobs: int
) -> Iterator[list[Window]]:
    """`sliding`, with each plane's result from `cubes`, which is closed at the end."""
    with cubes:
        for windows in sliding(source, indices, reach, planes_at_once(source.headers, jobs)):
            windows[:] = [replace(each, from_cube=cubes.plane(each.index)) for each in windows]
            yield windows


def filter_window(
    window: Window,
    pipeline: Pipeline,
    survey: Survey | None,
    workers: Workers,
    rounded: bool = True,
) -> Outcome:
    """`survey` is that of the plane's channel, if that has several planes."""
    image, survey = window.image, survey or Survey()
    survey = replace(survey, holds_classes=image.facts.holds_classes)
    pipeline = replace(pipeline, period=pipeline.period or image.facts.period)
    if survey.cube and window.from_cube is not None:
        pipeline = replace(pipeline, period=survey.cube.before.period)
    if pipeline.needs_estimate and survey.noise is None:
        survey = survey.with_estimate(
            estimate_images([image], pipeline.nodata, pipeline.period, pipeline.grain_is_noise)
        )
    alike = {
        step: other.colour
        for step, other in window.around.items()
        if (other.colour.shape, other.colour.dtype) == (image.colour.shape, image.colour.dtype)
    }
    return run_pipeline(
        image.colour,
        pipeline,
        workers=workers,
        nodata=image.nodata,
        limits=image.limits,
        survey=survey,
        rounded=rounded,
        around=alike,
        from_cube=window.from_cube,
    )


def filter_planes(source: Planes, pipeline: Pipeline, workers: Workers) -> Iterator[Outcome]:
    """Every plane in turn, as a batch filters them."""
    surveys = surveys_of(source, pipeline, workers)

    def one(window: Window) -> Outcome:
        return filter_window(window, pipeline, surveys.get(source.headers[window.index]), workers)

    cubes, indices = CubeResults(source, surveys, workers), range(len(source.headers))
    for windows in windows_of(source, indices, pipeline.reach, cubes, workers.jobs):
        yield from workers.map(one, windows)
