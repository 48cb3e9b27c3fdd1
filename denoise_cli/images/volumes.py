"""Arrays of many axes as planes, for the formats that a library reads as such."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, islice
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.complex_parts import header_of_parts
from denoise_cli.images.contents import (
    Contents,
    Header,
    NoPictureError,
    Stack,
    UnsupportedError,
)
from denoise_cli.images.facts import Facts, Rescale, Role
from denoise_cli.images.image import Image, Metadata, Space

MOST_PLANES = 10_000_000
_MOST_NAMES = 8


@dataclass(frozen=True)
class Volume:
    """One series of a file."""

    stack: Stack
    plane: tuple[int, ...]
    """(height, width), or with colours last."""
    dtype: np.dtype[Any]
    read: Callable[[tuple[int, ...]], Array]
    """The plane at a place on the stack's axes."""
    nodata: float | None = None
    white: int | None = None
    space: Space | None = None
    role: Role = Role.PICTURE
    facts: Facts = field(default_factory=Facts)
    gaps: Callable[[tuple[int, ...], Array], Array] | None = None
    """Where nothing was recorded, by pixel or by sample, from a plane's place and pixels."""
    extras: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        return math.prod(self.stack.shape)

    def headers(self, series: int) -> list[Header]:
        if self.dtype.kind not in "buifc":
            raise UnsupportedError(f"{self.dtype} samples are not supported; save real numbers")
        if self.count > MOST_PLANES:
            raise UnsupportedError(f"it has over {MOST_PLANES:,} planes; split it")
        sizes = self.plane[0], self.plane[1], math.prod(self.plane[2:]), self.dtype.itemsize
        has_nodata = self.nodata is not None or self.gaps is not None
        plain = Header(*sizes, series, role=self.role, has_nodata=has_nodata, facts=self.facts)
        plain = header_of_parts(plain) if self.dtype.kind == "c" else plain
        if "C" not in self.stack.axes:
            return [plain] * self.count
        shape, at = self.stack.shape, self.stack.axes.index("C")
        own = [replace(plain, channel=channel) for channel in range(shape[at])]
        return [each for each in own for _ in range(math.prod(shape[at + 1 :]))] * math.prod(
            shape[:at]
        )

    def image(self, number: int, metadata: Metadata) -> Image:
        place = tuple(map(int, np.unravel_index(number, self.stack.shape or (1,))))
        place = place[: len(self.stack.shape)]
        image = Image.from_array(
            np.array(self.read(place), order="C").reshape(self.plane), metadata
        )
        image = replace(
            image, extras=self.extras, gaps=self.gaps and self.gaps(place, image.pixels)
        )
        return replace(image, nodata=self.nodata, white=self.white, space=self.space or image.space)


def thickness_of(between_slices: Any, between_pixels: Any) -> float | None:
    """`Stack.thickness` from two distances in one unit, if both are stated and believable."""
    with suppress(TypeError, ValueError, ZeroDivisionError):
        ratio = abs(float(between_slices) / float(between_pixels))
        return ratio if 0.01 < ratio < 100 else None
    return None


def contents_of(volumes: Sequence[Volume], metadata: Metadata, *remarks: str) -> Contents:
    if not volumes:
        raise NoPictureError("it holds no picture; leave it out")
    remarks += _what_is_left(volumes)
    volumes = written_volumes(volumes)
    headers = [header for series, volume in enumerate(volumes) for header in volume.headers(series)]
    starts = [0, *accumulate(volume.count for volume in volumes)]

    def decode(indices: Sequence[int]) -> Iterator[Image]:
        for index in indices:
            series = bisect_right(starts, index) - 1
            yield volumes[series].image(index - starts[series], metadata)

    pictures = [volume for volume in volumes if volume.role is not Role.PREVIEW]
    whole = (
        pictures[0].stack if len(pictures) == 1 else Stack((sum(v.count for v in pictures),), "I")
    )
    return Contents(
        headers, decode, replace(whole, series=tuple(v.stack for v in volumes)), remarks
    )


def written_volumes(volumes: Sequence[Volume]) -> Sequence[Volume]:
    """Those whose planes a reader yields, and a writer gets back."""
    return [volume for volume in volumes if volume.role.is_filtered] or volumes


def listed_names(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    more = len(names) - _MOST_NAMES
    listed = ", ".join(names[:_MOST_NAMES])
    return f"{listed} and {more} more" if more > 0 else listed


def _what_is_left(volumes: Sequence[Volume]) -> tuple[str, ...]:
    left = [volume for volume in volumes if not volume.role.is_filtered]
    if len(left) == len(volumes):
        kinds = listed_names([volume.role.value for volume in left])
        return (
            f"it holds {kinds}, not a picture, so it is left as it is (--array all filters it)",
        )
    taken = listed_names([volume.facts.name for volume in volumes if volume.role.is_filtered])
    others = listed_names([f"{volume.facts.name} ({volume.role.value})" for volume in left])
    leaves = f", and leaves {others}" if left else ""
    is_a_choice = len(volumes) > 1 and any(volume.facts.name for volume in volumes)
    return (f"filters {taken}{leaves} (--array chooses)",) if is_a_choice else ()


def rescale_of(slope: Any, intercept: Any) -> Rescale:
    """From a header's two values, either of which may be absent or rubbish."""
    slope, intercept = number_in(slope), number_in(intercept)
    return Rescale(slope or 1.0, intercept or 0.0)


def number_in(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(value) if math.isfinite(float(value)) else None
    return None


def images_for(volume: Volume, planes: Iterator[Image]) -> Iterator[Image]:
    """The next volume's planes, for a writer that keeps the original's header."""
    for image in islice(planes, volume.count):
        if (image.pixels.dtype.name, image.white) != (volume.dtype.name, volume.white):
            raise UnsupportedError("this format keeps its sample type; use --to tiff with --dtype")
        yield image


def planes_for(volume: Volume, planes: Iterator[Image]) -> Iterator[Array]:
    return (image.pixels for image in images_for(volume, planes))


def peeked(planes: Iterator[Image]) -> tuple[Image, Iterator[Image]]:
    first = next(planes)
    return first, chain([first], planes)
