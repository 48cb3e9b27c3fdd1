"""Find impulses from the noise model, and fill them in from their neighbours."""

import math
from dataclasses import replace

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array, to_type
from denoise_cli.errors import ImageError
from denoise_cli.filters.base import Context, Family, Filter, Takes
from denoise_cli.filters.linear import Mean
from denoise_cli.filters.parts.peaks import sharp_peaks, suspects_in
from denoise_cli.filters.parts.strokes import in_strokes
from denoise_cli.filters.parts.tiles import filtered
from denoise_cli.filters.parts.tracks import sharp_marks
from denoise_cli.filters.rank import Median
from denoise_cli.noise.estimating.impulses import impulse_levels
from denoise_cli.noise.model.stabilise import sample_of

_CHANCE_OF_A_FALSE_REGION = 1e-7
_FILL_REACH = 4


class Repair(Filter):
    """Replaces impulses with the smoothest surface through the other pixels, and keeps those.

    Salt and pepper are the samples at black or white, outside regions and strokes that are larger
    than chance allows. An impulse of random value is a sample that is likelier to be one than to be
    the picture, given how well its neighbours predict each other. With no impulses in the noise
    model, only hot pixels change: bright samples that stand alone, far beyond the noise at their
    own brightness, and sharper than a lens can draw. That can take real points too, which `hot-
    pixels` spares.
    """

    name = "repair"
    family = Family.IMPULSE
    use = "Salt and pepper, dead or hot pixels and random impulses."
    source = "Minimum-curvature interpolation (Briggs 1974) behind a likelihood test"
    is_global = True
    bytes_per_sample = 40

    hot: bool = parameter(bool, "Whether to look for rare hot pixels.", default=True)

    def apply(self, tile: Array, context: Context) -> Array:
        noise, result = context.noise, tile
        if context.span == 0:
            return tile
        hit = np.zeros(tile.shape, bool)
        if noise.salt_pepper:
            hit = _salt_and_pepper(tile, context)
            result = _filled(tile, hit, context)
            if not noise.is_silent:  # clipped noise reaches black and white too
                hit &= np.abs(tile - result) > context.sd(result, 2)
                result = np.where(hit, result, tile)
        if noise.impulses:
            result = _without_random_impulses(tile, result, hit, context)
        if self.hot and not (noise.salt_pepper or noise.impulses):
            peaks = sharp_peaks(tile, noise, context.field(tile.shape))
            hit[peaks.rows, peaks.columns] = peaks.is_alone & peaks.is_narrow
            result = _filled(tile, hit, context)
        return result


class HotPixels(Filter):
    """Replaces hot pixels from their neighbours, where something besides their height shows them.

    A suspect is a sample that stands alone, far beyond the noise. It is replaced if the pixels
    beside it show none of the spread that the picture's real points of light have. In a picture of
    very sharp points, such as a diffraction pattern, or of no points at all, most suspects stay. In
    a colour mosaic, the pixels beside it are those of the other colours. A suspect also stays if it
    shows in another channel, or lies among things as abrupt as itself, as a decimal point does.
    """

    name = "hot-pixels"
    family = Family.IMPULSE
    use = "Hot pixels among stars, Bragg peaks or other real points; auto's choice."
    source = "This project"
    takes = Takes.CHANNELS
    is_global = True
    bytes_per_sample = 24

    evidence: bool = parameter(
        bool,
        "If false, every suspect is replaced, and so are sharp clumps and tracks.",
        default=True,
    )
    hits: bool = parameter(
        bool, "Whether hits are expected, so that no real points are needed.", default=False
    )
    search: bool = parameter(bool, "If false, only the known defects are replaced.", default=True)
    at: tuple[float, ...] | None = parameter(
        tuple, "Known defects to replace too, each as channel/row/column.", default=None
    )

    def found(self, planes: Array, context: Context) -> tuple[Array, int]:
        """The channel, row and column of each sample to replace, and how many suspects stay."""
        if len(self.at or ()) % 3:
            raise ImageError("hot-pixels: at needs three numbers for each; give channel/row/column")
        known = np.array(self.at or (), int).reshape(-1, 3)
        if (known >= planes.shape).any():
            raise ImageError("hot-pixels: a place in at lies outside the picture; count from 0")
        if not (self.search and context.span) or context.noise.is_silent:
            return known, 0
        suspects = suspects_in(planes, context, self.hits)
        hot = np.vstack([known, suspects.places[suspects.is_proven | (not self.evidence)]])
        # A mosaic's sites make every star a sharp mark.
        if not self.evidence and context.period == 1:
            for channel, plane in enumerate(planes):
                marks = sharp_marks(plane, replace(context, noise=context.noise.band(channel)))
                hot = np.vstack([hot, np.insert(marks, 0, channel, axis=1)])
        hot = np.unique(hot, axis=0)
        return hot, len(np.unique(np.vstack([hot, suspects.places]), axis=0)) - len(hot)

    def apply(self, tile: Array, context: Context) -> Array:
        return self.apply_without_copy(tile, context)

    def apply_without_copy(self, planes: Array, context: Context) -> Array:
        places, result, (height, width) = (
            self.found(planes, context)[0],
            planes.copy(),
            planes.shape[1:],
        )
        steps = np.arange(-_FILL_REACH, _FILL_REACH + 1)
        for channel in np.unique(places[:, 0]):
            rows, columns = places[places[:, 0] == channel, 1:].T
            down = (rows[:, None, None] + steps[:, None]).clip(0, height - 1)
            across = (columns[:, None, None] + steps).clip(0, width - 1)
            # The surroundings of all the pixels are filled together, one below the other.
            patches = planes[channel, down, across].astype(np.float32).reshape(-1, len(steps))
            hit = np.isin(down * width + across, rows * width + columns).reshape(patches.shape)
            filled = _filled(patches, hit, replace(context, noise=context.noise.band(channel)))
            centres = filled[_FILL_REACH :: len(steps), _FILL_REACH]
            result[channel, rows, columns] = to_type(centres, planes.dtype)
        return result


