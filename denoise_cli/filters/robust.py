"""Means that first find the median and then discount outliers (Rey, chapter 3)."""

import math

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import (
    Context,
    Family,
    Takes,
    Windowed,
    power_parameter,
    refinements_parameter,
    threshold_parameter,
    window_parameter,
)
from denoise_cli.filters.parts import windows
from denoise_cli.filters.parts.centred import CentredMean, weighted_mean


class MSmoother(Windowed):
    """The standard trimmed mean: the level at which the clipped deviations sum to zero.

    Deviations are clipped at `threshold` sd, with sd taken at the median. A threshold of 0 gives
    the median, and a large one the mean.
    """

    name = "m-smoother"
    family = Family.ROBUST
    use = "Gaussian noise with a few outliers; between the mean and the median."
    source = "Rey 1985, 3.3, eqs. 3.3 and 3.4"
    takes = Takes.LAYERS

    window: int = window_parameter(3, high=63)
    threshold: float = threshold_parameter(2.0, "Where deviations are clipped, in sd.")

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.weighted import huber_location

        centre = windows.median_of_layers(tile, self.window)
        # Beyond the data's span nothing is clipped, and a finite limit bounds the search.
        limit = np.minimum(context.sd(centre[0], self.threshold), np.float32(2 * context.span))
        solution = np.empty_like(limit)
        huber_location(tile[0], centre[0], limit, solution)
        if len(tile) == 1:
            return solution[None]
        centre[0] = solution
        return weighted_mean(tile, centre, limit, power=1)[0]


class ModifiedTrimmedMean(CentredMean):
    """The mean of the pixels within `threshold` sd of the window's median.

    sd is taken at the median. A threshold of 0 gives the median, and a large one the mean.
    """

    name = "mtm"
    family = Family.ROBUST
    use = "Mixed Gaussian and impulse noise, where one small window is enough."
    source = "Rey 1985, 3.4"

    window: int = window_parameter(3)
    threshold: float = threshold_parameter(2.5)
    power: float = power_parameter(math.inf)
    refinements: int = refinements_parameter()

    def first_estimate(self, layers: Array, context: Context) -> Array:
        return windows.median_of_layers(layers, self.window)


class DoubleWindowTrimmedMean(CentredMean):
    """The mean, over a large window, of the pixels near the median of a small one.

    sd is taken at the median. A finite `power` gives the soft weights of eq. 3.7. Steps higher
    than the threshold survive; thin lines and highlights do not.
    """

    name = "dwmtm"
    family = Family.ROBUST
    use = "Strong Gaussian noise or speckle mixed with impulses."
    source = "Rey 1985, 3.4"

    window: int = window_parameter(7, "Width of the averaging window.")
    median_window: int = window_parameter(3, "Width of the median's window.")
    threshold: float = threshold_parameter(2.5)
    power: float = power_parameter(math.inf)
    refinements: int = refinements_parameter()

    def margin(self) -> int:
        return max(self.window, self.median_window) // 2

    def first_estimate(self, layers: Array, context: Context) -> Array:
        near = windows.crop(layers, self.margin() - self.median_window // 2)
        return windows.median_of_layers(near, self.median_window)
