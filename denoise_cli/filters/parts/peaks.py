"""Find bright samples that stand alone, and tell hot pixels from real points of light.

Height alone proves nothing: a star, a Bragg peak and a radar target are as high. But light passes
through optics, and so spills on to the pixels beside it. A hot pixel does not.

Nor does a dot that was drawn, such as a decimal point. But that lies among other things as abrupt
as it is, or takes several channels at once.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context
from denoise_cli.filters.parts.company import has_company, is_grey
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.mosaic import mosaic_of
from denoise_cli.noise.local_means import box
from denoise_cli.noise.model.spectrum import variance_of_means
from denoise_cli.noise.model.tails import SD_PER_MAD

# `benchmarks/defects.py` measures what these trade: hot pixels left, against real peaks lost.
_LEAST_HEIGHT = 7.0
"""In sd, above every neighbour. Noise, even with long tails, stays lower."""
_NARROW = 0.08
"""A spread that a lens rarely gives. Spread is the four nearest pixels' height over the peak's."""
_WIDE = 0.5
"""The spread of a point that the picture resolves."""
_SURE_SPILL = 4.0
"""Standard errors. A peak that spills more is light, however narrow it is."""
_SHARPEST_SHARE = 0.05
"""Of the picture's real points. A hot pixel must have under half the spread of these."""
_UNRESOLVED = 0.04
"""Where they have less spread than this, other real points will have none, and nothing is
proven."""
_LEAST_POINT = 6.0
"""In sd of a 3x3 mean."""
_FEWEST_POINTS = 3
_MOST_IN_COMPANY = 0.6
_IN_OTHERS = 5.0
"""Standard errors of a spill, which is nearly 3 sd of one sample."""
_LARGEST_SIDE = 512
_STRIP_SAMPLES, _MARGIN = 1 << 19, 5
_RING = np.array([step for step in np.ndindex(3, 3) if step != (1, 1)]) - 1
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


@dataclass(frozen=True)
class Peaks:
    """Samples of one plane that stand far above all eight neighbours."""

    rows: Array
    columns: Array
    is_alone: Array
    """Whether each also stands out from the picture's own contrast, within two pixels."""
    spread: Array
    """How much higher its sides are than its corners, over its own height."""

    @property
    def is_narrow(self) -> Array:
        return np.asarray(self.spread < _NARROW)


