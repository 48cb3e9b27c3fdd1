"""Classic netCDF (CDF-1, CDF-2 and CDF-5): a header, and then bare big-endian samples."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import UnsupportedError, bytes_left, read_exactly
from denoise_cli.images.formats.hdf5.variables import (
    Attributes,
    Dimension,
    Signal,
    Variable,
    decoded,
)

MAGIC = b"CDF"
_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12


@dataclass(frozen=True)
class _Entry:
    dimensions: list[int]
    attributes: Attributes
    attribute_offsets: dict[str, int]
    dtype: np.dtype[Any]
    start: int


class _Header:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        stream.seek(len(MAGIC))
        if (version := self._integer(1)) not in (1, 2, 5):
            raise UnsupportedError(f"CDF-{version} is not supported; convert it with nccopy -k nc4")
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8
        records = self._count()
        self.records = None if records == 256**self._count_bytes - 1 else records
        """None in a file that was streamed, whose length alone tells."""
        self.dimensions = [(self._name(), self._count()) for _ in self._list(_DIMENSIONS)]
        self.attributes, _ = self._attributes()
        self.entries = {self._name(): self._entry() for _ in self._list(_VARIABLES)}

    def _integer(self, size: int) -> int:
        return int.from_bytes(read_exactly(self._stream, size), "big")

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _padded(self, size: int) -> bytes:
        return read_exactly(self._stream, size + -size % 4)[:size]

    def _name(self) -> str:
        return decoded(self._padded(self._count()))

    def _list(self, tag: int) -> range:
        found, count = self._integer(4), self._count()
        if count and found != tag:
            raise ValueError("its header is out of order")
        return range(count)

    def _type(self) -> np.dtype[Any]:
        if (code := self._integer(4)) not in _TYPES:
            raise ValueError(f"its header has no type {code}")
        return np.dtype(f">{_TYPES[code]}")

    def _attributes(self) -> tuple[Attributes, dict[str, int]]:
        values: dict[str, Any] = {}
        offsets = {}
        for _ in self._list(_ATTRIBUTES):
            name, dtype, count = self._name(), self._type(), self._count()
            offsets[name] = self._stream.tell()
            data = self._padded(count * dtype.itemsize)
            values[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return Attributes(values.get), offsets

    def _entry(self) -> _Entry:
        dimensions = [self._count() for _ in range(self._count())]
        attributes, offsets = self._attributes()
        dtype = self._type()
        self._count()  # Its size, which overflows for a large variable.
        return _Entry(dimensions, attributes, offsets, dtype, self._integer(self._offset_bytes))


class ClassicFile:
    def __init__(self, stream: BinaryIO) -> None:
        stream.seek(0)
        self._stream, self._size = stream, bytes_left(stream)
        self._header = header = _Header(stream)
        recorded = [each for each in header.entries.values() if self._has_records(each)]
        sizes = [self._run_bytes(each) for each in recorded]
        # The records of a lone variable are not padded.
        self._record_bytes = sizes[0] if len(sizes) == 1 else sum(n + -n % 4 for n in sizes)
        self._records = header.records or 0
        if header.records is None and recorded:
            self._records = (self._size - recorded[0].start) // self._record_bytes
        for entry in header.entries.values():
            self._check_whole(entry)
        self.attributes = header.attributes
        self.signals: Sequence[Signal] = ()
        self.variables: Sequence[Variable] = [
            self._variable(name, entry)
            for name, entry in header.entries.items()
            if len(entry.dimensions) > 1 and entry.dtype.kind != "S"
        ]

    def _lengths(self, entry: _Entry) -> list[int]:
        """As the header gives them, with 0 for the axis of records."""
        return [self._header.dimensions[at][1] for at in entry.dimensions]

    def _has_records(self, entry: _Entry) -> bool:
        return self._lengths(entry)[:1] == [0]

    def _run_bytes(self, entry: _Entry) -> int:
        """How much of it lies in one piece: a record's worth, or all."""
        return math.prod(filter(None, self._lengths(entry))) * entry.dtype.itemsize

    def _check_whole(self, entry: _Entry) -> None:
        runs = self._records if self._has_records(entry) else 1
        end = entry.start + (runs - 1) * self._record_bytes + self._run_bytes(entry)
        if runs and end > self._size:
            raise EOFError("it is cut short")

    def _variable(self, name: str, entry: _Entry) -> Variable:
        entries = self._header.entries
        dimensions = [
            Dimension(own, entries[own].attributes if own in entries else Attributes())
            for own in (self._header.dimensions[at][0] for at in entry.dimensions)
        ]
        shape = tuple(length or self._records for length in self._lengths(entry))
        return Variable([name], shape, entry.dtype, entry.attributes, dimensions, is_netcdf=True)

    def _runs(self, variable: Variable, place: tuple[int, ...]) -> list[tuple[int, int]]:
        """The start and size of each piece of a plane."""
        entry = self._header.entries[variable.name]
        strides = [
            math.prod(variable.shape[axis + 1 :]) * entry.dtype.itemsize
            for axis in range(len(variable.shape))
        ]
        size = math.prod(variable.shape[len(place) :]) * entry.dtype.itemsize
        if self._has_records(entry):
            if not place:
                starts = (entry.start + at * self._record_bytes for at in range(self._records))
                return [(start, strides[0]) for start in starts]
            strides[0] = self._record_bytes
        return [(entry.start + sum(a * b for a, b in zip(place, strides, strict=False)), size)]

    def read(self, variable: Variable, place: tuple[int, ...]) -> Array:
        pieces = []
        for start, size in self._runs(variable, place):
            self._stream.seek(start)
            pieces.append(read_exactly(self._stream, size))
        return np.frombuffer(b"".join(pieces), variable.dtype).reshape(variable.shape[len(place) :])

    def editing(self, stream: BinaryIO) -> nullcontext[BinaryIO]:
        return nullcontext(stream)

    def write(
        self, copy: BinaryIO, variable: Variable, outer: tuple[int, ...], planes: Iterator[Array]
    ) -> None:
        for place, plane in zip(np.ndindex(outer), planes, strict=True):
            runs = self._runs(variable, place)
            for (start, _), samples in zip(runs, plane.reshape(len(runs), -1), strict=True):
                copy.seek(start)
                copy.write(samples.tobytes())

    def overwrite_attribute(
        self, copy: BinaryIO, variable: Variable, name: str, values: Array
    ) -> None:
        copy.seek(self._header.entries[variable.name].attribute_offsets[name])
        copy.write(values.tobytes())
