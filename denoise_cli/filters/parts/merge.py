"""Average a plane with its neighbours in a stack, where they differ by no more than the noise.

Each neighbour is aligned, and matched in brightness. Its weight at a pixel falls as its difference
from the plane exceeds the noise at any scale, so events and moving things are not averaged away.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context
from denoise_cli.filters.parts.align import aligned, blurred, guide_of
from denoise_cli.noise.local_means import binned
from denoise_cli.noise.model.spectrum import variance_of_means
from denoise_cli.noise.model.stabilise import lifted, sample_of

# benchmarks/stacks.py measures what these trade: gain on still scenes, against events kept.
_SCALES = 4
"""Differences are tested in means of 2, 4, 8 and 16 pixels a side, besides pixel by pixel."""
_NOISE_LIMITS = (2.2, 2.4, 2.6, 3.0)
"""At each scale, the local mean of the squared difference, in variances, that noise can reach."""
_PIXEL_LIMIT = 18.0
"""The same for one pixel: 4.2 sd."""
_STEEPNESS = 0.7
"""Of the weight's fall, for each variance beyond those limits."""
_RELATED = (0.15, 0.4)
"""Mean weights between which a neighbour goes from another picture to the same one."""
_INDEPENDENT = 0.85
"""A difference with this share of the noise that the model predicts shows no fixed pattern."""
_REPEATED = 0.1
"""A difference with less than this share is that of a frame stored twice, which adds nothing."""
_MOST_BLEACHING = 1.5
"""The largest ratio of brightness between neighbours that is corrected."""


def merged(planes: Array, neighbours: Sequence[Array], context: Context) -> tuple[Array, Context]:
    """The weighted mean, and the noise left in `context`. Arrays are (channels, height, width)."""
    distinct = [
        each
        for number, each in enumerate(neighbours)
        if not (number and np.array_equal(each, neighbours[number - 1]))
    ]
    if not distinct or context.noise.is_silent or min(planes.shape[1:]) < 8:
        return planes, context
    merger = Merger(planes, context)
    # A few at a time, so that they are not all held at once.
    for start in range(0, len(distinct), context.workers.jobs):
        some = distinct[start : start + context.workers.jobs]
        for found in context.workers.map(merger.weighed, some):
            merger.add(*found)
    return merger.result()