def sharp_peaks(
    plane: Array, noise: NoiseModel, field: Array | None = None, period: int = 1
) -> Peaks:
    """A radar target is not one, since speckle grows as it does. `plane` may be a mosaic's site."""
    plane = np.asarray(plane, np.result_type(plane.dtype, np.float32))
    least = _LEAST_HEIGHT * float(noise.sd(np.linspace(plane.min(), plane.max(), 5)).min())
    padded = np.pad(plane, 2, "reflect")
    beside = np.maximum(padded[2:-2, 1:-3], padded[1:-3, 2:-2])
    rows, columns = np.nonzero(plane - beside > least)
    own = plane[rows, columns]
    sd = _LEAST_HEIGHT * noise.sd(own) * (1 if field is None else field[rows, columns])
    high = own - np.maximum(padded[rows + 2, columns + 3], padded[rows + 3, columns + 2]) > sd
    rows, columns, own, sd = rows[high], columns[high], own[high], sd[high]
    around = padded[rows[:, None] + np.arange(25) // 5, columns[:, None] + np.arange(25) % 5]
    sides, corners = around[:, [7, 11, 13, 17]], around[:, [6, 8, 16, 18]]
    height = own - np.maximum(sides.max(axis=1), corners.max(axis=1))
    # In a mosaic's site, the eight neighbours lie two pixels away already.
    near = np.hstack([sides, corners]) if period > 1 else np.delete(around, 12, axis=1)
    # Beside the picture's edge, a peak would meet its own reflection.
    is_alone = height > np.ptp(np.where(near == own[:, None], sides[:, :1], near), axis=1)
    spill, is_peak = sides.mean(axis=1) - corners.mean(axis=1), height > sd
    spread = spill[is_peak] / height[is_peak]
    return Peaks(rows[is_peak], columns[is_peak], is_alone[is_peak], spread)


@dataclass(frozen=True)
class Suspects:
    """Samples that look like hot pixels."""

    places: Array
    """(count, 3): the channel, row and column of each."""
    is_proven: Array
    """Whether nothing speaks for it, and it lacks the spread of the picture's real points."""


def suspects_in(planes: Array, context: Context, expects_hits: bool = False) -> Suspects:
    """`planes` is (channels, height, width). A mosaic's sites are judged on the whole mosaic.

    If it `expects_hits`, the picture need have no real points to compare them with.
    """
    places, is_alone = _peaks_of(planes, context)
    if not is_alone.any():
        return Suspects(places[:0], is_alone[:0])
    height, spill, error = _spills(planes, places, context)
    spills = spill > _SURE_SPILL * error
    is_suspect = is_alone & (~spills | (spill < _NARROW * height))
    points = _count_points(planes, places[~spills], context)
    spreads = np.sort(spill[spills] / height[spills].astype(float).clip(1e-30))
    rank = max(int(_SHARPEST_SHARE * points), _FEWEST_POINTS - 1)
    least = min(spreads[rank], _WIDE) if rank < len(spreads) else _WIDE
    is_proven = ~spills & (spill + 2 * error < least / 2 * height)
    is_proven &= (expects_hits or points >= _FEWEST_POINTS) and least > _UNRESOLVED
    # Nothing is drawn on a sensor's mosaic, and its sites make every star abrupt.
    if context.period == 1 and is_proven.any():
        sharp = places[~spills]
        is_proven[~spills] &= ~(
            _are_of_the_picture(
                has_company(planes, sharp, places[is_proven & is_alone]), height[~spills]
            )
            | _is_in_other_channels(planes, sharp, height[~spills], context)
        )
    return Suspects(places[is_suspect], is_proven[is_suspect])


def _are_of_the_picture(in_company: Array, height: Array) -> Array:
    """Hot pixels fall anywhere. If most peaks of some height lie in company, the rest are kin."""
    order = np.argsort(-height)
    peers = np.searchsorted(-height[order], -height / 2, "right").clip(1)
    return np.asarray(
        in_company | (np.cumsum(in_company[order])[peers - 1] > _MOST_IN_COMPANY * peers)
    )


def _is_in_other_channels(planes: Array, places: Array, height: Array, context: Context) -> Array:
    """Whether another channel departs from its surroundings there too. A defect takes only one."""
    found = np.zeros(len(places), bool)
    for step in () if is_grey(planes) else (-1, 1, -2, 2):
        others = places + np.array([step, 0, 0])
        exists = (others[:, 0] >= 0) & (others[:, 0] < len(planes))
        change, _, error = _spills(planes, others[exists], context)
        found[exists] |= np.abs(change) > np.maximum(_IN_OTHERS * error, _NARROW * height[exists])
    return found


def are_points_of_light(planes: Array, context: Context, rate: float) -> bool:
    """Whether the samples that look like impulses, at this `rate`, spill as real points do."""
    top, left = (max(size - _LARGEST_SIDE, 0) // 2 for size in planes.shape[1:])
    planes = planes[:, top : top + _LARGEST_SIDE, left : left + _LARGEST_SIDE].astype(np.float32)
    context = replace(context, noise=replace(context.noise, field=()), sd_factors=None)
    places = _peaks_of(planes, context)[0]
    height, spill, error = _spills(planes, places, context)
    highest = np.argsort(-height)[: round(rate * planes.size / 4)]
    # An impulse seems to spill where another lies beside it, or now and then on texture.
    spilling = np.count_nonzero((spill > _SURE_SPILL * error)[highest])
    return bool(spilling > (0.25 + 4 * rate) * len(highest))


def _peaks_of(planes: Array, context: Context) -> tuple[Array, Array]:
    """The channel, row and column of each sharp peak, and whether it stands alone."""

    def search(part: tuple[int, tuple[slice, slice]]) -> Array:
        channel, (own, wide) = part
        field = context.field(planes.shape[1:], (wide, slice(None)))
        found = sharp_peaks(
            planes[channel, wide], context.noise.band(channel), field, context.period
        )
        rows = found.rows + wide.start
        table = np.column_stack([0 * rows + channel, rows, found.columns, found.is_alone])
        return np.asarray(table[(rows >= own.start) & (rows < own.stop)])

    table = np.vstack(
        context.workers.map(search, list(product(range(len(planes)), _strips(planes))))
    )
    return table[:, :3], table[:, 3] > 0


def _strips(planes: Array) -> list[tuple[slice, slice]]:
    """Runs of rows, each without and with a margin, so that a large picture takes little memory."""
    step = max(_STRIP_SAMPLES // planes.shape[2], 8 * _MARGIN)
    return [
        (slice(top, top + step), slice(max(top - _MARGIN, 0), top + step + _MARGIN))
        for top in range(0, planes.shape[1], step)
    ]


def _spills(planes: Array, places: Array, context: Context) -> tuple[Array, Array, Array]:
    """Each peak's height, the mean height of the four pixels beside it, and that mean's error.

    Heights are above each pixel's own background: the median of eight of its colour around it.
    """
    period, (channels, rows, columns) = context.period, places.T
    if period > 1:
        size = planes.shape[1] * period, planes.shape[2] * period
        planes = mosaic_of(np.moveaxis(planes, 0, -1), size)[None]
        rows, columns = rows * period + channels // period, columns * period + channels % period
        channels = 0 * channels
    steps = np.vstack([(0, 0), _SIDES])[:, None] + np.vstack([(0, 0), _RING * max(period, 2)])
    down, across = (
        _reflected(at[:, None, None] + steps[..., axis], planes.shape[1 + axis], period)
        for axis, at in enumerate((rows, columns))
    )
    values = planes[channels[:, None, None], down, across].astype(float)
    background = np.median(values[..., 1:], axis=2)
    heights = values[..., 0] - background
    deviations = np.abs(values[..., 1:] - background[..., None])
    scatter = SD_PER_MAD * np.median(deviations.reshape(-1, steps[:, 1:, 0].size), axis=1)
    sd = np.zeros(len(places))
    for channel in np.unique(places[:, 0]):
        own = places[:, 0] == channel
        sd[own] = context.noise.band(channel).sd(background[own, 0])
    # The mean of four has half their sd, and the backgrounds add a little.
    return heights[:, 0], heights[:, 1:].mean(axis=1), 0.55 * np.maximum(sd, scatter)


def _reflected(places: Array, size: int, period: int) -> Array:
    """Places beyond the picture, moved back inside by whole cells of the mosaic."""
    inward = 2 * period * (-(-np.maximum(-places, 0) // period))
    inward -= 2 * period * (-(-np.maximum(places - size + 1, 0) // period))
    return np.asarray((places + inward).clip(0, size - 1))


def _count_points(planes: Array, ignored: Array, context: Context) -> int:
    """How many local maxima are clearly picture, once the `ignored` samples are set aside."""
    counts = []
    for own, wide in _strips(planes):
        strip = planes[:, wide].astype(np.float32)
        channels, rows, columns = (ignored - (0, wide.start, 0)).T
        is_inside = (rows >= 0) & (rows < strip.shape[1])
        channels, rows, columns = channels[is_inside], rows[is_inside], columns[is_inside]
        strip[channels, rows, columns] = strip[channels, rows, np.abs(columns - 1) % strip.shape[2]]
        found = _rows_of_points(strip, context) + wide.start
        counts.append(np.count_nonzero((found >= own.start) & (found < own.stop)))
    return int(sum(counts))


def _rows_of_points(planes: Array, context: Context) -> Array:
    smooth = box(np.pad(planes.mean(axis=0), 4, "reflect"))
    wide = sum(smooth[y:, x:][: len(smooth) - 6, : smooth.shape[1] - 6] for y, x in 3 * _RING + 3)
    detail = smooth[3:-3, 3:-3] - wide / len(_RING)
    noise = context.noise.band(0)
    # The sd of a 3x3 mean. That over a mosaic's sites too is less again.
    share = np.sqrt(variance_of_means(noise.spectrum, 3, noise.tilt)) / context.period
    detail /= np.maximum(share * noise.sd(smooth[3:-3, 3:-3]), 1e-6 * context.span)
    rows, columns = np.nonzero(detail[1:-1, 1:-1] > _LEAST_POINT)
    around = detail[rows[:, None] + 1 + _RING[:, 0], columns[:, None] + 1 + _RING[:, 1]]
    return np.asarray(rows[detail[rows + 1, columns + 1] > around.max(axis=1)] + 1)
