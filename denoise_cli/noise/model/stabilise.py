"""Even out noise that varies with brightness, and undo that without bias.

The forward transform is the integral of 1 / sd: the generalised Anscombe transform for
Poisson-Gaussian noise, and a logarithm for speckle. A filter estimates the mean of the transformed
noisy values, which is not the transform of the mean. So the inverse maps that expectation back to
brightness, and counts clipping at black and white as part of the noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.simulate import clipping, crowded_levels, simulate

_SAMPLE_SIZE = 1 << 16
_ROWS = 64
_PEDESTAL = 0.01
"""Of the typical level."""


def sample_of(plane: Array, dtype: DTypeLike = np.float64) -> Array:
    """Evenly spread values of a plane, few enough to sort."""
    step = int(np.sqrt(plane.shape[-2] * plane.shape[-1] / _SAMPLE_SIZE)) | 1
    return plane[..., ::step, ::step].astype(dtype).ravel()


def pedestal(plane: Array) -> float:
    """A level that is dark for this plane, below which a logarithm would only magnify zeros."""
    sizes = np.abs(sample_of(plane))
    sizes = sizes[sizes > 0]
    return _PEDESTAL * float(np.median(sizes)) if sizes.size else 1.0


@dataclass(frozen=True)
class _Tables:
    levels: Array
    transformed: Array
    expected: Array
    """The mean of the transformed noisy values, at each true level."""
    noise: NoiseModel
    """The model, with the variance that keeps the transform finite where there is no light."""


class Stabiliser:
    """The transform for `planes`, which is (channels, height, width), and its inverse.

    With a `share` below 1, it is for `share` of `planes` mixed with an estimate of the clean image.
    """

    def __init__(
        self, planes: Array, noise: NoiseModel, workers: Workers, share: float = 1.0
    ) -> None:
        self._workers = workers
        self.typical_level = float(np.median(sample_of(planes)))
        if noise.bands:
            self._tables = [
                _tables(plane, noise.band(index), share) for index, plane in enumerate(planes)
            ]
        else:
            self._tables = [_tables(planes, noise, share)] * len(planes)
        even = [
            replace(band, constant=float(bool(tables)), linear=0, quadratic=0, floor=0, grain=())
            for band, tables in zip(noise.bands or [noise], self._tables, strict=False)
        ]
        self.noise = replace(noise, bands=tuple(even)) if noise.bands else even[0]
        if unit := float(noise.band(0).sd(self.typical_level)):
            self.noise = replace(self.noise, **noise.louder(1 / unit).defects)
        """The noise after `forward`: unit variance wherever there was any."""

    def forward(self, planes: Array) -> Array:
        return self._look_up(
            planes, [(t.levels, t.transformed) if t else None for t in self._tables]
        )

    def inverse(self, planes: Array) -> Array:
        return self._look_up(planes, [(t.expected, t.levels) if t else None for t in self._tables])

    def _look_up(self, planes: Array, curves: list[tuple[Array, Array] | None]) -> Array:
        out = np.empty(planes.shape, np.float32)

        def convert(top: int) -> None:
            for channel, curve in enumerate(curves):
                strip = planes[channel, top : top + _ROWS]
                out[channel, top : top + _ROWS] = np.interp(strip, *curve) if curve else strip

        self._workers.map(convert, range(0, planes.shape[1], _ROWS))
        return out


def lifted(noise: NoiseModel, samples: Array, share: float = 1.0) -> NoiseModel:
    """`noise` with a little variance added, so that it can divide where there is no light."""
    if noise.is_additive:
        return noise
    most = noise.variance(np.linspace(float(samples.min()), float(samples.max()), 9)).max()
    # Anscombe's 3/8 of a photon. Its size is the curve's slope at its root, which no offset or
    # negation changes. One photon never varies more than the brightest sample does.
    photon_squared = max(noise.linear * noise.linear - 4 * noise.quadratic * noise.constant, 0)
    dark = 3 / 8 * share**2 * min(photon_squared, float(most))
    if noise.quadratic > 0:
        typical = noise.variance(sample_of(samples))
        dark += _PEDESTAL**2 * float(np.median(typical[typical > 0])) if typical.any() else 0
    # Only speckle truly spans many decades; elsewhere a curve that touches zero must not explode.
    least = float(most + dark) * (1e-18 if noise.quadratic > 0 else 1e-8)
    return replace(noise, constant=noise.constant + dark, floor=max(noise.floor + dark, least))


def _tables(samples: Array, noise: NoiseModel, share: float) -> _Tables | None:
    low, high = float(samples.min()), float(samples.max())
    if low == high or noise.is_silent:
        return None
    # Simulated noise reaches beyond the data, so the table does too.
    beyond = 6 * float(max(noise.sd(low), noise.sd(high)))
    size = max(abs(low), abs(high)) + beyond
    near_zero = size * np.geomspace(1e-9, 1, 400)
    even = np.linspace(low, high, 257)
    levels = np.unique(np.concatenate([-near_zero, [0], near_zero, even, [low - beyond]]))
    levels = levels[levels >= low - beyond]
    middles = (levels[1:] + levels[:-1]) / 2
    safe = lifted(noise, samples, share)
    variance = safe.variance(middles)
    if not variance.any():
        return None
    steps = np.diff(levels) / share / np.sqrt(variance)
    transformed = np.concatenate([[0], np.cumsum(steps)])
    transformed -= np.interp(low, levels, transformed)

    top = np.interp(high, levels, transformed)
    marks = crowded_levels(0, float(top))
    true = np.interp(marks, transformed, levels)
    noisy = simulate(noise, true)
    clipped = np.clip(noisy, *clipping(sample_of(samples), low, high))
    seen = np.interp(share * clipped + (1 - share) * true[:, None], levels, transformed)
    # The draws' own mean error is known, and taking it out leaves almost no sampling error.
    error = noisy - true[:, None]
    centred = seen - seen.mean(axis=1, keepdims=True)
    slope = (centred * error).mean(axis=1) / np.maximum(error.var(axis=1), 1e-300)
    bias = seen.mean(axis=1) - slope * error.mean(axis=1) - marks
    expected = np.maximum.accumulate(transformed + np.interp(transformed, marks, bias))

    bright = np.quantile(sample_of(samples), [0.75])
    typical = share * simulate(noise, bright) + (1 - share) * bright
    # Anscombe's transform leaves sd 1, or less near zero; the log of one-look speckle leaves 1.28.
    sd = float(np.interp(typical, levels, transformed).std()) or 1 if noise.quadratic > 0 else 1
    inside = (levels >= low) & (levels <= high)
    return _Tables(levels[inside], transformed[inside] / sd, expected[inside] / sd, safe)
