"""Filters that sort the window and choose, or mix, by rank."""

import re
from typing import Any

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.errors import UsageError
from denoise_cli.filters.base import (
    Context,
    Family,
    Takes,
    Windowed,
    depth_parameter,
    window_parameter,
)
from denoise_cli.filters.parts import windows
from denoise_cli.filters.parts.stored_median import stored_median

_LARGEST_SORTED_WINDOW = 31


def shape_parameter(default: str = "square") -> Any:
    return parameter(
        str, "Which pixels of the window count.", default=default, choices=windows.SHAPES
    )


class Shaped(Windowed):
    family = Family.RANK
    uses_noise = False

    window: int = window_parameter(3)
    shape: str = shape_parameter()

    def count(self) -> int:
        return len(windows.footprint(self.window, self.shape))


class Median(Shaped):
    """The middle value of the window. It keeps steps, and loses corners and thin lines.

    Beyond 7x7 the cost grows with the window's width, or for 8-bit data hardly at all.
    """

    name = "median"
    use = "Impulses and heavy-tailed noise, with no noise level."
    source = "Rey 1985, 3.1; the lecture"
    takes = Takes.LAYERS
    tile_shape = (128, 2048)  # small windows are so quick that each tile's overhead counts

    depth: int = depth_parameter()

    def apply_as_stored(self, pixels: Array, out: Array, workers: Workers) -> bool:
        return self.shape == "square" and stored_median(pixels, self.window, out, workers)

    def apply(self, tile: Array, context: Context) -> Array:
        if self.depth > 1:
            return windows.deep_median(tile, self.window, self.shape)[None]
        return windows.median_of_layers(tile, self.window, self.shape)


class RankWeighted(Shaped):
    takes = Takes.LAYERS

    window: int = window_parameter(3, high=_LARGEST_SORTED_WINDOW)

    def rank_weights(self) -> Array:
        raise NotImplementedError

    def apply(self, tile: Array, context: Context) -> Array:
        weights = self.rank_weights() / self.rank_weights().sum()
        if len(tile) == 1:
            return windows.ranked_sum(tile[0], self.window, self.shape, weights)[None]
        out = np.zeros_like(windows.core_like(tile, self.margin()))
        for rank in np.flatnonzero(weights):
            only = np.arange(len(weights)) == rank
            value = windows.ranked_sum(tile[0], self.window, self.shape, only)
            out += np.float32(weights[rank]) * windows.carried(tile, self.window, self.shape, value)
        return out


class OrderStatistic(RankWeighted):
    """A weighted sum of the window's sorted values, darkest first.

    The weights are scaled to add up to one. Without them, the middle third of the ranks is
    averaged, as in the thesis's Figure 3.4.
    """

    name = "order-statistic"
    use = "Any fixed compromise between the median, the mean, the minimum and the maximum."
    source = "Rey 1985, 3.2, eq. 3.2; the lecture"

    weights: tuple[float, ...] | None = parameter(
        tuple, "One per rank, as 0/0/0/1/1/1/0/0/0.", default=None, low=-1e30
    )

    def check(self) -> None:
        if self.weights is None:
            return
        if len(self.weights) != self.count():
            raise UsageError(
                f"weights has {len(self.weights)} values but the window has {self.count()} pixels; "
                "give one per rank, or change window and shape"
            )
        if sum(self.weights) <= 1e-6 * max(map(abs, self.weights)):
            raise UsageError("weights do not add up to more than zero; raise one")

    def rank_weights(self) -> Array:
        return np.array(self.weights) if self.weights else _middle(self.count(), self.count() // 3)


class TrimmedMean(RankWeighted):
    """The mean of the window without its darkest and brightest values."""

    name = "trimmed-mean"
    use = "Noise of unknown shape: nearly the best rank filter for both Gaussian and Laplacian."
    source = "The lecture"

    trim: float = parameter(
        float,
        "The share dropped at each end: 0 is the mean, 0.5 the median.",
        default=0.25,
        high=0.5,
    )

    def rank_weights(self) -> Array:
        return _middle(self.count(), int(self.trim * self.count() + 1e-9))


def _middle(count: int, dropped: int) -> Array:
    return np.pad(np.ones(count - 2 * dropped), dropped)


class MultistageMedian(Windowed):
    """Combines the medians along the row, the column and the two diagonals.

    `combine=extremes` keeps the pixel if it lies between the least and the greatest of the four,
    so that a line one pixel wide survives. `median` takes the median of the four and the pixel.
    """

    name = "multistage-median"
    family = Family.RANK
    use = "Sparse impulses on line art, text and other fine detail."
    source = "The lecture"
    uses_noise = False

    window: int = window_parameter(5, "Length of each line.", high=49)
    combine: str = parameter(
        str, "How the four are joined.", default="extremes", choices=("extremes", "median", "mean")
    )

    def apply(self, tile: Array, context: Context) -> Array:
        lines = ("row", "column", "falling", "rising")
        medians = np.stack([windows.median(tile, self.window, line) for line in lines])
        if self.combine == "mean":
            return np.asarray(medians.mean(axis=0))
        centre = windows.crop(tile, self.margin())
        low, high = medians.min(axis=0), medians.max(axis=0)
        if self.combine == "median":
            lower, upper = (
                np.minimum(medians[:2], medians[2:]),
                np.maximum(medians[:2], medians[2:]),
            )
            inner = lower.max(axis=0), upper.min(axis=0)
            low, high = np.minimum(*inner), np.maximum(*inner)
        return np.asarray(np.clip(centre, low, high))


class StackFilter(Shaped):
    """Any positive Boolean function of the window, applied to grey values as a max of mins.

    Write it as a sum of products. x1, x2 and so on are the shape's pixels in reading order. The
    default is the median of three; `x1x2x3+x2x3x4+x3x4x5` on a row of 5 is an opening.
    """

    name = "stack"
    use = "A rank or morphological filter of your own design."
    source = "The lecture"

    window: int = window_parameter(3, high=_LARGEST_SORTED_WINDOW)
    shape: str = shape_parameter("row")
    function: str = parameter(str, "The sum of products.", default="x1x2+x1x3+x2x3")

    def products(self) -> list[list[int]]:
        terms = self.function.split("+")
        return [[int(number) - 1 for number in re.findall(r"\d+", term)] for term in terms]

    def check(self) -> None:
        product = r"\s*x\d{1,4}(\s*(\*\s*)?x\d{1,4})*\s*"
        if not all(re.fullmatch(product, term, re.ASCII) for term in self.function.split("+")):
            raise UsageError(f"function cannot be {self.function!r}; write it like x1x2+x2x3")
        for pixel in (pixel for product in self.products() for pixel in product):
            if not 0 <= pixel < self.count():
                raise UsageError(
                    f"function names x{pixel + 1} but the window has x1 to x{self.count()}; "
                    "change it, or window and shape"
                )

    def apply(self, tile: Array, context: Context) -> Array:
        offsets = windows.footprint(self.window, self.shape)
        out = np.full_like(windows.core_like(tile, self.margin()), -np.inf)
        for product in self.products():
            least = windows.extreme_of_region(tile, self.window, offsets[product], greatest=False)
            np.maximum(out, least, out=out)
        return out
