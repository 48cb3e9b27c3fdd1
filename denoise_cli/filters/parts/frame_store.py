"""A block of frames that is written frame by frame, changed tile by tile, and read frame by frame.

Beyond a few megabytes it lies in a temporary file, so memory does not grow with the block.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from tempfile import SpooledTemporaryFile

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import UnsupportedError

_TILE_SAMPLES = 1 << 20
_IN_MEMORY = 1 << 23
"""Bytes."""

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Tile:
    whole: Box
    """In a frame, with its margins."""
    own: Box
    """In a frame, without them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.stop - each.start for each in self.whole)

    @property
    def own_within(self) -> Box:
        pairs = zip(self.own, self.whole, strict=True)
        return tuple(slice(own.start - whole.start, own.stop - whole.start) for own, whole in pairs)


def tiles_of(frames: int, shape: Sequence[int], margins: Sequence[int]) -> list[Tile]:
    """Tiles that start at multiples of their margins. They never depend on `-j`."""
    sides = list(shape)

    def can_shrink(axis: int) -> bool:
        return sides[axis] > 6 * margins[axis]

    while frames * math.prod(sides) > _TILE_SAMPLES and (axes := [*filter(can_shrink, range(3))]):
        axis = max(axes, key=lambda axis: sides[axis] / margins[axis])
        sides[axis] = -(-sides[axis] // (2 * margins[axis])) * margins[axis]
    spans = [
        [
            (
                slice(max(at - margin, 0), min(at + side + margin, size)),
                slice(at, min(at + side, size)),
            )
            for at in range(0, size, side)
        ]
        for size, side, margin in zip(shape, sides, margins, strict=True)
    ]
    return [Tile(*zip(*each, strict=True)) for each in product(*spans)]


class TileStore:
    """Frames are (depth, height, width) in float32. Tiles may be used from several threads."""

    def __init__(self, frames: int, shape: Sequence[int], margins: Sequence[int]) -> None:
        self.frames, self.shape, self.tiles = frames, tuple(shape), tiles_of(frames, shape, margins)
        self._sizes = [4 * math.prod(tile.shape) for tile in self.tiles]
        self._starts = [0, *accumulate(frames * size for size in self._sizes)]
        self._file, self._lock = SpooledTemporaryFile(_IN_MEMORY), threading.Lock()  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def put_frame(self, number: int, frame: Array) -> None:
        for at, tile in enumerate(self.tiles):
            self._write(self._starts[at] + number * self._sizes[at], frame[tile.whole])

    def frame(self, number: int) -> Array:
        frame = np.empty(self.shape, np.float32)
        for at, tile in enumerate(self.tiles):
            part = self._read(self._starts[at] + number * self._sizes[at], tile.shape)
            frame[tile.own] = part[tile.own_within]
        return frame

    def tile(self, at: int) -> Array:
        return self._read(self._starts[at], (self.frames, *self.tiles[at].shape))

    def put_tile(self, at: int, values: Array) -> None:
        self._write(self._starts[at], values)

    def _read(self, start: int, shape: tuple[int, ...]) -> Array:
        values = np.empty(shape, np.float32)
        with self._lock:
            self._file.seek(start)
            self._file.readinto(values.data.cast("B"))
        return values

    def _write(self, start: int, values: Array) -> None:
        data = np.ascontiguousarray(values, np.float32).data.cast("B")
        try:
            with self._lock:
                if self._starts[-1] > _IN_MEMORY:
                    self._file.rollover()
                self._file.seek(start)
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            raise UnsupportedError(
                f"no room for {self._starts[-1] / 1e6:,.0f} MB of temporary files "
                f"({error.strerror}); free some space, or set TMPDIR"
            ) from None