class Merger:
    """Any thread may weigh a neighbour. They are then added in a fixed order."""

    def __init__(self, planes: Array, context: Context) -> None:
        self.planes, self.context, self.guide = planes, context, guide_of(planes)
        self.field = context.field(planes.shape[1:])
        self._change, self._total = np.zeros_like(planes), np.ones(planes.shape[1:], np.float32)
        self._squares, self._shares = self._total.copy(), list[tuple[float, float]]()
        self.typical_share = 1.0
        """Of the noise's sd, that is left in the `result`."""
        self.noises = [lifted(context.noise.band(at), plane) for at, plane in enumerate(planes)]
        shape, direction = self.noises[0].spectrum, self.noises[0].direction
        self.variances = [variance_of_means(shape, 2 << at, direction) for at in range(_SCALES)]
        self.plain = [context.noise.band(at) for at in range(len(planes))]

    def add(self, difference: Array, weights: Array, share: float) -> None:
        self._change += weights * difference
        self._total += weights
        self._squares += weights * weights
        self._shares.append((share, float(weights.mean())))

    def result(self) -> tuple[Array, Context]:
        context = self.context
        if not any(weight for _, weight in self._shares):
            return self.planes, context
        values, weights = np.transpose(self._shares)
        fixed = max(1 - float(np.average(values, weights=weights)) / _INDEPENDENT, 0)
        left = np.sqrt(fixed + (1 - fixed) * self._squares / self._total**2)
        self.typical_share = typical = float(np.median(sample_of(left)))
        mean, factors = self.planes + self._change / self._total, left / np.float32(typical)
        factors = factors if context.sd_factors is None else factors * context.sd_factors
        after = replace(context, noise=context.noise.louder(typical), sd_factors=factors)
        return mean, after.spanning(mean)

    def weighed(self, neighbour: Array) -> tuple[Array, Array, float]:
        """Its difference from the plane, its weights, and the unshared part of its noise.

        It is NaN where it shows nothing.
        """
        shows = ~np.isnan(neighbour[0])
        if shows.all():
            other, inside = aligned(neighbour, self.guide)
        else:
            other, inside = aligned(np.where(shows, neighbour, self.planes), self.guide, shows)
        _match_brightness(other, self.planes, inside)
        difference = (other - self.planes) * inside
        middle = self.planes + difference / 2
        sd = np.stack([noise.sd(plane) for noise, plane in zip(self.noises, middle, strict=True)])
        sd *= np.float32(math.sqrt(2)) * (1 if self.field is None else self.field)
        difference_in_sd = np.divide(difference, sd, out=np.zeros_like(difference), where=sd > 0)
        weights = self._weights(difference_in_sd) * inside
        some = np.s_[..., ::3, ::3]
        expected = np.stack([n.variance(p[some]) for n, p in zip(self.plain, middle, strict=True)])
        expected *= 2 * (1 if self.field is None else self.field[some] ** 2)
        scale = weights[some] / np.maximum(expected + expected.mean(), 1e-30)
        share = float((scale * difference[some] ** 2).sum() / ((scale * expected).sum() + 1e-30))
        related = np.interp(weights.sum() / max(inside.sum(), 1), _RELATED, (0, 1))
        weights *= np.float32(related * np.interp(share, (_REPEATED, 2 * _REPEATED), (0, 1)))
        return difference, weights, share

    def _weights(self, difference_in_sd: Array) -> Array:
        pixel = np.maximum(np.square(difference_in_sd).max(axis=0) - _PIXEL_LIMIT, 0)
        excesses, means = [], difference_in_sd
        for variance, usual in zip(self.variances, _NOISE_LIMITS, strict=True):
            means = binned(means)
            energy = blurred(np.square(means).mean(axis=0) / np.float32(variance), 1.0)
            excesses.append(np.maximum(energy - usual, 0))
        excess = excesses.pop()
        while excesses:
            excess = _doubled(excess, excesses[-1].shape) + excesses.pop()
        # An event's faint rim goes with it.
        excess = _doubled(blurred(excess + 4 * binned(pixel), 0.6), pixel.shape)
        return np.asarray(1 / (1 + _STEEPNESS * excess) ** 2)


def _match_brightness(other: Array, planes: Array, inside: Array) -> None:
    """Undo bleaching and flicker, in place, by a line through the means of blocks."""
    whole = binned(binned(binned(binned(inside.astype(np.float32))))) == 1
    for theirs, ours in zip(other, planes, strict=True):
        x, y = (
            binned(binned(binned(binned(each))))[whole].astype(float) for each in (theirs, ours)
        )
        if len(x) < 16:
            continue
        gain, offset, weights = 1.0, float(np.median(y - x)), np.ones(len(x))
        for _ in range(4):  # Events are outliers to the line.
            errors = y - gain * x - offset
            weights = 1 / (1 + np.square(errors / (3 * np.median(np.abs(errors)) + 1e-30))) ** 2
            (xx, xy), (_, yy) = np.cov(x, y, aweights=weights)
            slope = math.sqrt(yy / xx) if xx * yy > 0 and xy > 0.8 * math.sqrt(xx * yy) else 1.0
            gain = min(max(slope, 1 / _MOST_BLEACHING), _MOST_BLEACHING)
            offset = float(np.average(y - gain * x, weights=weights))
        theirs *= np.float32(gain)
        theirs += np.float32(offset)


def _doubled(plane: Array, shape: tuple[int, ...]) -> Array:
    return plane.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]]
