"""Second derivative enhancement: a strong low-pass, with its edges sharpened again."""

from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import Self

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter
from denoise_cli.filters.linear import Lowpass
from denoise_cli.filters.parts import windows

_RADIUS = 6
_NEARBY = 4
"""How far the tests for a zero crossing and for correlation look."""
_LOG_SD = 1.4
_FACET_RADIUS = 3
_TINY = np.float32(1e-30)


class SecondDerivative(Filter):
    """A low-pass filter, minus the second derivative near its zero crossings.

    The derivative is a 13x13 Laplacian of Gaussian (sd 1.4), or Haralick's: along the gradient of
    a cubic fitted to 7x7. It is kept within 5x5 of a change of sign, and where it is large
    (`keep=magnitude`) or resembles itself two pixels away (`keep=correlation`, eq. 4.4).

    The source gives no gain or thresholds. The default gain best restores a step edge. Either test
    lets through as much pure noise as a Gaussian has beyond `threshold` sd.
    """

    name = "sde"
    family = Family.DETAIL
    use = "Smooth pictures with a few strong edges; the Arizona thesis's best."
    source = "The Arizona thesis, 3.2 and 4.3"

    cutoff: float = parameter(
        float, "Of the low-pass; 1 is Nyquist. The thesis uses 0.35.", default=0.5, low=0.01, high=1
    )
    derivative: str = parameter(str, "The operator.", default="log", choices=("log", "haralick"))
    keep: str = parameter(
        str, "The test for an edge.", default="magnitude", choices=("magnitude", "correlation")
    )
    threshold: float = parameter(float, "In sd. Higher keeps fewer edges.", default=2.0, high=100)
    gain: float | None = parameter(float, "The derivative's weight.", default=None, high=1000)

    def resolved(self, context: Context) -> Self:
        if self.gain is not None:
            return self
        step = np.tile(np.arange(64, dtype=np.float32) >= 32, (2 * _RADIUS + 1, 1)).astype("f4")
        blur = Lowpass(cutoff=self.cutoff).apply(step[None], context)[0] - windows.crop(
            step, _RADIUS
        )
        curvature = _second_derivative(step, self.derivative)
        return replace(self, gain=float((blur * curvature).sum() / (curvature**2).sum()))

    def margin(self) -> int:
        return _RADIUS + _NEARBY

    def apply(self, tile: Array, context: Context) -> Array:
        smooth = Lowpass(cutoff=self.cutoff).apply(windows.crop(tile, _NEARBY)[None], context)[0]
        wide = _second_derivative(tile, self.derivative)
        near, curvature = windows.crop(wide, _NEARBY - 2), windows.crop(wide, _NEARBY)
        crossing = (windows.extreme(near, 5, "square", greatest=True) > 0) & (
            windows.extreme(near, 5, "square", greatest=False) < 0
        )
        noise = _response_to_noise(self.derivative)
        if self.keep == "magnitude":
            edge = np.abs(curvature) > context.sd(smooth, self.threshold * float(noise.std()))
        else:
            edge = _best_correlation(wide) > _correlation_limit(self.derivative, self.threshold)
        return np.asarray(smooth - np.float32(self.gain or 0) * curvature * (crossing & edge))


def _second_derivative(tile: Array, kind: str) -> Array:
    if kind == "haralick":
        return _along_gradient(windows.crop(tile, _RADIUS - _FACET_RADIUS))
    bell = windows.gaussian_taps(_LOG_SD, _RADIUS)
    squares = np.arange(-_RADIUS, _RADIUS + 1) ** 2
    curved = bell * (squares - bell @ squares) / _LOG_SD**4
    return np.asarray(windows.separable(tile, curved, bell) + windows.separable(tile, bell, curved))


def _along_gradient(tile: Array) -> Array:
    """Fit a cubic by discrete orthogonal polynomials; differentiate it twice along its gradient."""
    x = np.arange(-_FACET_RADIUS, _FACET_RADIUS + 1.0)
    square_mean, cube_slope = np.mean(x**2), np.sum(x**4) / np.sum(x**2)
    polynomials = (x**0, x, x**2 - square_mean, x**3 - cube_slope * x)
    taps = [polynomial / (polynomial @ polynomial) for polynomial in polynomials]

    def fit(down: int, across: int) -> Array:
        return windows.separable(tile, taps[down], taps[across])

    dy = fit(1, 0) - cube_slope * fit(3, 0) - square_mean * fit(1, 2)
    dx = fit(0, 1) - cube_slope * fit(0, 3) - square_mean * fit(2, 1)
    bend = 2 * (fit(2, 0) * dy * dy + fit(1, 1) * dy * dx + fit(0, 2) * dx * dx)
    return np.asarray(bend / np.maximum(dy * dy + dx * dx, _TINY), np.float32)


def _best_correlation(wide: Array) -> Array:
    """The greatest of the twenty correlations of a 1x5 strip with those two lines away."""
    best = []
    for plane in (wide, wide.T):
        height, width = (size - 2 * _NEARBY for size in plane.shape)
        strips = np.stack([plane[:, left : left + width + 4] for left in range(5)])
        strips = strips - strips.mean(axis=0)
        strips /= np.sqrt(np.maximum((strips * strips).sum(axis=0), _TINY))
        own = strips[:, _NEARBY : _NEARBY + height, 2 : 2 + width]
        others = (
            strips[:, top : top + height, left : left + width]
            for top in (_NEARBY - 2, _NEARBY + 2)
            for left in range(5)
        )
        best.append(np.max([np.einsum("kyx,kyx->yx", own, other) for other in others], axis=0))
    return np.asarray(np.maximum(best[0], best[1].T))


@cache
def _response_to_noise(kind: str) -> Array:
    return _second_derivative(np.random.default_rng(0).standard_normal((256, 256), "f4"), kind)


@cache
def _correlation_limit(kind: str, threshold: float) -> float:
    rejected = 2 * NormalDist().cdf(threshold) - 1
    return float(np.quantile(_best_correlation(_response_to_noise(kind)), rejected))
