"""What holds the planes of a stack, and which of them share their noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from denoise_cli.images import Header, Image, Role, Stack
from denoise_cli.images.axes import Cube, cubes_of


class Planes(Protocol):
    """An open file, or anything else that holds planes."""

    @property
    def headers(self) -> Sequence[Header]: ...

    @property
    def stack(self) -> Stack: ...

    def planes(self, indices: Sequence[int]) -> Iterator[Image]: ...


@dataclass(frozen=True)
class Held:
    """Planes that are in memory."""

    images: Sequence[Image]
    headers: Sequence[Header]
    stack: Stack

    @classmethod
    def of(cls, image: Image) -> Self:
        """A picture, as a stack of one."""
        height, width = image.pixels.shape[:2]
        return cls([image], [Header(height, width, image.channels, image.pixels.itemsize)], Stack())

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        return (self.images[index] for index in indices)


@dataclass(frozen=True)
class Wrapper:
    """The base of planes that are made from another source's, and are arranged as those are."""

    source: Planes

    @property
    def headers(self) -> Sequence[Header]:
        return self.source.headers

    @property
    def stack(self) -> Stack:
        return self.source.stack


@dataclass(frozen=True)
class Channel:
    """Planes that share their noise: one channel of one series, at one size."""

    series: int
    channel: int
    planes: tuple[int, ...]
    role: Role = Role.PICTURE


def channels_of(source: Planes) -> list[Channel]:
    groups: dict[Header, list[int]] = {}
    for index, header in enumerate(source.headers):
        if header.role is not Role.MASK:
            groups.setdefault(header, []).append(index)
    return [Channel(h.series, h.channel, tuple(planes), h.role) for h, planes in groups.items()]


def middle_cube(source: Planes, channel: Channel, axes: str, fewest: int) -> Cube | None:
    """One of the channel's cubes, along the first of these `axes` that has `fewest` frames."""
    own = set(channel.planes)
    for axis in axes:
        cubes = [c for c in cubes_of(source.headers, source.stack, axis) if c.frames[0][0] in own]
        if cubes and len(cubes[0].frames) >= fewest:
            return cubes[len(cubes) // 2]
    return None


def spread(items: Sequence[int], most: int) -> list[int]:
    """At most so many, evenly spaced."""
    count = min(most, len(items))
    return [items[int((number + 0.5) * len(items) / count)] for number in range(count)]
