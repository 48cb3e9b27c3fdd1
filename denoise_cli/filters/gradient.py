"""Means that weigh each neighbour by its difference from the centre."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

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
from denoise_cli.filters.parts.centred import CentredMean, weighted_mean

_EDGE_THRESHOLDS = {"rational": 0.35, "exponential": 0.65}


class Sigma(CentredMean):
    """The mean of the pixels that differ from the centre by less than `threshold` sd.

    sd is taken at the centre pixel. Thin lines survive, and so do impulses unless `min_count` is
    set.
    """

    name = "sigma"
    family = Family.GRADIENT
    use = "Light noise on sharp edges and thin lines."
    source = "Rey 1985, 4.1; Yung and Lai 1996, 2.3 (after Lee 1983)"

    window: int = window_parameter(7)
    threshold: float = threshold_parameter(2.5)
    power: float = power_parameter(math.inf)
    min_count: int = parameter(
        int, "With fewer close pixels, take the window's mean; 0 is off.", default=0, high=65025
    )
    refinements: int = refinements_parameter()

    def first_estimate(self, layers: Array, context: Context) -> Array:
        return windows.crop(layers, self.margin())

    def fewest_neighbours(self) -> int:
        return self.min_count


class GeneralizedGradient(CentredMean):
    """`sigma`, except that a pixel with few close neighbours starts from the 3x3 median.

    The count of close pixels includes the pixel itself, the reading nearer the thesis's tables.
    """

    name = "generalized-gradient"
    family = Family.GRADIENT
    use = "As sigma, when there are also isolated outliers."
    source = "Rey 1985, 4.3 and 4.4"

    window: int = window_parameter(7, low=3)
    threshold: float = threshold_parameter(2.5)
    power: float = power_parameter(math.inf)
    min_count: int = parameter(
        int, "A pixel with fewer close pixels in 3x3 is an outlier.", default=2, high=10
    )
    refinements: int = refinements_parameter()

    def first_estimate(self, layers: Array, context: Context) -> Array:
        near, centre = windows.crop(layers, self.margin() - 1), windows.crop(layers, self.margin())
        _, count = weighted_mean(
            near[:1], centre[:1], context.sd(centre[0], self.threshold), math.inf
        )
        outlier = np.maximum(count, 1) < self.min_count
        return np.where(outlier, windows.median_of_layers(near, 3), centre)


class GradientInverse(Windowed):
    """Weighs each neighbour by the inverse of its difference from the centre.

    Eq. 4.10 counts a difference of zero as half an 8-bit level. Here that is 1/510 of the data's
    range, so that the result does not depend on bit depth. It smooths little: use `passes`.
    """

    name = "gradient-inverse"
    family = Family.GRADIENT
    use = "Gentle smoothing with no noise level, in several passes."
    source = "Rey 1985, 4.2, eq. 4.10 (after Wang, Vagnucci and Li 1981)"
    takes = Takes.LAYERS
    uses_noise = False

    window: int = window_parameter(3)
    least_difference: float | None = parameter(
        float, "Smaller differences count as this one.", default=None, above_low=True, level=True
    )

    def resolved(self, context: Context) -> Self:
        return replace(self, least_difference=self.least_difference or context.span / 510)

    def apply(self, tile: Array, context: Context) -> Array:
        centre = windows.crop(tile, self.margin())
        limit = np.full_like(centre[0], self.least_difference)
        return weighted_mean(tile, centre, limit, power=1)[0]


class Bilateral(Windowed):
    """A Gaussian blur over a disk whose weights also fall with the difference in value.

    Colour is compared by the root mean square difference over channels, each in its own sd.
    """

    name = "bilateral"
    family = Family.GRADIENT
    use = "Quick smoothing of light noise, in grey or colour."
    source = "The lecture (after Tomasi and Manduchi 1998)"
    takes = Takes.CHANNELS

    window: int = window_parameter(7, "Width of the disk.", high=63)
    spatial: float = parameter(float, "sd of the blur, in pixels.", default=1.7, low=0.1, high=1e6)
    threshold: float = parameter(
        float, "sd of the weight on differences, in noise sd. Higher smooths more.", default=2.6
    )

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.smoothing import bilateral

        offsets = windows.footprint(self.window, "disk")
        falloff = ((offsets - self.margin()) ** 2).sum(axis=1) / (2 * self.spatial**2 * math.log(2))
        curves = context.curves(len(tile), self.threshold)
        out = windows.core_like(tile, self.margin())
        bilateral(tile, offsets, falloff.astype(np.float32), curves, out)
        return out


class Diffusion(Filter):
    """Perona and Malik's diffusion: brightness flows between neighbours, but not across edges.

    The conductance of a difference d is 1 / (1 + (d/k)^2) or exp(-(d/k)^2), with k = `threshold`
    sd. Colour shares one conductance, from the root mean square difference over channels. By
    default d is measured on a slightly blurred copy, so that noise does not pass for edges (Catté
    et al. 1992). The original is `presmooth=0`, which wants about twice the threshold.
    """

    name = "diffusion"
    family = Family.GRADIENT
    use = "Flat regions with clean outlines, as before segmentation."
    source = "The lecture (after Perona and Malik 1990)"
    takes = Takes.CHANNELS

    iterations: int = parameter(int, "Steps. More smooth more.", default=12, low=1, high=1000)
    conductance: str = parameter(
        str, "How flow falls at an edge.", default="rational", choices=("rational", "exponential")
    )
    threshold: float | None = parameter(
        float, "The edge threshold k, in sd: 0.35 if rational, else 0.65.", default=None
    )
    rate: float = parameter(float, "The time step.", default=0.2, above_low=True, high=0.25)
    presmooth: float = parameter(
        float,
        "sd, in pixels, of a 3x3 blur before edges are measured; 0 is none.",
        default=0.65,
        high=2,
    )

    def resolved(self, context: Context) -> Self:
        usual = _EDGE_THRESHOLDS[self.conductance]
        return replace(self, threshold=usual if self.threshold is None else self.threshold)

    def margin(self) -> int:
        return 2

    def stages(self) -> Sequence[Filter]:
        return (self,) * self.iterations

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.smoothing import diffuse

        taps = windows.gaussian_taps(max(self.presmooth, 0.01), 1)
        guide = np.stack([windows.separable(channel, taps, taps) for channel in tile])
        out = windows.core_like(tile, 2)
        curves = context.curves(len(tile), self.threshold or 0.0)
        diffuse(
            windows.crop(tile, 1), guide, curves, self.conductance == "rational", self.rate, out
        )
        return out
