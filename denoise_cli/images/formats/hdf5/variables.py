"""A file's arrays, described alike whether HDF5 or classic netCDF stores them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Protocol

import numpy as np

from denoise_cli.common.samples import Array


@dataclass(frozen=True)
class Attributes:
    get: Callable[[str], Any] = lambda _: None
    """An attribute's value by name, or None."""

    def __contains__(self, name: str) -> bool:
        return bool(self.values(name).size)

    def values(self, name: str) -> Array:
        value = self.get(name)
        return np.empty(0) if value is None else np.ravel(value)

    def texts(self, name: str) -> list[str]:
        return [decoded(each).strip("\0 ") for each in self.values(name).tolist()]

    def text(self, name: str) -> str:
        return " ".join(self.texts(name))


def decoded(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Dimension:
    name: str = ""
    attributes: Attributes = Attributes()
    """Those of its coordinate variable."""


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of two axes or more, or a link to something that may be one."""

    names: Sequence[str]
    """Every path that leads to it, with no leading slash. Messages give the first."""
    shape: tuple[int, ...] = ()
    """Empty if it lies behind a link to another file."""
    dtype: np.dtype[Any] = field(default=np.dtype("V"))
    attributes: Attributes = Attributes()
    dimensions: Sequence[Dimension] = ()
    is_netcdf: bool = False
    is_enum: bool = False
    unwritten: float | None = None
    """What HDF5 gives for a sample that was never written, if that is not 0."""
    obstacle: str = ""
    """Why it cannot be filtered, and the fix."""

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Signal:
    """What a NeXus file names as its data."""

    name: str
    variable: Variable | None
    """None for what cannot be a picture, such as a spectrum."""
    is_default: bool = False


class Container(Protocol):
    """An open file. The methods that write do so in a copy of its bytes."""

    attributes: Attributes
    variables: Sequence[Variable]
    signals: Sequence[Signal]

    def read(self, variable: Variable, place: tuple[int, ...]) -> Array: ...

    def write(
        self, copy: Any, variable: Variable, outer: tuple[int, ...], planes: Iterator[Array]
    ) -> None: ...

    def overwrite_attribute(
        self, copy: Any, variable: Variable, name: str, values: Array
    ) -> None: ...

    def editing(self, stream: BinaryIO) -> AbstractContextManager[Any]:
        """A context that gives the `copy` whose bytes are in `stream`."""