def _local_mean(values: Array, window: int, context: Context) -> Array:
    return np.asarray(filtered(Mean(window=window), values, context))


def _salt_and_pepper(plane: Array, context: Context) -> Array:
    hit = np.zeros(plane.shape, bool)
    for level in impulse_levels(sample_of(plane), (context.low, context.high)):
        extreme = plane == np.float32(level)
        share = _share_nearby(extreme, context)
        # Saturated regions raise the mean share, but seldom the median.
        rate = min(float(extreme.mean()), float(np.median(sample_of(share))) + 0.04)
        saturated = share * 25 > _too_many(25, min(rate, context.noise.salt_pepper)) - 0.5
        in_regions = extreme & saturated & (_local_mean(extreme, 3, context) > 0.4)
        hit |= extreme & ~(in_regions | in_strokes(extreme, in_regions, rate))
    return hit


def _share_nearby(marked: Array, context: Context) -> Array:
    """The share of 25 samples around each that are marked.

    The border repeats the edge's samples, so that one impulse there looks like a region. So the
    share is at most that of the nearest whole window, or of a run along the edge, such as a frame.
    """
    share = _local_mean(marked, 5, context)
    if min(marked.shape) < 5:
        return share
    most = np.pad(share[2:-2, 2:-2], 2, "edge")
    for turn in range(4):
        run = np.convolve(np.rot90(marked, turn)[0], np.full(25, 1 / 25, np.float32))[12:-12]
        rim = np.rot90(most, turn)[:2]
        np.maximum(rim, run, out=rim)
    np.minimum(share, most, out=share)
    return share


def _too_many(trials: int, rate: float) -> int:
    """The least count of hits that chance all but never reaches."""
    tail = 0.0
    for count in range(trials, 0, -1):
        tail += math.comb(trials, count) * rate**count * (1 - rate) ** (trials - count)
        if tail > _CHANCE_OF_A_FALSE_REGION:
            return count + 1
    return 1


def _filled(plane: Array, hit: Array, context: Context) -> Array:
    from denoise_cli.kernels.fill import fill_from_nearest, relax_toward_smooth

    result = plane.copy()
    if hit.all() or not hit.any():
        return result
    fill_from_nearest(result, hit)
    # Curvature overshoots on noisy neighbours, so noise pulls the surface tighter.
    tension = 1 + 400 * float(context.noise.sd(context.low + context.span / 2)) / context.span
    relax_toward_smooth(result, hit, tension, int(min(8 / (1 - hit.mean()) ** 1.5, 200)))
    return np.clip(result, context.low, context.high, out=result)


def _without_random_impulses(plane: Array, start: Array, known: Array, context: Context) -> Array:
    rate = min(context.noise.impulses, 0.9)
    expected = filtered(Median(window=3 if rate < 0.25 else 5), start, context)
    miss = np.abs(plane - expected)
    typical = 1.2 * filtered(Median(window=5), miss, context)
    for _ in range(4):
        sd = context.sd(expected)
        detail = np.sqrt(np.maximum(typical**2 - 1.3 * sd**2, 0)) + np.float32(context.span / 250)
        # The log odds of a good sample against a value drawn evenly from the whole range. Detail
        # misses its prediction as a Laplacian does, and noise as a Gaussian.
        odds = np.maximum(np.log((1 - rate) / rate * context.span / (2 * (detail + sd))), 1.5)
        hit = known | (miss**2 > (detail * odds) ** 2 + 2.4 * sd**2 * odds)
        result = _filled(plane, hit, context)
        edged = np.pad(result, 1, "edge")
        expected = (edged[:-2, 1:-1] + edged[2:, 1:-1] + edged[1:-1, :-2] + edged[1:-1, 2:]) / 4
        miss, good = np.abs(plane - expected), ~hit
        others = _sum_of_others(good, context)
        typical = 1.3 * _sum_of_others(miss * good, context) / np.maximum(others, 1)
    return result


def _sum_of_others(values: Array, context: Context) -> Array:
    """Over the rest of each 5x5, as far as it lies in the picture."""
    return np.asarray(25 * _local_mean(np.pad(values, 1), 5, context)[1:-1, 1:-1] - values)
