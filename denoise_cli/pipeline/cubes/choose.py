"""Choose how to filter a stack, by the error in predicting samples that were held out.

In a crop of the stack, one sample in nine is hidden: it is replaced by its surroundings plus the
next frame's detail. Each method filters the crop, and is scored on the hidden samples. Their noise
is independent of everything that it saw, so the method nearest to them is also nearest to the truth
(Batson and Royer 2019). No noise model enters the score.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.filters.auto import Auto
from denoise_cli.filters.cubes import BM4D, CubeFilter
from denoise_cli.images.axes import Cube
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.field import whole_field
from denoise_cli.noise.model.spectrum import correlation_reach
from denoise_cli.pipeline.cubes.blocks import Frames, filtered_block
from denoise_cli.pipeline.cubes.register import Motion
from denoise_cli.pipeline.cubes.results import Units, read_frames
from denoise_cli.pipeline.planes import Planes, spread
from denoise_cli.pipeline.run import run_pipeline
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.pipeline.survey import Survey
from denoise_cli.samples import Array
from denoise_cli.workers import Workers

_SIDE = 96
_MOST_SAMPLES = 1 << 20
_MOST_FRAMES, _MOST_SLICES = 128, 8
_SCORED_PIXELS = 50_000
"""Of the planes on which the methods for single planes are run. A ninth of them are scored."""
_MOST_SCORED_PLANES = 16
_SURE = 2.0
"""Standard errors."""
_ALONE = 0.75
"""A cube filter runs alone unless its share is clearly less. The rest would gain little, at several
times the cost."""
_WORTH_BLENDING = 0.1


@dataclass(frozen=True)
class Choice:
    filter: CubeFilter | None = None
    """With its share of the result."""
    uses_neighbours: bool = True
    """Whether the rest comes from merging neighbours, and not from single planes."""


def choose(
    source: Planes,
    cube: Cube,
    candidates: Sequence[CubeFilter],
    auto: Auto,
    noise: NoiseModel,
    workers: Workers,
) -> Choice:
    """`cube` is along the axis that the `candidates` would work on."""
    crops, motion = _crops(source, cube, noise)
    trials = [_Trial(crop, cube, own, motion, workers) for crop, own in crops]
    if not trials or not all(len(trial.hidden) for trial in trials):
        return Choice()
    hidden = np.concatenate([trial.hidden for trial in trials])
    whole = [np.concatenate([trial.by_cube(each) for trial in trials]) for each in candidates]
    best = int(np.argmin([np.sum(np.square(each - hidden)) for each in whole]))
    merged = np.concatenate([trial.by_planes(auto) for trial in trials])
    share, error = best_share(hidden, merged, whole[best])
    if share + error >= _ALONE and share - _SURE * error > 0.5:
        return Choice(candidates[best])
    single = np.concatenate([trial.by_planes(replace(auto, depth=1)) for trial in trials])
    if apart := np.subtract(*np.multiply(best_share(hidden, merged, single), (1, _SURE))) > 0.5:
        share, error = best_share(hidden, single, whole[best])
    if share - _SURE * error < _WORTH_BLENDING:
        return Choice(None, not apart)
    return Choice(
        replace(candidates[best], share=1.0 if share >= _ALONE else round(share, 2)), not apart
    )


def best_share(hidden: Array, base: Array, other: Array) -> tuple[float, float]:
    """The share of `other` in the blend that is nearest to `hidden`, and its standard error."""
    step = other - base
    if not (size := float(step @ step)):
        return 0.0, math.inf
    share = float((hidden - base) @ step) / size
    return share, float(np.linalg.norm((hidden - base - share * step) * step)) / size


def _crops(
    source: Planes, cube: Cube, noise: NoiseModel
) -> tuple[list[tuple[Array, NoiseModel]], Motion]:
    """The middle of the stack, and where it changes most, as (frames, depth, height, width).

    The motion is that of the whole frames, so that a trial fails wherever the real run would.
    """
    skipped = max(len(cube.frames[0]) - _MOST_SLICES, 0) // 2
    frames = [planes[skipped : skipped + _MOST_SLICES] for planes in cube.frames]
    first, second = read_frames(source, frames[len(frames) // 2 - 1 :][:2])
    depth, *shape = first.shape
    sides = np.minimum(shape, _SIDE if depth < 4 else _SIDE // 2)
    count = min(len(frames), _MOST_FRAMES, _MOST_SAMPLES // (depth * int(sides.prod())))
    corners = [(shape - sides) // 4 * 2]
    if max(shape / sides) >= 2:
        down, across = shape // sides
        change = np.square(second - first).sum(axis=0)[: down * sides[0], : across * sides[1]]
        change = change.reshape(down, sides[0], across, sides[1]).sum(axis=(1, 3))
        corners.append(np.unravel_index(change.argmax(), change.shape) * sides)
    boxes = [tuple(map(slice, corner, corner + sides)) for corner in corners]
    crops = np.empty((len(boxes), count, depth, *sides))
    frames = frames[(len(frames) - count) // 2 :][:count]
    for number, frame in enumerate(read_frames(source, frames)):
        crops[:, number] = [frame[:, *box] for box in boxes]
    motion = (
        Motion.still(count) if cube.axis == "Z" else Motion.of(read_frames(source, frames), count)
    )
    field = np.broadcast_to(whole_field(noise.unevenness, shape), shape)
    even = replace(noise, field=(), bands=tuple(replace(band, field=()) for band in noise.bands))
    pairs = zip(crops, boxes, strict=True)
    return [(c, even.louder(float(field[box].mean()))) for c, box in pairs if np.ptp(c)], motion


class _Trial:
    """One crop with some samples hidden. Predictions are of those samples, in the noise's sd."""

    def __init__(
        self, crop: Array, cube: Cube, noise: NoiseModel, motion: Motion, workers: Workers
    ) -> None:
        self.motion = motion
        units = Units.of(crop, noise)
        self.noise, self.workers = units.scaled_noise(noise, crop), workers.sharing(0)
        self.cube, self.is_volume = cube, len(cube.frames[0]) > 1
        original = units.scaled(crop)
        self.crop, is_hidden = _with_hidden_samples(
            original, correlation_reach(noise.band(0).spectrum, noise.tilt)
        )
        count = min(-(-_SCORED_PIXELS // crop[0, 0].size), _MOST_SCORED_PLANES)
        depth = crop.shape[1]
        self.scored = [
            (number, slice((at := number * 3 % depth), at + 1) if self.is_volume else slice(None))
            for number in spread(range(len(crop)), count)
        ]
        self._masks = [is_hidden[number] for number, _ in self.scored]
        self.hidden = self._picked([original[each] for each in self.scored])

    def _picked(self, planes: Sequence[Array]) -> Array:
        pairs = zip(planes, self._masks, strict=True)
        return np.concatenate([each[:, mask].ravel() for each, mask in pairs], dtype=float)

    def by_cube(self, filter: CubeFilter) -> Array:
        if isinstance(filter, BM4D):
            filter = replace(filter, thickness=self.cube.thickness)
        count, *shape = self.crop.shape
        frames = Frames(
            lambda: iter(self.crop), count, tuple(shape), self.is_volume, self.noise, self.motion
        )
        block = filtered_block(replace(filter, strength=1.0), "T", frames, self.workers)
        planes = [block.frame(number)[part] for number, part in self.scored]
        block.close()
        return self._picked(planes)

    def by_planes(self, auto: Auto) -> Array:
        auto = replace(auto, strength=1.0, chroma=None, hot_pixels="none")
        auto = replace(auto, effort="balanced" if auto.effort == "best" else auto.effort)
        pipeline = Pipeline((Step(auto),), period=1, border=False)

        def filtered(place: tuple[int, slice]) -> Array:
            number, part = place
            # Neighbours are along the frames, unless the file has them along its depth.
            line, at = self.crop[:, part], number
            if self.is_volume and not self.cube.has_neighbours:
                line, at = self.crop[number, :, None], part.start
            steps = range(max(-auto.reach(), -at), min(auto.reach() + 1, len(line) - at))
            around = {step: np.moveaxis(line[at + step], 0, -1) for step in steps}
            own = around.pop(0)
            done = run_pipeline(
                own, pipeline, workers=self.workers, survey=Survey(self.noise), around=around
            )
            return np.moveaxis(done.pixels, -1, 0)

        return self._picked(self.workers.map(filtered, self.scored))


def _with_hidden_samples(crop: Array, reach: tuple[int, int]) -> tuple[Array, Array]:
    """The crop with samples replaced, and a mask of those to score, (frames, height, width).

    Noise that is correlated within `reach` would give a sample away, so all of that is hidden too.
    """
    from scipy import ndimage

    box = np.add(np.multiply(reach, 2), 1)
    periods = 3 * box
    number, row, column = np.indices((len(crop), *crop.shape[2:]), sparse=True)
    # The grid moves from frame to frame, so that the next frame's sample is never hidden too.
    is_scored = ((row + number * box[0]) % periods[0] == 0) & (
        (column + number // 3 * box[1]) % periods[1] == 0
    )
    is_hidden = ndimage.maximum_filter(is_scored, (1, *box))[:, None]
    wide = (1, 1, *(box + 2))
    known = ndimage.uniform_filter(~is_hidden * np.float32(1), wide, mode="constant")
    around = ndimage.uniform_filter(crop * ~is_hidden, wide, mode="constant") / known.clip(1e-3)
    donors = np.append(np.arange(1, len(crop)), len(crop) - 2)
    seen = np.where(is_hidden, around, crop)
    detail = (crop - ndimage.uniform_filter(crop, wide))[donors]
    return np.where(is_hidden, around + detail, seen), is_scored
