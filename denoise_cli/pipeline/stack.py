"""Filter the planes of a file or an array through a sliding window, with one estimate a channel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from denoise_cli.images import Header, Image, Role, Stack
from denoise_cli.images.axes import lines_of, neighbours_are_labelled
from denoise_cli.noise import NoiseModel, estimate_model
from denoise_cli.noise.estimating.mosaic import mosaic_period
from denoise_cli.pipeline.differences import with_differences
from denoise_cli.pipeline.run import Outcome, run_pipeline
from denoise_cli.pipeline.steps import Pipeline
from denoise_cli.pipeline.survey import Survey, fixed_peaks, shows_one_scene
from denoise_cli.workers import Workers

_MOST_PLANES, _MOST_PAIRS = 8, 3
_MOST_SAMPLES = 1 << 25
_SMALL_PLANE_SAMPLES = 1 << 22
"""Planes up to this size have too few tiles for every core, so several are filtered together."""
_MOST_HELD = 64
"""Neighbours further apart than this in the file are decoded again, not held."""


class Planes(Protocol):
    """An open file, or anything else that holds planes."""

    @property
    def headers(self) -> Sequence[Header]: ...

    @property
    def stack(self) -> Stack: ...

    def planes(self, indices: Sequence[int]) -> Iterator[Image]: ...


@dataclass(frozen=True)
class Held:
    """Planes that are in memory."""

    images: Sequence[Image]
    headers: Sequence[Header]
    stack: Stack

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        return (self.images[index] for index in indices)


@dataclass(frozen=True)
class Channel:
    """Planes that share their noise: one channel of one series, at one size."""

    series: int
    channel: int
    planes: tuple[int, ...]
    role: Role = Role.PICTURE


@dataclass(frozen=True)
class Window:
    index: int
    image: Image
    around: Mapping[int, Image] = field(default_factory=dict)
    """Its neighbours, by how many steps later they come."""


def channels_of(source: Planes) -> list[Channel]:
    groups: dict[Header, list[int]] = {}
    for index, header in enumerate(source.headers):
        if header.role is not Role.MASK:
            groups.setdefault(header, []).append(index)
    return [Channel(h.series, h.channel, tuple(planes), h.role) for h, planes in groups.items()]


def estimate_images(
    images: Sequence[Image], nodata: float | None = None, period: int | None = None
) -> NoiseModel:
    """The noise of what can be seen. `nodata` stands in for the images' own."""
    planes = [
        image.colour
        if (hidden := image.hidden) is None
        else np.where(hidden[..., None], np.float32(np.nan), np.atleast_3d(image.colour))
        for image in images
    ]
    return estimate_model(planes, images[0].nodata if nodata is None else nodata, period)


def estimate_channel(
    source: Planes, channel: Channel, nodata: float | None = None, period: int | None = None
) -> NoiseModel:
    """The noise pooled over a few evenly spaced planes: fewer, the larger they are."""
    chosen = _spread(channel.planes, min(_MOST_PLANES, _room(source, channel.planes[0])))
    model = estimate_images(list(source.planes(chosen)), nodata, period)
    line = _middle_line(source, channel)
    return (
        with_differences(model, _pairs(source, line), nodata)
        if line and not model.is_silent
        else model
    )


def _room(source: Planes, plane: int) -> int:
    """How many planes of this size may be held for a sample."""
    return max(_MOST_SAMPLES // source.headers[plane].samples, 1)


def _middle_line(source: Planes, channel: Channel) -> list[int]:
    own = set(channel.planes)
    lines = [line for line in lines_of(source.headers, source.stack) if line[0] in own]
    return lines[len(lines) // 2] if lines else []


def _pairs(source: Planes, line: Sequence[int]) -> Iterator[tuple[Image, ...]]:
    """A few evenly spaced pairs of neighbours."""
    starts = _spread(range(len(line) - 1), min(_MOST_PAIRS, _room(source, line[0])))
    return (tuple(source.planes(line[at : at + 2])) for at in starts)


def _spread(items: Sequence[int], most: int) -> list[int]:
    count = min(most, len(items))
    return [items[int((number + 0.5) * len(items) / count)] for number in range(count)]


def surveys_of(source: Planes, pipeline: Pipeline) -> dict[Header, Survey]:
    """One for each channel of several planes, under the header that they share."""
    return {
        source.headers[channel.planes[0]]: _survey(source, channel, pipeline)
        for channel in channels_of(source)
        if len(channel.planes) > 1
    }


def _survey(source: Planes, channel: Channel, pipeline: Pipeline) -> Survey:
    estimate = None
    if pipeline.needs_estimate:
        estimate = estimate_channel(source, channel, pipeline.nodata, pipeline.period)
    if not pipeline.starts_with_auto or not (line := _middle_line(source, channel)):
        return Survey(estimate)
    noise = estimate or pipeline.working_steps[0].noise or pipeline.noise or NoiseModel()
    pairs = list(_pairs(source, line))
    if noise.is_silent or len({image.colour.shape for pair in pairs for image in pair}) > 1:
        return Survey(estimate)
    if noise.bands and len(noise.bands) != np.atleast_3d(pairs[0][0].colour).shape[2]:
        return Survey(estimate)  # Filtering the first plane reports the mismatch.
    # An axis of time or depth is the file's or the user's word. An unlabelled one needs evidence.
    is_labelled = neighbours_are_labelled(source.stack, channel.series)
    is_one_scene = is_labelled or shows_one_scene(pairs, noise)
    sampled = [pair[0] for pair in pairs] + [pairs[-1][1]]
    is_plain = (pipeline.period or mosaic_period(sampled[0].colour, sampled[0].nodata)) == 1
    return Survey(estimate, is_one_scene, fixed_peaks(sampled, noise) if is_plain else ())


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


def filter_window(
    window: Window,
    pipeline: Pipeline,
    survey: Survey | None,
    workers: Workers,
    rounded: bool = True,
) -> Outcome:
    """`survey` is that of the plane's channel, if that has several planes."""
    image, survey = window.image, survey or Survey()
    if image.developed and pipeline.period is None:
        pipeline = replace(pipeline, period=2)
    if pipeline.needs_estimate and survey.noise is None:
        survey = replace(survey, noise=estimate_images([image], pipeline.nodata, pipeline.period))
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
    )


def filter_planes(source: Planes, pipeline: Pipeline, workers: Workers) -> Iterator[Outcome]:
    """Every plane in turn, as a batch filters them."""
    surveys = surveys_of(source, pipeline)

    def one(window: Window) -> Outcome:
        return filter_window(window, pipeline, surveys.get(source.headers[window.index]), workers)

    count = planes_at_once(source.headers, workers.jobs)
    for windows in sliding(source, range(len(source.headers)), pipeline.reach, count):
        yield from workers.map(one, windows)
