"""Filters steered by the local sample variance (Rey, chapter 5 and appendix B)."""

from collections.abc import Sequence
from dataclasses import field, replace
from functools import cache

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import (
    Context,
    Family,
    Filter,
    Takes,
    Windowed,
    power_parameter,
    refinements_parameter,
    threshold_parameter,
    window_parameter,
)
from denoise_cli.filters.parts import windows
from denoise_cli.filters.parts.centred import weighted_mean


class LocalizedVariance(Filter):
    """Weighs each neighbour by the least variance among the windows that hold it and the centre.

    The default is the thesis's practical form: a pass along rows, then one along columns. The
    thesis leaves its details open, and these are our reading. Each pass maps the two-dimensional
    variance of its own input, and uses the windows centred on the pixel's row or column. sd is
    taken at the 3x3 mean.

    One departure: the second pass halves the threshold, since the first has removed noise. The
    thesis says that "the same is done", which is `second_pass=1`.
    """

    name = "localized-variance"
    family = Family.VARIANCE
    use = "The thesis's best: additive or multiplicative noise, smoothed right up to edges."
    source = "Rey 1985, 5.3, eqs. 5.20 and 5.22"
    takes = Takes.LAYERS

    window: int = window_parameter(7, "Width of the averaging window.", high=31)
    variance_window: int = window_parameter(5, "Width of the variance's window.", low=3, high=31)
    power: float = power_parameter(4.0)
    threshold: float = threshold_parameter(1.0, "The local deviation that counts as flat, in sd.")
    separable: bool = parameter(bool, "Two passes; false is the full eq. 5.20.", default=True)
    second_pass: float = parameter(
        float, "The share of the threshold in the column pass.", default=0.5, high=100
    )
    along: tuple[int, int] = field(default=(1, 1))

    def margin(self) -> int:
        return self.variance_window - 1

    def stages(self) -> Sequence[Filter]:
        if not self.separable:
            return (self,)
        lowered = self.threshold * self.second_pass if self.second_pass else 0.0
        return replace(self, along=(0, 1)), replace(self, along=(1, 0), threshold=lowered)

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.weighted import localized_line_mean, localized_mean

        _, variance = windows.moments(tile[0], self.variance_window)
        out = windows.core_like(tile, self.margin())
        level = out[0]  # any array of this shape will do for additive noise
        if not context.noise.is_additive:
            level = windows.mean(windows.crop(tile[0], self.margin() - 1), 3)
        limit = context.sd(level, self.threshold)
        reach = self.window // 2
        for layer, result in zip(tile, out, strict=True):
            if self.separable:
                localized_line_mean(variance, layer, limit, reach, self.along, self.power, result)
            else:
                localized_mean(variance, layer, limit, reach, self.power, result)
        return out


class Lee(Windowed):
    """Blends the window's mean with the pixel, by the signal's share of the local variance S.

    Lee's own gain takes the signal variance as max(0, S - sd^2), and matches the thesis's tables.
    The gain printed as eq. 5.16, S / (S + sd^2), does not. sd is taken at the mean, and at the
    last estimate in each refinement. Noise stays along edges.
    """

    name = "lee"
    family = Family.VARIANCE
    use = "Fast and gentle; the usual first choice for radar speckle."
    source = "Rey 1985, 5.2; Willman 1980, eq. 1 (after Lee 1980)"
    takes = Takes.LAYERS

    window: int = window_parameter(7)
    gain: str = parameter(
        str, "Lee's own, or eq. 5.16 as printed.", default="lee", choices=("lee", "printed")
    )
    refinements: int = refinements_parameter()

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.moments import lee_blend

        mean, variance = windows.moments(tile[0], self.window)
        means = [mean, *(windows.mean(layer, self.window) for layer in tile[1:])]
        curves, level = context.curves(1), mean
        for _ in range(1 + self.refinements):
            out = windows.core_like(tile, self.margin())
            for layer, average, result in zip(tile, means, out, strict=True):
                lee_blend(layer, average, variance, level, curves, self.gain == "lee", result)
            level = out[0]
        return out


class Nagao(Filter):
    """The mean of the calmest of nine regions in 5x5: a square, four pentagons, four hexagons.

    It sharpens edges, rounds acute corners and removes thin lines.
    """

    name = "nagao"
    family = Family.VARIANCE
    use = "Flat patches with sharpened edges, with no noise level."
    source = "Rey 1985, 5.1 (after Nagao and Matsuyama 1979)"
    takes = Takes.LAYERS
    uses_noise = False

    def margin(self) -> int:
        return 2

    def apply(self, tile: Array, context: Context) -> Array:
        out = windows.core_like(tile, 2)
        least = np.full_like(out[0], np.inf)
        for region in _nagao_regions():
            moments = [windows.moments_of_region(layer, 5, region) for layer in tile]
            variance = moments[0][1]
            out = np.where(variance < least, np.stack([mean for mean, _ in moments]), out)
            least = np.minimum(least, variance)
        return out


@cache
def _nagao_regions() -> list[Array]:
    square, pentagon, hexagon = np.zeros((3, 5, 5), bool)
    square[1:4, 1:4] = True
    pentagon[:2, 1:4] = pentagon[2, 2] = True
    hexagon[:2, :2] = hexagon[1:3, 1:3] = True
    turned = [np.rot90(region, turns) for region in (pentagon, hexagon) for turns in range(4)]
    return [windows.offsets_of(region) for region in (square, *turned)]


class OrderedVariance(Windowed):
    """The mean of the k pixels nearest the centre in value, for the largest k that is calm enough.

    Eq. B.3 compares a variance with a standard deviation. `reading=variance` asks for a variance
    below sd^2 (k+1)/(k-1), and `reading=sd` for a deviation below sd (k+1)/(k-1). The second has
    slightly less error on photographs. Pixels equally far from the centre enter together. The
    cost grows with the fourth power of the window.
    """

    name = "ordered-variance"
    family = Family.VARIANCE
    use = "The thesis's proposal for further work: sigma, with a threshold that adapts."
    source = "Rey 1985, appendix B"
    takes = Takes.LAYERS

    window: int = window_parameter(5, high=15)
    reading: str = parameter(
        str, "Which side of eq. B.3 to square.", default="sd", choices=("sd", "variance")
    )

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.weighted import ordered_variance_reach

        centre = windows.crop(tile, self.margin())
        reach = np.empty_like(centre[0])
        ordered_variance_reach(tile[0], context.sd(centre[0]) ** 2, self.reading == "sd", reach)
        return weighted_mean(tile, centre, reach * np.float32(1 + 2**-22), np.inf)[0]
