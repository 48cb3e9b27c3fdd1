"""What a stack's users check: the mean of what was removed, and the most active pixels' traces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.batch import Source
from denoise_cli.common.samples import Array
from denoise_cli.images import ImageFile
from denoise_cli.images.axes import cubes_of
from denoise_cli.study.report.framing import behind_alpha
from denoise_cli.study.scoring.metrics import masked
from denoise_cli.study.scoring.pairs import is_rescaled, rescaled

_MOST_FRAMES, _FEWEST_FRAMES = 600, 3
_LARGEST_SIDE = 512
_TRACES = 3
_APART = 8
"""In pixels. Nearer traces would show the same cell."""


@dataclass(frozen=True)
class StackSummary:
    frames: range
    mean: Array
    """Of the result."""
    removed: Array
    """The mean over the frames of the input less the result."""
    expected: float
    """Its sd, if all that was removed is noise that differs from frame to frame."""
    traces: dict[tuple[int, int], tuple[Array, Array]]
    """Before and after, by row and column."""


def stack_summary(
    source: Source, output: Source, axes: str | None, arrays: Sequence[str] = ()
) -> StackSummary | None:
    """Of the middle frames of one channel and slice. None unless both files are such stacks."""
    with (
        source.open(axes=axes, arrays=arrays) as noisy,
        output.open(axes=axes, arrays=arrays) as result,
    ):
        lines = [_middle_line(file) for file in (noisy, result)]
        if len(lines[0]) < _FEWEST_FRAMES or len(lines[0]) != len(lines[1]):
            return None
        first = max(len(lines[0]) - _MOST_FRAMES, 0) // 2
        frames = range(first, min(first + _MOST_FRAMES, len(lines[0])))
        header = noisy.headers[lines[0][0]]
        top, left = (max(size - _LARGEST_SIDE, 0) // 2 for size in (header.height, header.width))
        crop = np.s_[top : top + _LARGEST_SIDE, left : left + _LARGEST_SIDE]

        def pairs() -> Iterator[list[Array]]:
            own = (line[frames.start : frames.stop] for line in lines)
            for before, after in zip(*map(ImageFile.planes, (noisy, result), own), strict=True):
                old, new = (masked(each.colour[crop], each.nodata) for each in (before, after))
                if is_rescaled(after, before):
                    new = rescaled(new, after.limits, before.limits)
                framed = replace(before, pixels=before.pixels[crop], nodata=None)
                old, new = behind_alpha(old, framed), behind_alpha(new, framed)
                yield [np.atleast_3d(each).mean(axis=2, dtype=float) for each in (old, new)]

        means = sum(np.array([new, new**2, old - new, (old - new) ** 2]) for old, new in pairs())
        mean, square, removed, removed_square = np.divide(means, len(frames))
        places = _most_active(np.nan_to_num(square - mean**2))
        traces = np.array([[each[*np.transpose(places)] for each in pair] for pair in pairs()]).T
    expected = float(np.sqrt(np.nan_to_num(removed_square).mean() / len(frames)))
    named = {(y + top, x + left): (a, b) for (y, x), (a, b) in zip(places, traces, strict=True)}
    return StackSummary(frames, mean, removed, expected, named)


def _middle_line(file: ImageFile) -> list[int]:
    for axis in "TQZ":
        if cubes := cubes_of(file.headers, file.stack, axis):
            return [planes[len(planes) // 2] for planes in cubes[len(cubes) // 2].frames]
    return []


def _most_active(variance: Array) -> list[tuple[int, int]]:
    places = []
    for _ in range(_TRACES):
        row, column = map(int, np.unravel_index(variance.argmax(), variance.shape))
        places.append((row, column))
        variance[
            max(row - _APART, 0) : row + _APART, max(column - _APART, 0) : column + _APART
        ] = -1
    return places
