"""List the spots in a movie that change by more than noise, and say which of them take steps.

A step darkens one side of a spot and brightens the other, so its change has a steep slope and
little mean. A cell that fires, or an edge that moves, has more mean than slope at every scale.
Over a run of frames, this shows steps far too faint to tell from the noise in any two of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.align import blurred
from denoise_cli.noise.local_means import binned

_CELLS = (1, 2, 4, 8)
"""The sides of the cells that frames are binned into. They suit spots of sd 1 to 10 pixels."""
_SHORT_RUNS = (4, 8)
"""In frames. They follow quick particles, and all the frames together show slow ones."""
_NEAR = 3
"""In cells: how far a spot's change reaches."""
_ROUND, _CLEAR = 0.3, 2.5
"""A spot's weaker curvature: as a share of its stronger one, and against the noise in slopes."""
_CHANGING, _STEEP = 3.5, 0.5
"""At a spot's centre: the standard errors of a change, and a step's variance of slopes over that
of means."""
_CHANGING_ANYWHERE, _STEEP_ANYWHERE = 5.5, 1.3
"""The same where texture hides the spot itself. Any place might then pass, so both are higher."""


@dataclass(frozen=True)
class Sightings:
    """Of one run of frames, at one scale."""

    spots: int
    """How many spots were found, whether they change or not."""
    others: int
    """The places that change, but not by steps."""
    places: Array
    """(count, 2), in cells, of those that take steps."""
    errors: Array
    """By how many standard errors each exceeds the limit for a change."""
    paths: Array
    """(count, frames, 2): what follows each one's place, in the noise's sd."""


def sightings_in(frames: Array, sd: Array) -> Iterator[Sightings]:
    """`frames` is (frames, height, width), registered. `sd` is the noise's at each pixel."""
    sides = [side for side in _CELLS if min(frames.shape[1:]) > 3 * _NEAR * side]
    if not sides:
        return
    still = frames.mean(axis=0)
    changes = (frames - still) / sd
    changes -= changes.mean(axis=(1, 2), keepdims=True)  # bleaching and flicker
    grain = _grain_of(changes)
    for side in sides:
        if side > 1:
            still, changes, grain, sd = map(binned, (still, changes, grain, sd))
        scale = _Scale(still, changes, grain, sd)
        # The finest scale is the slowest to search, and the next one sees quick particles too.
        short = [each for each in _SHORT_RUNS if side > 1 and 2 * each <= len(frames)]
        for length in (*short, len(frames)):
            for start in range(0, len(frames) - length + 1, length):
                yield scale.sightings(slice(start, start + length))


def _grain_of(changes: Array) -> Array:
    """The energy of the finest detail, which noise has and a spot has not."""
    finest = np.diff(np.diff(changes, axis=1), axis=2)
    return np.pad(np.square(finest / _noise_in(finest)), ((0, 0), (0, 1), (0, 1)), "edge")


def _noise_in(series: Array) -> float:
    """The sd of what changes from frame to frame at most places."""
    steps = np.abs(np.diff(series[..., ::3, ::3], axis=0))
    return float(np.median(steps) / 0.954) or float(steps.mean()) or 1.0


class _Scale:
    def __init__(self, still: Array, changes: Array, grain: Array, sd: Array) -> None:
        self.still, self.grain, self.sd = blurred(still, 1), grain, sd
        self.means = np.stack([blurred(each, 1) for each in changes])
        self.slopes = np.stack(np.gradient(self.means, axis=(1, 2)), axis=1)
        # Measured, since a model says little of correlated noise at these scales.
        self.mean_sd, self.slope_sd = _noise_in(self.means), _noise_in(self.slopes)
        self.slopes /= self.slope_sd

    def sightings(self, run: slice) -> Sightings:
        means, slopes = self.means[run], self.slopes[run]
        by_axis = slopes.var(axis=0, ddof=1)
        of_slopes = by_axis.mean(axis=0)
        of_means = _greatest_near(means.var(axis=0, ddof=1), _NEAR) / self.mean_sd**2
        # A burst of photons, or noise beyond its model, raises the grain too.
        grain = np.maximum(blurred(self.grain[run].mean(axis=0), 1.5), 1)
        errors = _standard_errors(of_slopes / grain, 2 * (len(means) - 1))
        inner = np.pad(np.ones(np.subtract(errors.shape, 2 * _NEAR), bool), _NEAR)
        picture = self.still + self.sd * means.mean(axis=0)
        bends = _spots_in(picture, self.sd * (self.slope_sd / len(means) ** 0.5)) * inner
        spots = (bends != 0) & (errors > _CHANGING)
        peaks = inner & (errors > _CHANGING_ANYWHERE) & ~_greatest_near(spots, _NEAR)
        peaks &= of_slopes == _greatest_near(of_slopes, _NEAR)
        steps = spots & (of_slopes > _STEEP * of_means)
        # A thin line that moves is steep too, but only across itself.
        is_free = by_axis.min(axis=0) > _ROUND * of_slopes
        steps |= peaks & is_free & (of_slopes > _STEEP_ANYWHERE * of_means)
        # A dark spot's slopes run against its steps.
        signs = np.where(bends[steps] > 0, -1, 1)
        return Sightings(
            spots=int(np.count_nonzero(bends)),
            others=int(np.count_nonzero((spots | peaks) & ~steps)),
            places=np.argwhere(steps),
            errors=errors[steps] - _CHANGING,
            paths=np.moveaxis(slopes[:, :, steps] * signs, 2, 0),
        )


def _spots_in(picture: Array, sd: Array) -> Array:
    """The curvature at the centre of each round spot, bright or dark, and 0 elsewhere."""
    down, across = np.gradient(picture)
    (yy, xy), xx = np.gradient(down), np.gradient(across, axis=1)
    mean, split = np.abs(yy + xx) / 2, np.sqrt(np.square(yy - xx) / 4 + xy * xy)
    is_round = mean - split > np.maximum(_ROUND * (mean + split), _CLEAR * sd)
    return np.where(is_round & (mean == _greatest_near(mean, 2)), yy + xx, 0)


def _standard_errors(variance: Array, freedom: int) -> Array:
    """How far a sample's variance lies above 1, as a normal deviate (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return np.asarray((np.cbrt(variance) - 1 + spread) / spread**0.5)


def _greatest_near(plane: Array, reach: int) -> Array:
    for _ in range(2):
        padded = np.pad(plane, ((reach, reach), (0, 0)), "edge")
        plane = np.max([padded[at : at + len(plane)] for at in range(2 * reach + 1)], axis=0).T
    return plane
