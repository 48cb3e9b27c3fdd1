"""The skeleton of a patch method: match groups, estimate each, and average what overlaps.

Blocks of reference patches run on any thread, but their sums are added in a fixed order. So there
are no seams, no patch is computed twice, and the result does not depend on the number of threads.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.parts import windows
from denoise_cli.kernels import LANES

SIDE = 8
_BLOCK = 128
_PATCH_MEAN = np.append(np.full(SIDE, 1 / SIDE), 0)
_OUTSIDE = 1e13
"""The guide beyond the image: so far from every patch that nothing matches there."""


@dataclass(frozen=True)
class Search:
    step: int
    """Pixels between reference patches."""
    radius: int
    group: int


@dataclass(frozen=True)
class Groups:
    """One channel of one block, as the estimating kernels take it. Images are flat."""

    channel: int
    inputs: tuple[Array, Array, int, Array, Array, Array]
    """The noisy image, the pilot and their stride; each group's matches, count and loudness."""
    outputs: tuple[Array, Array, Array]
    """The window, and the totals and weights to add to."""


def lane_matrices(matrix: Array) -> Array:
    """An 8x8 matrix laid out for `kernels.patches.transform_patch`."""
    down = np.repeat(matrix.reshape(4, 2, SIDE).swapaxes(1, 2), SIDE, axis=2)
    return np.concatenate([down.ravel(), np.tile(matrix.T, 2).ravel()]).astype(np.float32)


def filter_groups(
    noisy: Array,
    pilot: Array,
    guide: Array,
    unit: float,
    search: Search,
    estimate: Callable[[Groups], None],
    taper: Array,
    workers: Workers,
    field: Array | None = None,
) -> Array:
    """Filter `noisy`, (channels, height, width) and at least 8x8, with groups matched on `guide`.

    `unit` is about the size of the noise in `guide`, and `field` each pixel's factor on its sd.
    """
    from denoise_cli.kernels.matching import match_patches

    # Sideways, the search rounds up by half a vector; a patch more lets every weight be spread.
    margin = search.radius + LANES // 2 + SIDE
    window = np.outer(taper, taper).astype(np.float32).ravel()
    spread = np.append(0, taper)
    sums = _OrderedSums(noisy.shape)
    blocks = list(product(*(_reference_runs(size, search.step) for size in noisy.shape[1:])))

    def run_block(index: int) -> None:
        rows, columns = blocks[index]
        top, left = int(rows[0]) - margin, int(columns[0]) - margin
        shape = rows[-1] - top + SIDE + margin, columns[-1] - left + SIDE + margin
        inside, placed = _overlap(noisy.shape[1:], top, left, shape)

        def cut(planes: Array, outside: float) -> Array:
            block = np.full((len(planes), *shape), outside, np.float32)
            block[placed] = planes[inside]
            return block

        matches = np.empty((len(rows) * len(columns), search.group), np.int32)
        counts = np.empty(len(matches), np.int64)
        likeness = cut(guide, _OUTSIDE * unit) / np.float32(unit)
        match_patches(likeness, rows - top, columns - left, search.radius, matches, counts)
        loudness = np.ones(len(matches), np.float32)
        if field is not None:
            # The reference patch's mean variance, since a map may have steps.
            variances = cut(field[None], 0)[0] ** 2
            means = windows.separable(variances, _PATCH_MEAN, _PATCH_MEAN)
            loudness[:] = means[np.ix_(rows - top, columns - left)].ravel()
        samples = cut(noisy, 0)
        guesses = samples if pilot is noisy else cut(pilot, 0)
        totals, weights = np.zeros((2, *samples.shape), np.float32)
        for channel, (total, weight) in enumerate(zip(totals, weights, strict=True)):
            images = samples[channel].ravel(), guesses[channel].ravel()
            inputs = (*images, int(shape[1]), matches, counts, loudness)
            estimate(Groups(channel, inputs, (window, total.ravel(), weight.ravel())))
            # Kernels leave each weight at its patch's corner, so it is spread here.
            weight[SIDE:, SIDE:] = windows.separable(weight, spread, spread)
        sums.add(index, inside, totals[placed], weights[placed])

    workers.map(run_block, range(len(blocks)), reports=True)
    sums.totals /= sums.weights
    return sums.totals


def _reference_runs(length: int, step: int) -> list[Array]:
    """The corners of reference patches along one axis, in runs short enough to share out."""
    corners = np.unique(np.append(np.arange(0, length - SIDE, step), length - SIDE))
    return np.array_split(corners, -(-length // (_BLOCK if length <= 4 * _BLOCK else 2 * _BLOCK)))


Region = tuple[slice, slice, slice]


def _overlap(
    image: tuple[int, ...], top: int, left: int, shape: tuple[int, int]
) -> tuple[Region, Region]:
    """What a block shares with the image, in the image's coordinates and in the block's."""
    rows = slice(max(top, 0), min(top + shape[0], image[0]))
    columns = slice(max(left, 0), min(left + shape[1], image[1]))
    own_rows = slice(rows.start - top, rows.stop - top)
    own_columns = slice(columns.start - left, columns.stop - left)
    return (slice(None), rows, columns), (slice(None), own_rows, own_columns)


class _OrderedSums:
    """Adds blocks in the order of their numbers, whichever finishes first."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.totals, self.weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._waiting: dict[int, tuple[Region, Array, Array]] = {}
        self._next = 0
        self._lock = threading.Lock()

    def add(self, index: int, region: Region, totals: Array, weights: Array) -> None:
        with self._lock:
            self._waiting[index] = region, totals, weights
            while self._next in self._waiting:
                region, totals, weights = self._waiting.pop(self._next)
                self.totals[region] += totals
                self.weights[region] += weights
                self._next += 1
