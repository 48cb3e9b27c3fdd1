"""A microscope's scene as OME sees it: axes of time, depth and channel only, with their sizes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Calibration, Stack, read_exactly
from denoise_cli.images.image import Block
from denoise_cli.images.volumes import MOST_PLANES, Volume, thickness_of

SETTINGS = Block("the microscope's settings")
"""Stands for all that a module's `records(opened)` yields, which only an OME-TIFF has room for."""


@dataclass(frozen=True)
class Record:
    """A part of a microscope's file that is not a picture, such as the maker's own XML."""

    name: str
    size: int
    read: Callable[[], str | bytes]

    @classmethod
    def at(cls, name: str, stream: BinaryIO, start: int, size: int) -> Self:
        def read() -> bytes:
            stream.seek(start)
            return read_exactly(stream, size)

        return cls(name, size, read)

    @classmethod
    def of_text(cls, name: str, text: str) -> Self:
        return cls(name, len(text), lambda: text)


@dataclass(frozen=True)
class Acquisition:
    name: str
    sizes: Mapping[str, int]
    """Of the axes in front of the plane's own, by letter."""
    plane: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[dict[str, int]], Array]
    steps: Mapping[str, float] = field(default_factory=dict)
    """X, Y and Z in micrometres, and T in seconds."""
    channels: Sequence[str] = ()
    gaps: Callable[[dict[str, int]], Array] | None = None
    """Where a plane has no tile."""

    def volumes(self) -> Iterator[Volume]:
        """One for each place on any other axis, such as a stage position."""
        own = {
            axis: size for axis, size in self.sizes.items() if axis in ("T", "Z", "C") and size > 1
        }
        others = {axis: size for axis, size in self.sizes.items() if axis not in own}
        if math.prod(self.sizes.values()) > MOST_PLANES:
            raise ValueError("its number of planes is impossible")
        steps = tuple((axis, float(step)) for axis, step in self.steps.items() if step > 0)
        for place in np.ndindex(*others.values()):
            fixed = dict(zip(others, place, strict=True))
            name = " ".join([self.name, *(f"{k}={v}" for k, v in fixed.items() if others[k] > 1)])
            calibration = Calibration(name.strip(), steps, tuple(self.channels))

            def read(at: tuple[int, ...], fixed: dict[str, int] = fixed) -> Array:
                return self.read(fixed | dict(zip(own, at, strict=True)))

            def gaps(at: tuple[int, ...], _: Array, fixed: dict[str, int] = fixed) -> Array:
                assert self.gaps
                return self.gaps(fixed | dict(zip(own, at, strict=True)))

            thickness = thickness_of(self.steps.get("Z"), self.steps.get("X"))
            stack = Stack(tuple(own.values()), "".join(own), None, (), calibration, thickness)
            yield Volume(stack, self.plane, self.dtype, read, gaps=gaps if self.gaps else None)
