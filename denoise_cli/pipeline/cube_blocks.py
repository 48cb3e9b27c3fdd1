"""Filter one block of frames with a `CubeFilter`.

A frame is (depth, height, width) in float32, where the depth holds slices or colours. Its noise has
an sd of about 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.cubes import BM4D, LowRank
from denoise_cli.filters.parts.band_rank import BandRank
from denoise_cli.filters.parts.cube_groups import Cubes, filter_volume
from denoise_cli.filters.parts.frame_store import TileStore
from denoise_cli.filters.parts.outliers import with_outliers, with_spike_heights
from denoise_cli.filters.parts.patch_rank import low_rank_part, patch_shape
from denoise_cli.filters.parts.register import Motion
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.field import whole_field
from denoise_cli.noise.model.stabilise import Stabiliser
from denoise_cli.pipeline.apply import Slab, apply_step
from denoise_cli.pipeline.steps import Step

_VOLUME_MARGIN = 8
_LEAST_SD = 0.2
"""Of the typical sd. A curve that nearly touches zero must not make one dark pixel rule a patch."""


@dataclass(frozen=True)
class Frames:
    read: Callable[[], Iterator[Array]]
    """It may be called more than once."""
    count: int
    shape: tuple[int, ...]
    is_volume: bool
    """Whether the depth holds slices, and not colours."""
    noise: NoiseModel
    motion: Motion | None = None
    """If it has been measured already."""


class Block(Protocol):
    def frame(self, number: int) -> Array: ...

    def close(self) -> None: ...


class RepeatsBlock:
    """`low-rank` along time, directions or depth."""

    def __init__(self, filter: LowRank, frames: Frames, workers: Workers) -> None:
        self.motion = Motion.still(frames.count)
        if filter.register:
            self.motion = frames.motion or Motion.of(frames.read(), frames.count)
        shape = (frames.shape[0], *(frames.shape[1:] + self.motion.margins).tolist())
        self._patch = patch_shape(shape[0], filter.patch)
        self._store = TileStore(frames.count, shape, [-(-side // 2) for side in self._patch])
        total, seen = np.zeros(shape), np.zeros(shape[1:], np.float32)
        for number, frame in enumerate(frames.read()):
            canvas = self.motion.to_canvas(number, frame)
            self._store.put_frame(number, canvas)
            is_seen = ~np.isnan(canvas[0])
            np.add(total, canvas, out=total, where=is_seen)
            seen += is_seen
        mean = np.where(seen > 0, total / seen.clip(1), total.sum() / seen.sum() / shape[0])
        self._mean, self._noise = mean.astype(np.float32), frames.noise.louder(filter.strength)
        self._sd, self._slopes = _noise_maps(self._mean, self._noise, frames.is_volume)
        self._still = _filtered_mean(self._mean, seen, self._noise, frames, workers.sharing(0))
        workers.map(self._filter_tile, range(len(self._store.tiles)), reports=True)

    def _filter_tile(self, at: int) -> None:
        box = self._store.tiles[at].whole
        changes = self._store.tile(at)
        changes -= self._mean[box]
        changes /= self._sd[box]
        np.nan_to_num(changes, copy=False)
        slopes = None if self._slopes is None else self._slopes[box]
        result = low_rank_part(changes, self._patch, self._noise, slopes)
        result = with_outliers(changes, with_spike_heights(changes, result))
        result *= self._sd[box]
        result += self._still[box]
        self._store.put_tile(at, result)

    def frame(self, number: int) -> Array:
        return self.motion.from_canvas(number, self._store.frame(number))

    def close(self) -> None:
        self._store.close()


def _noise_maps(mean: Array, noise: NoiseModel, is_volume: bool) -> tuple[Array, Array | None]:
    """Each pixel's sd, and the rise of its variance, as a share, for a rise in level of one sd."""
    from scipy import ndimage

    # A rough map would roughen the components' maps, which are divided by it.
    level = ndimage.gaussian_filter(mean, (0, 1, 1))
    bands = [noise.band(0 if is_volume else at) for at in range(len(mean))]
    field = whole_field(noise.unevenness, mean.shape[1:])

    def sd_at(levels: Array) -> Array:
        sd = np.stack([band.sd(each) for band, each in zip(bands, levels, strict=True)]) * field
        return np.asarray(np.maximum(sd, _LEAST_SD * sd.mean() + 1e-6), np.float32)

    sd = sd_at(level)
    return sd, None if noise.is_additive else np.square(sd_at(level + sd) / sd) - 1


