"""Which of a file's planes are channels, and which are neighbours in time or depth."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.errors import UsageError
from denoise_cli.images.contents import Contents, Header, Stack, UnsupportedError
from denoise_cli.images.facts import Role

_FEWEST_UNLABELLED = 4
"""A shorter axis with no label is as likely to hold channels as frames."""


def checked_axes(text: str) -> str:
    """`text` in capitals, ending in YX, or in YXC where the last axis holds a plane's channels.

    A letter before YX may be followed by its size, as in TC2YX.
    """
    axes = re.sub(r"[\s=,]", "", text).upper()
    outer, marker, inner = axes.partition("YX")
    repeated = any(outer.count(letter) > 1 for letter in "TZC")
    is_spelt = re.fullmatch(r"([TZCI]([1-9][0-9]{0,8})?)*", outer)
    if not axes or not is_spelt or repeated or inner not in ("", "C", "S"):
        raise UsageError(
            f"axes cannot be {text!r}; use T, Z, C, or I for unrelated planes, "
            "and then YX or YXC, as in TCYX, or with a size, as in TC2YX"
        )
    return axes if marker else f"{axes}YX"


def letters_of(axes: str) -> str:
    return re.sub(r"\d", "", axes)


def stated_stack(axes: str, stored: tuple[int, ...]) -> Stack:
    """How planes that are `stored` in this shape are arranged, by checked `axes`.

    Sizes that are stated rearrange the planes, and then one may be left out.
    """
    named = re.findall(r"([A-Z])(\d*)", axes.partition("YX")[0])
    sizes, count = [int(size or 0) for _, size in named], math.prod(stored)
    fitting = (
        each for each in (stored, tuple(n for n in stored if n > 1)) if len(each) == len(sizes)
    )
    if not any(sizes):
        shape = next(fitting, ())
    else:
        rest = count // math.prod(filter(None, sizes)) if sizes.count(0) == 1 else 0
        shape = tuple(size or rest for size in sizes)
    if math.prod(shape) != count or len(shape) != len(sizes):
        found = " by ".join(str(size) for size in stored if size > 1) or "1"
        raise UnsupportedError(
            f"its planes are {found}, which axes {axes} do not fit; "
            "name each axis, or give all sizes but one, as in TC2YX"
        )
    return Stack(shape, "".join(letter for letter, _ in named))


def with_axes(contents: Contents, axes: str) -> Contents:
    """`contents` as stated. A single picture has no axes to correct, so a folder may hold some."""
    stack = contents.stack
    pictures = [at for at, header in enumerate(contents.headers) if header.role is Role.PICTURE]
    if len(pictures) < 2:
        return contents
    stored = stack.shape if math.prod(stack.shape) == len(pictures) else (len(pictures),)
    stated = replace(stated_stack(axes, stored), thickness=stack.thickness)
    headers = list(contents.headers)
    for place, at in zip(np.ndindex(stated.shape), pictures, strict=True):
        channel = place[stated.axes.index("C")] if "C" in stated.axes else 0
        headers[at] = replace(headers[at], series=0, channel=channel)
    return replace(contents, headers=headers, stack=replace(stack, series=(stated,)))


def _grids(headers: Sequence[Header], stack: Stack) -> Iterator[tuple[Stack, Array]]:
    """Each series' arrangement, and the indices of its pictures in that shape."""
    members: dict[int, list[int]] = {}
    for index, header in enumerate(headers):
        if header.role is Role.PICTURE and not header.nested:
            members.setdefault(header.series, []).append(index)
    for number, own in enumerate(stack.series or [stack]):
        if len(indices := members.get(number, [])) == math.prod(own.shape):
            yield own, np.reshape(indices, own.shape)


@dataclass(frozen=True)
class Cube:
    """Planes of one scene along one axis. Each frame is one plane, or the slices of a volume."""

    frames: Sequence[Sequence[int]]
    axis: str
    has_neighbours: bool
    """Whether `lines_of` runs along the same axis."""
    thickness: float | None

    def middle(self, most: int) -> Sequence[Sequence[int]]:
        return self.frames[max(len(self.frames) - most, 0) // 2 :][:most]


def cubes_of(headers: Sequence[Header], stack: Stack, letter: str) -> list[Cube]:
    """Along the axis T, Z or C, or for Q the longest one with no label."""
    cubes = []
    for own, grid in _grids(headers, stack):
        axis = _longest_axis(own, letter, _FEWEST_UNLABELLED if letter == "Q" else 2)
        if axis is None or own.plays is not None:
            continue
        depth = _longest_axis(own, "Z", 2) if letter in "TQ" else None
        if depth is None or headers[grid.flat[0]].channels > 1:
            grid = np.moveaxis(grid, axis, -1)[..., None]
        else:
            grid = np.moveaxis(grid, (axis, depth), (-2, -1))
        for frames in grid.reshape(-1, *grid.shape[-2:]).tolist():
            distinct = {headers[at] for planes in frames for at in planes}
            if len({replace(header, channel=0) for header in distinct}) == 1:
                thickness = own.thickness if letter == "Z" else None
                cubes.append(Cube(frames, letter, axis == _neighbouring_axis(own), thickness))
    return cubes


def lines_of(headers: Sequence[Header], stack: Stack) -> list[list[int]]:
    """Runs of planes that may show the same thing: along time if there is any, or else depth."""
    lines = []
    for own, grid in _grids(headers, stack):
        if (axis := _neighbouring_axis(own)) is not None:
            lines += np.moveaxis(grid, axis, -1).reshape(-1, own.shape[axis]).tolist()
    return [line for line in lines if len({headers[index] for index in line}) == 1]


def neighbours_are_labelled(stack: Stack, series: int) -> bool:
    """Whether a series' planes are stated to be neighbours in time or depth, not guessed to be."""
    own = stack.series[series] if series < len(stack.series) else stack
    axis = _neighbouring_axis(own)
    return own.plays is not None or (axis is not None and own.axes[axis : axis + 1] in ("T", "Z"))


def _neighbouring_axis(stack: Stack) -> int | None:
    if stack.plays is not None:
        return 0
    for letter, fewest in (("T", 3), ("Z", 2), ("T", 2), ("Q", _FEWEST_UNLABELLED)):
        if (axis := _longest_axis(stack, letter, fewest)) is not None:
            return axis
    return None


def _longest_axis(stack: Stack, letter: str, fewest: int) -> int | None:
    axes = enumerate(zip(stack.axes.ljust(len(stack.shape), "Q"), stack.shape, strict=False))
    sizes = {at: size for at, (own, size) in axes if own == letter and size >= fewest}
    return max(sizes, key=sizes.__getitem__, default=None)
