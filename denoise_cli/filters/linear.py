"""Convolutions with fixed weights."""

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import (
    Context,
    Family,
    Filter,
    Takes,
    Windowed,
    depth_parameter,
    window_parameter,
)
from denoise_cli.filters.parts import windows


class Copy(Filter):
    """Copies the pixels exactly."""

    name = "none"
    family = Family.LINEAR
    use = "Converts formats, and is the noisy row of a table."
    source = ""
    takes = Takes.LAYERS
    uses_noise = False

    def apply(self, tile: Array, context: Context) -> Array:
        return tile


class Mean(Windowed):
    """The running mean of a square window. A step becomes a ramp as wide as the window."""

    name = "mean"
    family = Family.LINEAR
    use = "The baseline: best on flat regions, worst at edges."
    source = "Rey 1985, chapter 2"
    takes = Takes.LAYERS
    uses_noise = False

    window: int = window_parameter(3)
    depth: int = depth_parameter()

    def apply(self, tile: Array, context: Context) -> Array:
        if self.depth > 1:
            tile = tile.mean(axis=0, keepdims=True)
        return windows.mean_of_layers(tile, self.window)


class Separable(Filter):
    family = Family.LINEAR
    takes = Takes.LAYERS
    uses_noise = False

    def taps(self) -> tuple[Array, Array]:
        """The weights down a column and across a row, of one length."""
        raise NotImplementedError

    def margin(self) -> int:
        return len(self.taps()[0]) // 2

    def apply(self, tile: Array, context: Context) -> Array:
        return np.stack([windows.separable(layer, *self.taps()) for layer in tile])


class Gaussian(Separable):
    """A Gaussian blur, cut off at four standard deviations."""

    name = "gaussian"
    use = "A smooth blur with no ringing."
    source = "The lecture"

    sigma: float = parameter(float, "sd of the blur, in pixels.", default=0.7, low=0.1, high=60)
    depth: int = depth_parameter("Planes of a stack that the same blur reaches across.")

    def apply(self, tile: Array, context: Context) -> Array:
        if self.depth > 1:
            taps = windows.gaussian_taps(self.sigma, self.reach()).astype(np.float32)
            tile = np.tensordot(taps[None], tile, 1)
        return super().apply(tile, context)

    def taps(self) -> tuple[Array, Array]:
        taps = windows.gaussian_taps(self.sigma, int(4 * self.sigma + 0.5))
        return taps, taps


def lowpass_taps(cutoff: float, length: int) -> Array:
    """A Hamming-windowed sinc with unit gain; a `cutoff` of 1 is the Nyquist frequency."""
    taps = np.sinc(cutoff * (np.arange(length) - length // 2)) * np.hamming(length)
    return np.asarray(taps / taps.sum())


class Lowpass(Separable):
    """A Hamming-windowed FIR filter with unit gain. A cutoff of 1 is the Nyquist frequency."""

    name = "lowpass"
    use = "Images whose detail all lies below a known frequency."
    source = "The Arizona thesis, 4.3"

    cutoff: float = parameter(float, "For both axes.", default=0.6, above_low=True, high=1)
    horizontal: float | None = parameter(
        float, "The cutoff along rows, if it differs.", default=None, above_low=True, high=1
    )
    vertical: float | None = parameter(
        float, "The cutoff along columns, if it differs.", default=None, above_low=True, high=1
    )
    window: int = window_parameter(13, "The number of taps. More give a sharper cut.")

    def taps(self) -> tuple[Array, Array]:
        return (
            lowpass_taps(self.vertical or self.cutoff, self.window),
            lowpass_taps(self.horizontal or self.cutoff, self.window),
        )
