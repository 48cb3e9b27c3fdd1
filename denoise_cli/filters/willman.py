"""Willman's filter, which tells signal from noise by comparing subregions of the window."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.errors import UsageError
from denoise_cli.filters.base import Context, Family, Windowed, window_parameter
from denoise_cli.filters.parts import half_windows, windows

_CORRECTION = {4: 5.0, 9: 4.0}
_EDGE_SIGNIFICANCE = 3.0
_TINY = np.float32(1e-30)

Moments = Callable[[Array], tuple[Array, Array]]


class Willman(Windowed):
    """`lee` with no noise level: variance within subregions is noise, and between them is signal.

    Four subregions form a pinwheel around the centre, and nine a 3x3 grid. Features smaller than
    the window may be taken for noise. The signal variance is kept non-negative after eq. 35.

    The report only sketches two of the options, so their details are ours. `keep_periodic` spares
    the frequencies of each pixel's window that have `peak` times its mean power. `edge_aware`
    finds edges as `refined-lee` does, and where one stands three standard errors high, divides
    the half window into subregions.
    """

    name = "willman"
    family = Family.VARIANCE
    use = "Noise of unknown, varying strength: you choose only the size of what may be lost."
    source = "Willman 1980, eqs. 1-5 and 33-38"
    uses_noise = False
    tile_shape = (64, 512)

    window: int = window_parameter(5, low=3, high=31)
    subregions: int = parameter(int, "Nine suit windows from 9 up.", default=4, choices=(4, 9))
    third_moment: bool = parameter(bool, "Correct for skew, by eqs. 36-38.", default=False)
    keep_periodic: bool = parameter(bool, "Spare periodic patterns.", default=False)
    peak: float = parameter(float, "The power of a pattern, over the mean.", default=5.0, low=1)
    edge_aware: bool = parameter(bool, "At an edge, use the pixel's own side.", default=False)

    def check(self) -> None:
        least = 7 if self.subregions == 9 else 5 if self.edge_aware else 3
        if self.window < least:
            raise UsageError(f"window {self.window} leaves subregions empty; use {least} or more")

    def apply(self, tile: Array, context: Context) -> Array:
        centre = windows.crop(tile, self.margin())
        periodic: Array | float = 0.0
        moments: Moments = partial(windows.moments_of_region, tile, self.window)
        if self.keep_periodic:
            periodic, moments = self._without_peaks(tile, centre)
        value = centre - periodic
        estimate, noise = self._estimate(value, moments, _regions(self.window, self.subregions))
        if self.edge_aware:
            sides, height = half_windows.find_sides(tile, self.window)
            error = np.sqrt(noise * (2 / 3)) / half_windows.probe_width(self.window)
            at_edge = height > _EDGE_SIGNIFICANCE * error
            for side in range(len(half_windows.NORMALS)):
                regions = _half_regions(self.window, self.subregions, side)
                own_side = self._estimate(value, moments, regions)[0]
                estimate = np.where(at_edge & (sides == side), own_side, estimate)
        return np.asarray(estimate + periodic, np.float32)

    def _estimate(
        self, value: Array, moments: Moments, regions: list[Array]
    ) -> tuple[Array, Array]:
        """The filtered value, and the noise variance."""
        count, pixels = len(regions), sum(map(len, regions))
        means, variances = (np.stack(part) for part in zip(*map(moments, regions), strict=True))
        means -= value
        noise, shift = variances.mean(axis=0), means.mean(axis=0)
        means -= shift
        between = (means * means).sum(axis=0) / (count - 1)
        correction = _CORRECTION[count] * pixels / (pixels - 1)
        signal = np.maximum(correction * (between - noise * (count / pixels)), 0)
        signal = np.maximum(signal + (shift * shift - signal - noise) / pixels, 0)
        total = np.maximum(signal + noise, _TINY)
        estimate = value + shift * (noise / total)
        if self.third_moment:
            skew = (means * means * means).sum(axis=0) * (count / (count - 1) / (count - 2))
            skew *= correction**1.5
            estimate += (noise / total) * (skew / total) * (shift * shift / total - 1) / 2
        return estimate, noise

    def _without_peaks(self, tile: Array, centre: Array) -> tuple[Array, Moments]:
        """The periodic part of each window's centre, and the moments of what is left."""
        size = self.window
        views = sliding_window_view(tile, centre.shape)
        samples = np.subtract(views, centre).reshape(size * size, -1)
        waves = _waves(size)
        pairs = (waves @ samples).reshape(2, len(waves) // 2, -1)
        power = (pairs * pairs).sum(axis=0)
        pairs *= power > self.peak * power.mean(axis=0)
        pattern = waves.T @ pairs.reshape(len(waves), -1)
        rest = (samples - pattern).reshape(size, size, *centre.shape)

        def moments(region: Array) -> tuple[Array, Array]:
            chosen = rest[region[:, 0], region[:, 1]]
            return centre + chosen.mean(axis=0), chosen.var(axis=0, ddof=1)

        return pattern[size * size // 2].reshape(centre.shape), moments


@cache
def _waves(size: int) -> Array:
    """The window's Fourier basis without its mean: unit cosines, then the matching sines."""
    offsets = windows.footprint(size)
    frequencies = offsets[len(offsets) // 2 + 1 :] - size // 2
    phase = 2 * np.pi / size * frequencies @ offsets.T
    return np.asarray(np.vstack([np.cos(phase), np.sin(phase)]) * (math.sqrt(2) / size), np.float32)


@cache
def _regions(window: int, count: int) -> list[Array]:
    radius = window // 2
    if count == 4:
        blade = np.zeros((window, window), bool)
        blade[:radius, : radius + 1] = True
        return [windows.offsets_of(np.rot90(blade, turns)) for turns in range(4)]
    outer = round(window / 3)
    third = np.repeat([0, 1, 2], [outer, window - 2 * outer, outer])
    cells = 3 * third[:, None] + third
    cells[radius, radius] = -1
    return [windows.offsets_of(cells == cell) for cell in range(9)]


@cache
def _half_regions(window: int, count: int, side: int) -> list[Array]:
    """Cut a half window into strips along its edge, and each strip across it."""
    offsets = half_windows.half_window(window, side)
    offsets = offsets[(offsets != window // 2).any(axis=1)]
    down, right = half_windows.NORMALS[side]

    def split(group: Array, direction: tuple[int, int]) -> list[Array]:
        ordered = group[np.argsort(group @ direction, kind="stable")]
        return np.array_split(ordered, math.isqrt(count))

    return [
        part for strip in split(offsets, (right, -down)) for part in split(strip, (down, right))
    ]
