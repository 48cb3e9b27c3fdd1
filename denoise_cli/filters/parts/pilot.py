"""What BM3D removes from a stabilised picture, as a hint for the U-Net.

It averages similar patches, which a small network cannot, and helps most on repeated texture and
beside strong edges. It is made before the network's tiles, so where those fall does not change it.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.base import Context, Levels
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.parts.colour import to_opponent
from denoise_cli.filters.parts.regions import Region, inside, whole_of, widened
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.local_means import binned
from denoise_cli.noise.model.spectrum import KNOTS, amplitude_at, mean_power, normalised

_LARGEST_PIECE = 1100
"""In pixels. It bounds BM3D's memory."""
_GRID = 20
"""Pieces start on the quick search's grid of patches, in chroma's coarser scale too."""
_MARGIN = 50
"""In samples: two stages, each of which reaches a patch and twice the quick search's radius."""


def amplitudes(noise: NoiseModel, channels: int) -> tuple[tuple[float, ...], ...]:
    """The spectrum of each opponent colour; none if the noise is white."""
    return noise.spectrum if len(noise.spectrum) == channels else noise.band(0).spectrum * channels


def pieces(shape: Sequence[int], channels: int) -> Iterator[tuple[Region, Region]]:
    """Each piece of a picture, and the wider region that its pilot is made from."""
    margin = -(-_MARGIN * (2 if channels == 3 else 1) // _GRID) * _GRID

    def spans(length: int) -> list[tuple[slice, slice]]:
        count = -(-length // _LARGEST_PIECE)
        starts = [length * index // count // _GRID * _GRID for index in range(count)]
        return [
            (slice(start, stop), slice(max(start - margin, 0), min(stop + margin, length)))
            for start, stop in pairwise([*starts, length])
        ]

    for (rows, wide_rows), (columns, wide_columns) in product(*map(spans, shape)):
        yield (rows, columns), (wide_rows, wide_columns)


class Pilot:
    """Of one grey or colour picture, in sd and in half floats. Only `noise`'s spectrum is used."""

    def __init__(self, shape: Sequence[int], noise: NoiseModel, effort: str) -> None:
        channels, height, width = shape
        self.effort, self._noise = effort, noise
        self._luminance = np.empty((1, height, width), np.float16)
        self._chroma = np.empty((channels - 1, -(-height // 2), -(-width // 2)), np.float16)

    @classmethod
    def of(cls, stabilised: Array, noise: NoiseModel, field: Array | None, effort: str) -> "Pilot":
        """In one piece, on one thread."""
        pilot, whole = cls(stabilised.shape, noise, effort), whole_of(stabilised)
        with Workers(1) as alone:
            pilot.fill(whole, whole, stabilised, field, alone)
        return pilot

    def fill(
        self, own: Region, wide: Region, stabilised: Array, field: Array | None, workers: Workers
    ) -> None:
        """`stabilised` and `field` are of the `wide` region."""
        rows = amplitudes(self._noise, len(stabilised))
        noise = NoiseModel(1, spectrum=rows[:1], direction=self._noise.tilt)
        near = widened(own, _MARGIN, wide)
        at = inside(near, wide)
        luminance = stabilised[:, *at].sum(axis=0, keepdims=True) / len(stabilised) ** 0.5
        share = 0.5 if len(self._chroma) else 1
        removed = self._removed(
            luminance, noise, None if field is None else field[at], 1, workers.sharing(share)
        )
        self._luminance[:, *own] = removed[:, *inside(own, near)]
        if not len(self._chroma):
            return
        # Chroma is at half size, which doubles each frequency, and averages four samples.
        halved = [
            amplitude_at(row, 0 * KNOTS, KNOTS / 2) / 2 for row in rows or np.ones((3, len(KNOTS)))
        ]
        noise = NoiseModel(float(np.mean([*map(mean_power, halved)])), spectrum=normalised(halved))
        field = None if field is None else binned(field)
        removed = self._removed(binned(stabilised), noise, field, 2, workers.sharing(0.375))
        self._chroma[:, *_halved(own)] = to_opponent(removed)[1:, *_halved(inside(own, wide))]

    def _removed(
        self, planes: Array, noise: NoiseModel, field: Array | None, scales: int, workers: Workers
    ) -> Array:
        context = Context(noise, Levels(0, 1), workers, sd_factors=field).spanning(planes)
        removed: Array = planes - BM3D(effort=self.effort, scales=scales).apply(planes, context)
        return removed if field is None else np.divide(removed, field, out=removed)

    def bands(self, region: Region, shape: Sequence[int]) -> Array:
        """Each opponent colour in a `region` with an even corner, mirrored out to `shape`."""
        height, width = shape
        bands = np.empty((1 + len(self._chroma), height, width), np.float32)
        bands[:1] = _grown(self._luminance[:, *region], height, width)
        if len(self._chroma):
            chroma = _grown(self._chroma[:, *_halved(region)], height // 2, width // 2)
            _double(chroma.astype(np.float32), bands[1:])
        return bands


def _halved(region: Region) -> Region:
    rows, columns = (slice(each.start // 2, -(-each.stop // 2)) for each in region)
    return rows, columns


def _grown(planes: Array, height: int, width: int) -> Array:
    extra = (0, 0), (0, height - planes.shape[1]), (0, width - planes.shape[2])
    return np.pad(planes, extra, "symmetric") if np.any(extra) else planes


def _double(planes: Array, out: Array) -> None:
    """Bilinear."""
    planes = np.pad(planes / np.float32(16), ((0, 0), (1, 1), (1, 1)), "edge")
    wide, own = np.empty((*planes.shape[:2], out.shape[2]), np.float32), 3 * planes[..., 1:-1]
    np.add(own, planes[..., :-2], out=wide[..., ::2])
    np.add(own, planes[..., 2:], out=wide[..., 1::2])
    own = 3 * wide[:, 1:-1]
    np.add(own, wide[:, :-2], out=out[:, ::2])
    np.add(own, wide[:, 2:], out=out[:, 1::2])
