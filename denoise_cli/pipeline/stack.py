"""Filter the planes of a file or an array through a sliding window, with one estimate a channel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from denoise_cli.images import Header, Image, Role, Stack
from denoise_cli.images.axes import lines_of
from denoise_cli.noise import NoiseModel, estimate_model
from denoise_cli.pipeline.differences import with_differences
from denoise_cli.pipeline.run import Outcome, run_pipeline
from denoise_cli.pipeline.steps import Pipeline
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
    images: Sequence[Image], nodata: float | None = None, mosaic: bool | None = None
) -> NoiseModel:
    """The noise of what can be seen. `nodata` stands in for the images' own."""
    planes = [
        image.colour
        if (hidden := image.hidden) is None
        else np.where(hidden[..., None], np.float32(np.nan), np.atleast_3d(image.colour))
        for image in images
    ]
    return estimate_model(planes, images[0].nodata if nodata is None else nodata, mosaic)


def estimate_channel(
    source: Planes, channel: Channel, nodata: float | None = None, mosaic: bool | None = None
) -> NoiseModel:
    """The noise pooled over a few evenly spaced planes: fewer, the larger they are."""
    room = max(_MOST_SAMPLES // source.headers[channel.planes[0]].samples, 1)
    chosen = _spread(channel.planes, min(_MOST_PLANES, room))
    model = estimate_images(list(source.planes(chosen)), nodata, mosaic)
    own = set(channel.planes)
    lines = [line for line in lines_of(source.headers, source.stack) if line[0] in own]
    if not lines or model.is_silent:
        return model
    line = lines[len(lines) // 2]
    starts = _spread(range(len(line) - 1), min(_MOST_PAIRS, room))
    return with_differences(
        model, (tuple(source.planes(line[at : at + 2])) for at in starts), nodata
    )


def _spread(items: Sequence[int], most: int) -> list[int]:
    count = min(most, len(items))
    return [items[int((number + 0.5) * len(items) / count)] for number in range(count)]


def pooled_noise(source: Planes, pipeline: Pipeline) -> dict[Header, NoiseModel]:
    """A model for each channel of several planes, so that a stack does not flicker."""
    return {
        source.headers[channel.planes[0]]: estimate_channel(
            source, channel, pipeline.nodata, pipeline.mosaic
        )
        for channel in channels_of(source)
        if pipeline.needs_estimate and len(channel.planes) > 1
    }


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
    noise: NoiseModel | None,
    workers: Workers,
    rounded: bool = True,
) -> Outcome:
    """`noise` is the channel's pooled estimate, if it has one."""
    image = window.image
    if image.developed and pipeline.mosaic is None:
        pipeline = replace(pipeline, mosaic=True)
    if pipeline.needs_estimate:
        noise = noise or estimate_images([image], pipeline.nodata, pipeline.mosaic)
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
        estimate=noise,
        rounded=rounded,
        around=alike,
    )


def filter_planes(source: Planes, pipeline: Pipeline, workers: Workers) -> Iterator[Outcome]:
    """Every plane in turn, as a batch filters them."""
    noises = pooled_noise(source, pipeline)

    def one(window: Window) -> Outcome:
        return filter_window(window, pipeline, noises.get(source.headers[window.index]), workers)

    count = planes_at_once(source.headers, workers.jobs)
    for windows in sliding(source, range(len(source.headers)), pipeline.reach, count):
        yield from workers.map(one, windows)
