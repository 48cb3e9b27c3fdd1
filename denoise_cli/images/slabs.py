"""Planes of an array that is stored in deep chunks, with each chunk decoded and coded once."""

import math
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array

_IN_MEMORY = 1 << 22
"""The size of a band of rows, and of a slab that needs no temporary file."""


class Slab:
    """A run of planes that share their chunks. They pass to and from the array in bands of rows."""

    def __init__(self, array: Any, place: tuple[int, ...], planes: range) -> None:
        self._array, self.place, self.planes = array, place, planes
        self._shape = array.shape[len(place) + 1 :]
        self._row_bytes = math.prod(self._shape[1:]) * array.dtype.itemsize
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def load(self) -> None:
        for index, rows in self._bands():
            for plane, samples in zip(self.planes, self._array[index], strict=True):
                self.put(plane, samples, rows.start)

    def store(self) -> None:
        for index, rows in self._bands():
            self._array[index] = np.stack([self.get(plane, rows) for plane in self.planes])

    def put(self, plane: int, samples: Array, top: int = 0) -> None:
        self._seek(plane, top)
        self._file.write(samples.astype(self._array.dtype, copy=False).tobytes())

    def get(self, plane: int, rows: range | None = None) -> Array:
        rows = rows or range(self._shape[0])
        self._seek(plane, rows.start)
        data = self._file.read(len(rows) * self._row_bytes)
        return np.frombuffer(data, self._array.dtype).reshape(-1, *self._shape[1:])

    def _seek(self, plane: int, row: int) -> None:
        self._file.seek(((plane - self.planes.start) * self._shape[0] + row) * self._row_bytes)

    def _bands(self) -> Iterator[tuple[tuple[Any, ...], range]]:
        least = self._array.chunks[len(self.place) + 1] if self._array.chunks else 1
        step = least * max(_IN_MEMORY // (least * self._row_bytes * len(self.planes)), 1)
        for top in range(0, self._shape[0], step):
            rows = range(top, min(top + step, self._shape[0]))
            yield (*self.place, *(slice(r.start, r.stop) for r in (self.planes, rows))), rows


def slab_around(array: Any, place: tuple[int, ...]) -> Slab:
    """An empty slab for the plane at `place`."""
    *outer, at = place
    depth = array.chunks[len(outer)] if array.chunks else 1
    start = at - at % depth
    return Slab(array, tuple(outer), range(start, min(start + depth, array.shape[len(outer)])))
