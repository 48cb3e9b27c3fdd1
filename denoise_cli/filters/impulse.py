"""Filters that decide which pixels are corrupt, and replace only those."""

from dataclasses import replace
from typing import Self

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import FILTERS, Context, Family, Filter, Windowed, window_parameter
from denoise_cli.filters.parts import windows
from denoise_cli.filters.parts.tiles import filtered


class CorruptedPixelIdentification(Filter):
    """Halves the image into calm regions; in each, the minority side of the mid-range is corrupt.

    A region's longer side is halved until its spread is at most `max_spread`, or neither side
    exceeds `min_size`. Only corrupt pixels take the core filter's value.
    """

    name = "cpi"
    family = Family.IMPULSE
    use = "Bright or dark impulses, one sign at a time, with less blur than the median."
    source = "Yung and Lai 1996, eqs. 8-11"
    uses_noise = False
    is_global = True
    bytes_per_sample = 16

    max_spread: float | None = parameter(
        float, "In grey levels; by default 32/255 of the data's range.", default=None, level=True
    )
    min_size: int = parameter(int, "The smallest region to halve.", default=5, low=1, high=65535)
    core: str = parameter(
        str,
        "The filter that corrupt pixels take.",
        default="median",
        choices=("median", "mean", "trimmed-mean", "multistage-median"),
    )
    window: int = window_parameter(5, "Width of the core's window.", high=31)

    def resolved(self, context: Context) -> Self:
        usual = context.span * 32 / 255
        return replace(self, max_spread=usual if self.max_spread is None else self.max_spread)

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.regions import mark_minorities

        corrupt = np.zeros(tile.shape, bool)
        mark_minorities(tile, float(self.max_spread or 0), self.min_size, corrupt)
        core = FILTERS[self.core].from_settings({"window": self.window})
        return np.where(corrupt, filtered(core, tile, context), tile)


class AdaptiveMedian(Windowed):
    """Grows the window until its median is not an extreme, then replaces the pixel if it is one.

    A pixel for which even the largest window fails takes that window's median.
    """

    name = "adaptive-median"
    family = Family.IMPULSE
    use = "Dense salt and pepper, with no noise level."
    source = "Hwang and Haddad 1995"
    uses_noise = False

    window: int = window_parameter(9, "Width of the largest window.", low=3, high=63)

    def apply(self, tile: Array, context: Context) -> Array:
        centre = windows.crop(tile, self.margin())
        out, undecided = centre.copy(), np.ones(centre.shape, bool)
        for size in range(3, self.window + 1, 2):
            near = windows.crop(tile, self.margin() - size // 2)
            low, high = (
                windows.extreme(near, size, "square", greatest=top) for top in (False, True)
            )
            median = windows.median(near, size)
            usable = (low < median) & (median < high)
            kept = usable & (low < centre) & (centre < high)
            np.copyto(out, np.where(kept, centre, median), where=undecided)
            undecided &= ~usable
            if not undecided.any():
                break
        return out
