"""Which of a file's planes are channels, and which are neighbours in time or depth."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.errors import UsageError
from denoise_cli.images.contents import Contents, Header, Role, Stack, UnsupportedError

LETTERS = "TZCIYXS"
_FEWEST_UNLABELLED = 4
"""A shorter axis with no label is as likely to hold channels as frames."""


def checked_axes(text: str) -> str:
    """`text` in capitals, ending in YX, or in YXC where the last axis holds a plane's channels."""
    axes = text.strip().upper()
    outer, marker, inner = axes.partition("YX")
    repeated = any(outer.count(letter) > 1 for letter in "TZC")
    if not axes or set(outer) - set("TZCI") or repeated or inner not in ("", "C", "S"):
        raise UsageError(
            f"axes cannot be {text!r}; use T, Z, C, or I for unrelated planes, "
            "and then YX or YXC, as in TCYX"
        )
    return axes if marker else f"{axes}YX"


def with_axes(contents: Contents, axes: str) -> Contents:
    """`contents` as stated. A single picture has no axes to correct, so a folder may hold some."""
    outer, stack = axes.partition("YX")[0], contents.stack
    pictures = [at for at, header in enumerate(contents.headers) if header.role is Role.PICTURE]
    if len(pictures) < 2:
        return contents
    shape = stack.shape
    if len(shape) != len(outer):
        shape = tuple(size for size in shape if size > 1)
    if len(shape) != len(outer) or math.prod(shape) != len(pictures):
        found = " by ".join(map(str, shape))
        raise UnsupportedError(
            f"its planes are {found}, which axes {axes} do not fit; name each axis"
        )
    headers = list(contents.headers)
    for place, at in zip(np.ndindex(shape), pictures, strict=True):
        channel = place[outer.index("C")] if "C" in outer else 0
        headers[at] = replace(headers[at], series=0, channel=channel)
    return replace(contents, headers=headers, stack=replace(stack, series=(Stack(shape, outer),)))


def lines_of(headers: Sequence[Header], stack: Stack) -> list[list[int]]:
    """Runs of planes that may show the same thing: along time if there is any, or else depth."""
    members: dict[int, list[int]] = {}
    for index, header in enumerate(headers):
        if header.role is Role.PICTURE and not header.nested:
            members.setdefault(header.series, []).append(index)
    lines = []
    for number, own in enumerate(stack.series or [stack]):
        indices, axis = members.get(number, []), _neighbouring_axis(own)
        if axis is not None and len(indices) == math.prod(own.shape):
            grid = np.moveaxis(np.reshape(indices, own.shape), axis, -1)
            lines += grid.reshape(-1, own.shape[axis]).tolist()
    return [line for line in lines if len({headers[index] for index in line}) == 1]


def neighbours_are_labelled(stack: Stack, series: int) -> bool:
    """Whether a series' planes are stated to be neighbours in time or depth, not guessed to be."""
    own = stack.series[series] if series < len(stack.series) else stack
    axis = _neighbouring_axis(own)
    return own.plays is not None or (axis is not None and own.axes[axis : axis + 1] in ("T", "Z"))


def _neighbouring_axis(stack: Stack) -> int | None:
    if stack.plays is not None:
        return 0
    axes = list(enumerate(zip(stack.axes.ljust(len(stack.shape), "Q"), stack.shape, strict=False)))
    for letter, fewest in (("T", 3), ("Z", 2), ("T", 2), ("Q", _FEWEST_UNLABELLED)):
        if sizes := {at: size for at, (own, size) in axes if own == letter and size >= fewest}:
            return max(sizes, key=sizes.__getitem__)
    return None
