"""Choose how to filter a stack, by the error in predicting data that was held out.

A crop of the stack is split into two copies whose noises are independent: a draw of the same noise
is added to one, and subtracted from the other (Pang et al. 2021; Leiner et al. 2023). Each method
filters the first copy, and is scored on the second. The method nearest to that is also nearest to
the truth.

Holding out whole pixels or planes would need no noise model. But it scores a method on guessing
them, which favours smoothing wherever the scene is sharp or moves.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.cubes import BM4D, CubeFilter
from denoise_cli.filters.parts.register import Motion
from denoise_cli.images import Image, Space
from denoise_cli.images.axes import Cube
from denoise_cli.images.planes import Planes, spread
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.caution import TOLERANCE, Estimate, mean_sd
from denoise_cli.noise.model.field import whole_field
from denoise_cli.noise.model.spectrum import correlated_noise
from denoise_cli.pipeline.cube_blocks import Frames, filtered_block
from denoise_cli.pipeline.cube_stage import Units, read_frames
from denoise_cli.pipeline.sliding import Window
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.planning.findings import StackPlan, Survey
from denoise_cli.planning.plane import denoise_plane

_SIDE = 96
_MOST_SAMPLES = 1 << 20
_MOST_FRAMES, _MOST_SLICES = 128, 8
_SCORED_PIXELS = 50_000
"""Of the planes on which the methods for single planes are run."""
_MOST_SCORED_PLANES = 16
_ADDED = 0.5
"""The draw's factor in the first copy; the second has its inverse. More would change what the
methods meet, and less would drown the score."""
_SURE = 2.0
"""Standard errors."""
_WORTH_BLENDING = 0.1
_LEAST_FRESH = 0.5
"""Of the noise's variance, that must be new in each frame. Where frames are stored twice, or were
interpolated, a cube filter would keep the noise, and the split could not show it."""


class Choice(NamedTuple):
    filter: CubeFilter | None = None
    """With its share of the result."""
    uses_neighbours: bool = True
    """Whether the rest comes from merging neighbours, and not from single planes."""


def choose(
    source: Planes,
    cube: Cube,
    candidates: Sequence[CubeFilter],
    auto: Auto,
    estimate: Estimate,
    workers: Workers,
) -> Choice:
    """`cube` is along the axis that the `candidates` would work on."""
    crops, motion = _crops(source, cube, estimate.noise)
    trials = [
        _Trial(crop, cube, own, _unseen(estimate, crop), motion, workers) for crop, own in crops
    ]
    if not trials or not all(trial.has_fresh_noise for trial in trials):
        return Choice()
    held_out = np.concatenate([trial.held_out for trial in trials])
    whole = [np.concatenate([trial.by_cube(each) for trial in trials]) for each in candidates]
    best = int(np.argmin([np.sum(np.square(each - held_out)) for each in whole]))
    merged = np.concatenate([trial.by_planes(auto) for trial in trials])
    share, error = best_share(held_out, merged, whole[best])
    if _runs_alone(share, error):
        return Choice(candidates[best])
    single = np.concatenate([trial.by_planes(replace(auto, depth=1)) for trial in trials])
    if apart := np.subtract(*np.multiply(best_share(held_out, merged, single), (1, _SURE))) > 0.5:
        share, error = best_share(held_out, single, whole[best])
    if share - _SURE * error < _WORTH_BLENDING:
        return Choice(None, not apart)
    if _runs_alone(share, error):
        return Choice(candidates[best], not apart)
    blend = replace(candidates[best], share=round(share - error, 2), gives_mean=True)
    return Choice(blend, not apart)


def _unseen(estimate: Estimate, crop: Array) -> float:
    """The most variance that the noise may have, over the one that is removed.

    The held-out copy assumes it, or a method would be credited for keeping the rest.
    """
    levels = np.quantile(crop[0], [0.2, 0.5, 0.8])
    removed = mean_sd(estimate.noise, levels)
    return min(mean_sd(estimate.most, levels) / removed, TOLERANCE) ** 2 if removed else 1.0


def _runs_alone(share: float, error: float) -> bool:
    """Whether the cube filter is the better of the two.

    A blend might then gain a little more, but takes several times as long, and lowers faint spikes.
    """
    return share - error > 0.5


def best_share(held_out: Array, base: Array, other: Array) -> tuple[float, float]:
    """The share of `other` in the blend that is nearest to `held_out`, and its standard error."""
    step = other - base
    if not (size := float(step @ step)):
        return 0.0, math.inf
    share = float((held_out - base) @ step) / size
    # Neighbouring errors may be correlated, so they are summed in runs before they are squared.
    terms = (held_out - base - share * step) * step
    return share, float(
        np.linalg.norm(np.add.reduceat(terms, np.arange(0, len(terms), 512)))
    ) / size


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
    side = _SIDE if depth < 4 else _SIDE // 2
    sides = np.where(np.less(shape, 1.5 * side), shape, side)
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
    even = noise.without_field()
    pairs = zip(crops, boxes, strict=True)
    return [(c, even.louder(float(field[box].mean()))) for c, box in pairs if np.ptp(c)], motion


class _Trial:
    """One crop, split in two. Predictions are of the held-out copy, in the noise's sd."""

    def __init__(
        self,
        crop: Array,
        cube: Cube,
        noise: NoiseModel,
        unseen: float,
        motion: Motion,
        workers: Workers,
    ) -> None:
        self.cube, self.is_volume = cube, len(cube.frames[0]) > 1
        self.motion, self.workers = motion, workers.sharing(0)
        units = Units.of(crop, noise)
        crop, noise = units.scaled(crop), units.scaled_noise(noise, crop)
        draw = _draw_of(noise, crop, self.is_volume)
        self.has_fresh_noise = _has_fresh_noise(crop, draw, bool(noise.band(0).spectrum))
        self.crop, self.noise = crop + _ADDED * draw, noise.louder(math.hypot(1, _ADDED))
        count, depth = (
            min(-(-_SCORED_PIXELS // crop[0, 0].size), _MOST_SCORED_PLANES),
            crop.shape[1],
        )
        self.scored = [
            (number, slice((at := number * 3 % depth), at + 1) if self.is_volume else slice(None))
            for number in _scored_frames(self.crop, count)
        ]
        factor = unseen / _ADDED
        self.held_out = _joined([crop[each] - factor * draw[each] for each in self.scored])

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
        return _joined(planes)

    def by_planes(self, auto: Auto) -> Array:
        auto = replace(auto, strength=1.0, chroma=None, hot_pixels="none")
        auto = replace(auto, effort="balanced" if auto.effort == "best" else auto.effort)
        pipeline = Pipeline((Step(auto),), period=1, border=False)
        stack = StackPlan(Survey(Estimate.exact(self.noise)))

        def filtered(place: tuple[int, slice]) -> Array:
            number, part = place
            # Neighbours are along the frames, unless the file has them along its depth.
            line, at = self.crop[:, part], number
            if self.is_volume and not self.cube.has_neighbours:
                line, at = self.crop[number, :, None], part.start
            steps = range(max(-auto.reach(), -at), min(auto.reach() + 1, len(line) - at))
            around = {n: Image(np.moveaxis(line[at + n], 0, -1), Space.BANDS) for n in steps}
            done = denoise_plane(Window(at, around.pop(0), around), pipeline, stack, self.workers)
            return np.moveaxis(done.pixels, -1, 0)

        return _joined(self.workers.map(filtered, self.scored))


def _has_fresh_noise(crop: Array, draw: Array, is_correlated: bool) -> bool:
    """Whether neighbouring frames differ by about as much as independent noise would."""

    def change(frames: Array, lag: int) -> float:
        # Steps across the picture hold less of the scene's changes than the samples do.
        steps = np.diff(frames[lag:] - frames[:-lag], axis=3)
        return float(np.quantile(np.square(steps).sum(axis=(1, 2, 3)), 0.25))

    # Correlated noise is often estimated too low, so frames two apart are a second reference.
    expected = max(change(draw, 1), change(crop, 2) if is_correlated and len(crop) > 2 else 0)
    return change(crop, 1) > _LEAST_FRESH * expected


def _scored_frames(crop: Array, count: int) -> list[int]:
    """Half evenly spaced, and half with the largest events, which are rare but matter most."""
    from scipy import ndimage

    bends = ndimage.uniform_filter(np.diff(crop.mean(axis=1), 2, axis=0), (1, 11, 11))
    by_event = np.argsort(-np.abs(bends).max(axis=(1, 2)), kind="stable") + 1
    chosen = [*spread(range(len(crop)), -(-count // 2)), *by_event.tolist(), 0, len(crop) - 1]
    return sorted(list(dict.fromkeys(chosen))[:count])


def _joined(planes: Sequence[Array]) -> Array:
    return np.concatenate([each.ravel() for each in planes], dtype=float)


def _draw_of(noise: NoiseModel, crop: Array, is_volume: bool) -> Array:
    """Noise like the crop's own. It is seeded, so that the choice repeats."""
    from scipy import ndimage

    draw = np.random.default_rng(0).standard_normal(crop.shape, np.float32)
    rows = noise.spectrum or noise.band(0).spectrum
    for frame in draw if rows else ():
        colours = np.moveaxis(frame, 0, -1)
        colours[:] = correlated_noise(
            noise.band(0).spectrum if is_volume else rows, colours, noise.tilt
        )
    levels = ndimage.uniform_filter(crop, (1, 1, 3, 3))
    for at in range(crop.shape[1]):
        draw[:, at] *= noise.band(0 if is_volume else at).sd(levels[:, at])
    return draw
