"""`--dark`: what a sensor records with no light, from one frame or many."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import Image
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.facts import Rescale
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.canvas import channels_first

_LEAST_EXCESS = 6.0
"""In sd. Noise alone passes this once in a billion samples."""
_UNSTEADY_SWING = 4.0
"""In its own sd: how far an unsteady pixel may lie from its mean."""
_MOST_BELOW = 3.0
"""In read noise. Light only adds, so a picture whose median is further below the dark is not its
sensor's, or has been corrected already."""
_RING = np.array([step for step in np.ndindex(3, 3) if step != (1, 1)]) - 1


@dataclass(frozen=True, eq=False)
class Dark:
    """Levels are physical values, after each file's rescale. Arrays are (H, W, channels)."""

    frames: int
    mean: Array
    read_noise: float
    hot: tuple[Array, ...]
    """The rows, columns and channels of the hot pixels."""
    errors: Array
    """How far each of those may be wrong after the mean is subtracted."""

    @classmethod
    def of(cls, frames: Iterator[tuple[Array, int]]) -> Self:
        """Each frame is in physical values, and comes with its mosaic's period."""
        mean, period = next(frames)
        count, squares = 1, np.zeros_like(mean)
        for count, (values, _) in enumerate(frames, 2):
            # Welford's update, which float32 survives.
            step = values - mean
            mean += step / count
            squares += step * (values - mean)
        excess = _above_neighbours(mean, period)
        scatter = _spread(excess)
        is_hot = excess > _LEAST_EXCESS * scatter
        errors, read_noise = np.where(is_hot, excess, 0), scatter
        if count > 1:
            variances = squares / (count - 1)
            read_noise, is_unsteady = _steadiness(variances, count - 1)
            errors = np.maximum(errors, is_unsteady * _UNSTEADY_SWING * np.sqrt(variances))
        hot = np.nonzero(errors)
        return cls(count, mean, read_noise, hot, errors[hot])

    @property
    def summary(self) -> str:
        frames = "1 dark frame" if self.frames == 1 else f"{self.frames} dark frames"
        hot = "1 hot pixel" if len(self.errors) == 1 else f"{len(self.errors)} hot pixels"
        level = np.median(_sample(self.mean))
        return f"{frames}: level {level:.4g}, read noise {self.read_noise:.3g}, {hot}"

    def removed_from(self, image: Image) -> Image:
        """`image`, whose colours are floats, with the mean subtracted and the hot pixels repaired.

        A stated black level stays, since whatever reads the file will subtract it.
        """
        facts, values = image.facts, np.atleast_3d(image.colour)
        if values.shape != self.mean.shape:
            raise UnsupportedError(
                f"it is {size_text(values)}, but the dark is {size_text(self.mean)}; "
                "give a dark from the same sensor and crop"
            )
        stored, black = Rescale().to(facts.rescale), facts.no_light
        unit = abs(stored.slope)
        values = values - stored.applied(self.mean).astype(values.dtype, copy=False)
        sample = _sample(values)
        known = sample[np.isfinite(sample)]
        if known.size and np.median(known) < -_MOST_BELOW * self.read_noise * unit:
            raise UnsupportedError(
                f"it is {-np.median(known):.3g} levels darker than the dark; "
                "give a dark of the same exposure, gain and sample type"
            )
        values += black
        # A star on a warm pixel loses no more than the dark shows that pixel to be wrong by.
        own, errors = values[self.hot], self.errors * unit
        around = _ring_medians(values, self.hot, facts.period or 1)
        values[self.hot] = np.where(np.isnan(around), own, around.clip(own - errors, own + errors))
        # The mean brings its own share of the noise with it.
        read_noise = self.read_noise * unit * math.sqrt(1 + 1 / self.frames)
        facts = replace(facts, black=black, read_noise=read_noise)
        return replace(image.with_colour(values.reshape(image.colour.shape)), facts=facts)


def size_text(values: Array) -> str:
    height, width, channels = values.shape
    return f"{width}x{height}" + (f" with {channels} channels" if channels > 1 else "")


def _above_neighbours(values: Array, period: int) -> Array:
    """Each sample less the median of its site's 3x3, which follows amplifier glow."""
    from scipy.ndimage import median_filter

    excess = values.copy()
    for row, column in np.ndindex(period, period):
        site = np.s_[row::period, column::period]
        excess[site] -= median_filter(values[site], (3, 3, 1), mode="mirror")
    return excess


def _spread(residuals: Array) -> float:
    """The sd without outliers. The median alone would give 0 for noise of under one level."""
    sample = np.abs(_sample(residuals))
    usual = sample[sample <= 2 * np.quantile(sample, 0.99)]
    return float(np.sqrt(np.mean(np.square(usual, dtype=float))))


def _steadiness(variances: Array, freedom: int) -> tuple[float, Array]:
    """The usual pixel's sd over time, and which pixels vary more than chance allows."""
    from scipy.special import chdtri, ndtr

    limit = chdtri(freedom, ndtr(-_LEAST_EXCESS)) / freedom
    sample = _sample(variances)
    usual = float(sample[sample <= limit * np.quantile(sample, 0.9)].mean(dtype=float))
    usual = usual or float(sample.mean(dtype=float))
    return math.sqrt(usual), variances > limit * usual


def _ring_medians(values: Array, places: tuple[Array, ...], period: int) -> Array:
    """Of the eight samples of each place's own site around it; NaN if most are missing."""
    rows, columns, channels = places
    down, across = (
        np.where((at + steps >= 0) & (at + steps < size), at + steps, at - steps).clip(0, size - 1)
        for at, steps, size in zip(
            (rows[:, None], columns[:, None]), period * _RING.T, values.shape[:2], strict=True
        )
    )
    ordered = np.sort(values[down, across, channels[:, None]], axis=1)  # NaN sorts last.
    return np.asarray(ordered[:, 3:5].mean(axis=1))


def _sample(values: Array) -> Array:
    return sample_of(channels_first(values))
