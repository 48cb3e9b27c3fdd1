"""Decide whether particles wander through a movie.

A filter along time shortens steps that are faint against the noise, and predicts the pictures the
better for it. So the score by which `planning/choose.py` picks a method cannot protect them.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.align import blurred
from denoise_cli.filters.parts.register import Motion
from denoise_cli.images.axes import Cube
from denoise_cli.images.planes import Planes
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.stabilise import lifted
from denoise_cli.pipeline.cube_stage import Units, read_frames
from denoise_cli.planning.evidence.sightings import Sightings, sightings_in

_MOST_FRAMES, _LARGEST_SIDE, _TILE = 32, 512, 256
_FEW_SPOTS = 3
"""With this few spots, registration follows the spots themselves, and hides their steps."""
_ENOUGH, _MOST_FROM_ONE = 8.0, 3.0
"""Standard errors beyond their limit, summed over the sightings."""
_LEAST_SHARE = 0.3
"""Of all that changes. Up to a fifth of any scene's changes look like steps."""
_STEADY = 3.5
"""The squared distance after two frames, over that after one: 2 for diffusion, and 4 for steady
motion or a slanted tube in a volume, which a mean of both sides leaves in place."""
_TOGETHER = 0.15
"""The correlation between the steps of neighbouring spots, beyond which tissue carries them."""


def particles_wander(source: Planes, cube: Cube, noise: NoiseModel) -> bool:
    """Judged on the middle of the frames, in time and in space."""
    if cube.axis == "Z":
        return False
    frames, noise = _middle_of(source, cube, noise)
    motion = Motion.of(iter(frames[:, None]), len(frames))
    found = _sightings(_registered(frames, motion), noise)
    if motion.shifts.any() and max((each.spots for each in found), default=0) <= _FEW_SPOTS:
        found = _sightings(frames, noise)
    return _show_wandering(found)


def _middle_of(source: Planes, cube: Cube, noise: NoiseModel) -> tuple[Array, NoiseModel]:
    """Grey frames in about the noise's sd, and their noise. A volume gives its middle slice."""
    chosen = cube.middle(_MOST_FRAMES)
    frames, units = [], None
    for frame in read_frames(source, [[each[len(each) // 2]] for each in chosen]):
        top, left = (max(size - _LARGEST_SIDE, 0) // 4 * 2 for size in frame.shape[1:])
        grey = frame[:, top : top + _LARGEST_SIDE, left : left + _LARGEST_SIDE].mean(axis=0)
        if units is None:
            units = Units.of(grey, noise)
            noise = units.scaled_noise(noise, grey)
        frames.append(units.scaled(grey))
    return np.stack(frames), noise.band(0)


def _registered(frames: Array, motion: Motion) -> Array:
    """The part that every frame shows."""
    top, left = motion.margins
    box = np.s_[0, top : frames.shape[1], left : frames.shape[2]]
    return np.stack([motion.to_canvas(at, each[None])[box] for at, each in enumerate(frames)])


def _sightings(frames: Array, noise: NoiseModel) -> list[Sightings]:
    if not frames.size:
        return []
    level = blurred(frames.mean(axis=0), 1)
    sd = lifted(noise, level).sd(level).astype(np.float32)
    if not sd.min() > 0:
        return []
    # Tiles bound the memory.
    tiles = product(*(_parts(size) for size in level.shape))
    return [each for tile in tiles for each in sightings_in(frames[:, *tile], sd[tile])]


def _parts(size: int) -> list[slice]:
    count = -(-size // _TILE)
    return [slice(size * at // count, size * (at + 1) // count) for at in range(count)]


def _show_wandering(found: Sequence[Sightings]) -> bool:
    others, found = sum(each.others for each in found), [e for e in found if len(e.errors)]
    if not found:
        return False
    errors = np.concatenate([each.errors for each in found])
    one, two = (np.concatenate([_travel(each, lag) for each in found]) for lag in (1, 2))
    return bool(
        np.minimum(errors, _MOST_FROM_ONE).sum() > _ENOUGH
        and len(errors) > _LEAST_SHARE * (len(errors) + others)
        and np.median(two / np.maximum(one, 0.1)) < _STEADY
        and not _move_together(found)
    )


def _travel(sightings: Sightings, lag: int) -> Array:
    """Half of each one's mean squared distance after `lag` frames, less the noise's part."""
    steps = sightings.paths[:, lag:] - sightings.paths[:, :-lag]
    return np.asarray(np.square(steps).mean(axis=(1, 2)) / 2 - 1)


def _move_together(found: Sequence[Sightings]) -> bool:
    """Whether each spot's steps resemble those of the nearest other."""
    likeness = []
    for each in found:
        if len(each.places) > 1:
            steps = np.diff(each.paths, axis=1)
            steps -= steps.mean(axis=1, keepdims=True)  # A flow carries free particles too.
            steps /= np.sqrt(np.square(steps).sum(axis=(1, 2), keepdims=True)) + 1e-30
            distances = np.square(each.places[:, None] - each.places).sum(axis=2).astype(float)
            np.fill_diagonal(distances, np.inf)
            likeness += (steps * steps[distances.argmin(axis=1)]).sum(axis=(1, 2)).tolist()
    if len(likeness) < 8:
        return False
    # The two spots of a pair may both be counted.
    error = np.std(likeness) * math.sqrt(2 / len(likeness))
    return bool(np.mean(likeness) - 2 * error > _TOGETHER)