def _filtered_mean(
    mean: Array, seen: Array, noise: NoiseModel, frames: Frames, workers: Workers
) -> Array:
    """The mean over the frames, less the little noise that is left in it."""
    noise = noise.louder(frames.count**-0.5)
    if frames.is_volume and len(mean) > 1:
        slices = Frames(lambda: iter(mean[:, None]), len(mean), (1, *mean.shape[1:]), True, noise)
        block = VolumeBlock(BM4D(), slices, workers)
        result = np.concatenate([block.frame(number) for number in range(len(mean))])
        block.close()
        return result
    sd_factors = np.sqrt(frames.count / seen.clip(1))
    context = Context(noise, Levels(0, 0), workers, sd_factors=sd_factors).spanning(mean)
    return np.asarray(apply_step(Step(BM3D(), guard=True), Slab(mean[None]), context)[0][0])


class VolumeBlock:
    """`bm4d`: the frames are slices, and each colour is a volume of its own."""

    def __init__(self, filter: BM4D, frames: Frames, workers: Workers) -> None:
        self._noise, self._workers = frames.noise, workers
        self._strength, self._cubes = filter.strength, Cubes.for_voxels(filter.thickness or 1)
        self._field = whole_field(frames.noise.unevenness, frames.shape[1:])
        self._store = TileStore(frames.count, frames.shape, (4, _VOLUME_MARGIN, _VOLUME_MARGIN))
        for number, frame in enumerate(frames.read()):
            self._store.put_frame(number, frame)
        workers.map(self._filter_tile, range(len(self._store.tiles)), reports=True)

    def _filter_tile(self, at: int) -> None:
        (colours, *box), tile = self._store.tiles[at].whole, self._store.tile(at)
        field = self._field[*box] if isinstance(self._field, np.ndarray) else None
        for number, colour in enumerate(range(colours.start, colours.stop)):
            volume, noise = tile[:, number], self._noise.band(colour)
            if noise.is_silent or not np.ptp(volume):
                continue
            rows = volume.reshape(1, -1, volume.shape[2])
            stabiliser = Stabiliser(rows, noise, self._workers)
            even = stabiliser.forward(rows).reshape(volume.shape) / np.float32(self._strength)
            result = with_outliers(even, filter_volume(even, self._cubes, noise, field))
            result = stabiliser.inverse(result.reshape(rows.shape) * np.float32(self._strength))
            tile[:, number] = result.reshape(volume.shape)
        self._store.put_tile(at, tile)

    def frame(self, number: int) -> Array:
        return self._store.frame(number)

    def close(self) -> None:
        self._store.close()


class BandsBlock:
    """`low-rank` along the channels of a stack: the frames are the bands of one grey picture."""

    def __init__(self, filter: LowRank, frames: Frames, workers: Workers) -> None:
        self._store = TileStore(frames.count, frames.shape, frames.shape)
        context = Context(replace(frames.noise, field=()), Levels(0, 0), workers)
        found = BandRank.of(lambda: (each[0] for each in frames.read()), context, filter.strength)
        for number, frame in enumerate(frames.read()):
            self._store.put_frame(number, found.denoised(number, frame[0])[None])

    def frame(self, number: int) -> Array:
        return self._store.frame(number)

    def close(self) -> None:
        self._store.close()


def filtered_block(filter: object, axis: str, frames: Frames, workers: Workers) -> Block:
    if isinstance(filter, BM4D):
        return VolumeBlock(filter, frames, workers)
    assert isinstance(filter, LowRank)
    return (BandsBlock if axis == "C" else RepeatsBlock)(filter, frames, workers)
