"""Colour mosaics: find one's period, and take its sites apart and together again.

A site is one place in the repeating cell: Bayer has 4, quad-Bayer 16 and X-Trans 36.
"""

import math
from itertools import product

import numpy as np

from denoise_cli.common.samples import Array, missing_samples
from denoise_cli.noise.estimating.blocks import WINDOW, filled
from denoise_cli.noise.local_means import box

NAMES = {2: "Bayer", 4: "quad-Bayer", 6: "X-Trans"}
"""The periods that are looked for. A period of 1 stands for no mosaic."""
_COMMON_PERIOD = math.lcm(*NAMES)
_SIDE = 3 * _COMMON_PERIOD
"""Of the windows that are searched."""
_WINDOWS = 7
"""Across and down."""
_PEAK = 12.0
"""How many times the power beside it a frequency must hold. Without a mosaic it is about 0.7."""
_CHANCE = 1e-6
"""Of a false peak at one frequency."""


def mosaic_period(plane: Array, nodata: float | None = None) -> int:
    """The period with which most of a grey plane repeats, both across and down; 1 for none."""
    if np.atleast_3d(plane).shape[2] > 1 or min(plane.shape[:2]) < WINDOW:
        return 1
    windows = _varied_windows(plane.reshape(plane.shape[:2]), nodata)
    if not len(windows) or len(np.unique(windows[:8])) <= 2:  # Two levels are a dither.
        return 1
    side = windows.shape[1]
    taper = np.hanning(side + 1)[:-1]
    windows = windows / np.abs(windows).max()

    def power_at(down: int, across: int) -> Array:
        """At this many cycles a window from each frequency that a mosaic can have."""
        cycles = np.arange(0, side, side // _COMMON_PERIOD)[:, None] + [[[down]], [[across]]]
        rows, columns = taper * np.exp(-2j * np.pi * cycles * np.arange(side) / side)
        return np.asarray(np.abs(rows @ (windows @ columns.T)) ** 2)

    # Edges put their power along lines through the origin, so the louder direction is the measure.
    beside = np.maximum(power_at(0, 2) + power_at(0, -2), power_at(2, 0) + power_at(-2, 0))
    # In a small picture the windows overlap, so their median is less sure. One window's ratio
    # exceeds r with a chance of about (2 / r)**2, and half of the independent ones must.
    independent = min(math.prod(2 * size // side - 1 for size in plane.shape[:2]), len(windows))
    by_chance = 2 * (2**independent / _CHANCE) ** (0.5 / -(-independent // 2))
    is_peak = np.median(2 * power_at(0, 0) / (beside + 1e-24), axis=0) > max(_PEAK, by_chance)
    for period in sorted(NAMES, reverse=True):
        peaks = is_peak[:: _COMMON_PERIOD // period, :: _COMMON_PERIOD // period].copy()
        peaks[0, 0] = False
        if period > 2:
            peaks[:: period // 2, :: period // 2] = False  # Bayer's own frequencies
        # Lines of one direction are stripes. A mosaic makes a chequerboard, or lines of both.
        if peaks[1:, 1:].any() or (peaks[0].any() and peaks[:, 0].any()):
            return period
    return 1


def _varied_windows(plane: Array, nodata: float | None) -> Array:
    side = _SIDE if min(plane.shape) >= 3 * _SIDE else 24
    starts = (np.unique(np.linspace(0, size - side, _WINDOWS).astype(int)) for size in plane.shape)
    windows = np.stack([plane[y : y + side, x : x + side] for y, x in product(*starts)])
    missing, windows = missing_samples(windows, nodata), windows.astype(float)
    if missing is not None:
        windows[missing] = np.nan
    steps = np.abs(windows[:, 1:, 1:] - windows[:, :-1, 1:]) > 0
    return filled(windows[steps.mean(axis=(1, 2)) > 0.25, None])[:, 0]


def site_planes(plane: Array, period: int) -> list[Array]:
    return [plane[row::period, column::period] for row, column in np.ndindex(period, period)]


def uncoloured(windows: Array, period: int) -> Array:
    """Each site brought to the local mean of all. One site alone is aliased, like noise."""
    sites = np.stack([np.moveaxis(sites_of(each[0], period), -1, 0) for each in windows])
    means = box(box(np.pad(filled(sites), ((0, 0), (0, 0), (2, 2), (2, 2)), "reflect")))
    grey = sites - means + means.mean(axis=1, keepdims=True)
    return np.stack([mosaic_of(each, (WINDOW, WINDOW))[None] for each in np.moveaxis(grey, 1, -1)])


def sites_of(plane: Array, period: int) -> Array:
    """(height / period, width / period, sites). A cut cell is completed from the one before it."""
    for axis, size in enumerate(plane.shape[:2]):
        if size % period:
            places = np.arange(size + -size % period)
            plane = plane.take(np.where(places < size, places, places - period).clip(0), axis)
    return np.dstack(site_planes(plane, period))


def mosaic_of(sites: Array, shape: tuple[int, ...]) -> Array:
    height, width, count = sites.shape
    period = round(count**0.5)
    cells = sites.reshape(height, width, period, period).swapaxes(1, 2)
    whole = cells.reshape(period * height, period * width)
    return np.ascontiguousarray(whole[: shape[0], : shape[1]]).reshape(shape)
