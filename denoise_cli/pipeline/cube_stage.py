"""Hand out a cube filter's result plane by plane, and filter each block when it is first needed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.cubes import BM4D, CubeFilter, LowRank
from denoise_cli.images import Header
from denoise_cli.images.axes import Cube, cubes_of
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.planes import Planes
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.mosaic import sites_of
from denoise_cli.pipeline.canvas import filled_planes
from denoise_cli.pipeline.cube_blocks import Block, Frames, filtered_block
from denoise_cli.pipeline.steps import Pipeline

_OVERLAP = 16
"""Frames that two blocks share, over which one fades into the other."""


@dataclass(frozen=True)
class CubeStage:
    """A filter that takes all of a channel's planes at once."""

    before: Pipeline
    """The steps that each plane goes through first. There may be none."""
    filter: CubeFilter
    axis: str
    noise: NoiseModel

    @property
    def time_share(self) -> float:
        """Roughly, of all the work on its planes: for the progress bar."""
        return 0.9 if self.filter.share == 1 else 0.25


@dataclass(frozen=True)
class Units:
    """Frames are `(sample - offset) / sd`, which float32 holds whatever the data's size."""

    offset: float
    sd: float

    @classmethod
    def of(cls, frame: Array, noise: NoiseModel) -> Self:
        level = float(frame.mean())
        sd = float(np.mean([band.sd(level) for band in noise.bands or [noise]]))
        return cls(level, sd or float(frame.std()) or 1.0)

    def scaled(self, frame: Array) -> Array:
        return np.asarray((frame - self.offset) / self.sd, np.float32)

    def scaled_noise(self, noise: NoiseModel, frame: Array) -> NoiseModel:
        folded = noise.without_defects().over(float(frame.min()), float(frame.max()))
        return folded.in_units(self.offset, 1 / self.sd)

    def restored(self, frame: Array) -> Array:
        return np.asarray(frame * np.float64(self.sd) + self.offset)


def read_frames(
    source: Planes, frames: Sequence[Sequence[int]], period: int = 1
) -> Iterator[Array]:
    """Each frame's planes as one float64 array, (slices or colours, height, width)."""
    indices = [index for frame in frames for index in frame]
    if indices == sorted(indices):
        images = source.planes(indices)
    else:
        images = (image for frame in frames for image in source.planes(frame))
    for frame in frames:
        own = [next(images) for _ in frame]
        colours = (sites_of(each.colour, period) if period > 1 else each.colour for each in own)
        yield np.concatenate([filled_planes(each, own[0].nodata) for each in colours])


class _Filtering:
    """One cube, and the blocks of it that are in use."""

    def __init__(self, source: Planes, cube: Cube, stage: CubeStage, workers: Workers) -> None:
        self.source, self.cube, self.stage, self.workers = source, cube, stage, workers
        count, self.filter = len(cube.frames), stage.filter
        blocks = 1 if stage.axis == "C" else -(-count // stage.filter.longest_block)
        cuts = [count * number // blocks for number in range(blocks + 1)]
        self.spans = [
            range(max(start - _OVERLAP // 2, 0), min(end + _OVERLAP // 2, count))
            for start, end in pairwise(cuts)
        ]
        if isinstance(self.filter, BM4D) and self.filter.thickness is None:
            self.filter = replace(self.filter, thickness=cube.thickness)
        if isinstance(self.filter, LowRank) and stage.axis == "Z":
            self.filter = replace(self.filter, register=False)  # Slices differ, but do not shake.
        self._blocks: dict[range, tuple[Block, Units]] = {}
        self._latest: tuple[int, Array] | None = None

    def frame(self, number: int) -> Array:
        if self._latest is None or self._latest[0] != number:
            spans = [span for span in self.spans if number in span]
            for old in self._blocks.keys() - set(spans):
                self._blocks.pop(old)[0].close()
            frame, *later = (self._frame_of(span, number) for span in spans)
            if later:
                frame += (number - spans[1].start + 0.5) / _OVERLAP * (later[0] - frame)
            self._latest = number, frame
        return self._latest[1]

    def _frame_of(self, span: range, number: int) -> Array:
        if span not in self._blocks:
            self._blocks[span] = self._filtered(span)
        block, units = self._blocks[span]
        return units.restored(block.frame(number - span.start))

    def _filtered(self, span: range) -> tuple[Block, Units]:
        planes, period = self.cube.frames[span.start : span.stop], self.stage.before.period or 1
        (middle,) = read_frames(self.source, planes[len(planes) // 2 :][:1], period)
        units = Units.of(middle, self.stage.noise)

        def read() -> Iterator[Array]:
            for frame in read_frames(self.source, planes, period):
                if frame.shape != middle.shape:
                    raise UnsupportedError("its planes differ in their colours; add --planes apart")
                yield units.scaled(frame)

        noise = units.scaled_noise(self.stage.noise, middle)
        frames = Frames(read, len(span), middle.shape, len(planes[0]) > 1, noise)
        share = len(self.cube.frames) * len(planes[0]) / len(self.spans) * self.stage.time_share
        return filtered_block(
            self.filter, self.stage.axis, frames, self.workers.sharing(share)
        ), units

    def close(self) -> None:
        while self._blocks:
            self._blocks.popitem()[1][0].close()


class CubeResults:
    """For every plane whose channel has a stage. `source` has been through the steps before it.

    `workers` count each plane as 1.
    """

    def __init__(
        self, source: Planes, stages: Mapping[Header, CubeStage], workers: Workers
    ) -> None:
        self._places: dict[int, tuple[_Filtering, int, int]] = {}
        self._left: dict[_Filtering, int] = {}
        for axis in sorted({stage.axis for stage in stages.values()}):
            for cube in cubes_of(source.headers, source.stack, axis):
                stage = stages.get(source.headers[cube.frames[0][0]])
                if stage and stage.axis == axis:
                    self._add(_Filtering(source, cube, stage, workers))

    def _add(self, filtering: _Filtering) -> None:
        for number, planes in enumerate(filtering.cube.frames):
            self._places |= {index: (filtering, number, at) for at, index in enumerate(planes)}
        self._left[filtering] = sum(map(len, filtering.cube.frames))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for filtering in self._left:
            filtering.close()

    def plane(self, index: int) -> Array | None:
        """(channels, height, width) in the image's own levels; None if it is in no cube."""
        if index not in self._places:
            return None
        filtering, number, at = self._places[index]
        frame = filtering.frame(number)
        self._left[filtering] -= 1
        if not self._left[filtering]:
            filtering.close()
        return frame[at : at + 1] if len(filtering.cube.frames[0]) > 1 else frame
