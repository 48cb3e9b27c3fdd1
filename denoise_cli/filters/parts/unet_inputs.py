"""What the denoising U-Net is shown. Training uses the same code.

The picture is first stabilised, so that its noise has an sd of 1 at every brightness. The network
sees three band-pass versions of that, and predicts the noise. So one set of weights serves every
bit depth and variance curve. It may also see what BM3D removes. This pilot averages similar
patches, which a small network cannot, and helps most on repeated texture and beside strong edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.base import Context, Levels
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.parts.piecewise import Piecewise
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.local_means import binned
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.spectrum import (
    DIRECTION_KNOTS,
    KNOTS,
    OPPONENT,
    amplitude_at,
    mean_power,
    normalised,
)
from denoise_cli.noise.model.stabilise import lifted, sample_of

_DIRECTION = slice(3 * len(KNOTS), 3 * len(KNOTS) + len(DIRECTION_KNOTS))
SPECTRUM = _DIRECTION.stop + 2
"""The log amplitudes of each opponent colour, the log direction, and two flags: for any pilot, and
for the best pilot."""
CONTEXT_PLANES = {1: 3, 3: 10}
"""By the number of channels."""
LARGEST_INPUT = 12.0
"""In sd. Bands saturate smoothly at this size, so that stars do not overflow 8-bit arithmetic."""
_COARSE_GAIN = 4.0
"""Little noise is left in the coarse band, so it is magnified to about the size of the others."""
_DEEPEST_DIP = 6.0
"""In sd: how far below black noise alone can take a sample."""
_LEAST_AMPLITUDE = 0.02
"""Of the spectrum, relative to the noise's sd. It keeps the logarithm finite."""


@dataclass(frozen=True)
class Curve:
    """One channel's stabilising transform: the integral of 1 / sd over brightness."""

    forward: Piecewise
    inverse: Piecewise
    slope: Piecewise
    """Of the sd against brightness, which also gives the noise's skew. By stabilised level."""
    darkness: Piecewise
    """From 0 far above black to 2 at black. A camera's tone curve biases noise by this much."""
    clipped_at: Array
    """Black and white after the transform; infinite where no samples pile up."""

    @classmethod
    def of(cls, samples: Array, noise: NoiseModel) -> Self:
        """For `samples` that are not all equal."""
        low, high = float(samples.min()), float(samples.max())
        noise = lifted(noise, samples)
        # Speckle's sd changes fastest near zero, so the table is densest there.
        near_zero = max(abs(low), abs(high)) * np.geomspace(1e-9, 1, 400)
        levels = np.concatenate([-near_zero, near_zero, np.linspace(low, high, 257)])
        levels = np.unique(levels.clip(low, high))
        sd = noise.sd(levels)
        stabilised = np.append(
            0, np.cumsum(np.diff(levels) / noise.sd((levels[1:] + levels[:-1]) / 2))
        )
        piled = np.array(clipping(sample_of(samples), low, high))
        black = low if np.isfinite(piled[0]) else _unclipped_black(low, high, noise)
        return cls(
            Piecewise(levels, stabilised),
            Piecewise(stabilised, levels),
            Piecewise(stabilised, np.gradient(sd, levels).clip(-1, 2)),
            Piecewise(stabilised, 2 * sd / ((levels - black).clip(0) + sd)),
            np.where(np.isfinite(piled), stabilised[[0, -1]], piled),
        )


def _unclipped_black(low: float, high: float, noise: NoiseModel) -> float:
    """Zero, unless the picture itself is negative and so was shifted or inverted."""
    return 0.0 if high > 0 and low > -_DEEPEST_DIP * noise.sd(0.0) else -np.inf


@dataclass(frozen=True)
class Inputs:
    """One grey or colour picture, as the network takes it. Arrays are (planes, height, width)."""

    bands: Array
    """The fine band of each opponent colour, then the middle band of each, then what the pilot
    removed from each."""
    context: Array
    """At half size: each colour's coarse band, each channel's nearness to clipping, the slope of
    the sd, and in colour each channel's darkness."""
    spectrum: Array

    @classmethod
    def of(
        cls,
        stabilised: Array,
        curves: Sequence[Curve],
        noise: NoiseModel,
        field: Array | None,
        pilot: str | None,
    ) -> Self:
        """`stabilised` has one or three channels and even sides. `field` is each pixel's sd.

        Only the spectrum of `noise` is used. A principal component has no `curves`.
        """
        channels, opponent = len(stabilised), to_opponent(stabilised)
        fine, middle = _binomial(opponent), _tent(opponent)
        bands = np.zeros((3 * channels, *stabilised.shape[1:]), np.float32)
        np.subtract(opponent, fine, out=bands[:channels])
        np.subtract(fine, middle, out=bands[channels : 2 * channels])
        if pilot:
            rows = _amplitudes(noise, channels)
            luminance = NoiseModel(1, spectrum=rows[:1], direction=noise.tilt)
            bands[2 * channels] = _removed_by_bm3d(opponent[:1], luminance, field, pilot, 1)[0]
            if channels == 3:
                bands[7:] = _chroma_removed_by_bm3d(stabilised, rows, field, pilot)
        _saturate(bands, field)

        local, middle = from_opponent(binned(fine)), binned(middle)
        half_field = np.float32(1) if field is None else binned(field)
        context = np.zeros((CONTEXT_PLANES[channels], *local.shape[1:]), np.float32)
        context[:channels] = middle - _tent(middle)
        _saturate(context[:channels], half_field / np.float32(_COARSE_GAIN))
        for at, (plane, curve) in enumerate(zip(local, curves, strict=False)):
            for sign, end in zip((-1, 1), curve.clipped_at.tolist(), strict=True):
                if np.isfinite(end):
                    context[channels + at] += 2 * sign / (1 + np.square((plane - end) / half_field))
            context[2 * channels] += curve.slope(plane) * (2 / channels * half_field)
            if channels == 3:
                curve.darkness(plane, context[7 + at])
        return cls(bands, context, _spectrum(noise, channels, pilot))

    def turned(self, turn: int) -> "Inputs":
        spectrum = self.spectrum.copy()
        spectrum[_DIRECTION] *= -1 if turn & 4 else 1  # A transpose swaps the noise's directions.
        return Inputs(turned(self.bands, turn), turned(self.context, turn), spectrum)


def turned(planes: Array, turn: int, back: bool = False) -> Array:
    """One of the eight flips and transposes of the last two axes, or its inverse."""
    planes = planes.swapaxes(-1, -2) if turn & 4 and back else planes
    planes = planes[..., :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return planes.swapaxes(-1, -2) if turn & 4 and not back else planes


def to_opponent(planes: Array) -> Array:
    return np.tensordot(OPPONENT, planes, 1) if len(planes) == 3 else planes


def from_opponent(planes: Array) -> Array:
    return np.tensordot(OPPONENT.T, planes, 1) if len(planes) == 3 else planes


def _amplitudes(noise: NoiseModel, channels: int) -> tuple[tuple[float, ...], ...]:
    return noise.spectrum if len(noise.spectrum) == channels else noise.band(0).spectrum * channels


def _removed_by_bm3d(
    planes: Array, noise: NoiseModel, field: Array | None, effort: str, scales: int
) -> Array:
    with Workers(1) as alone:  # Tiles are what the threads share.
        context = Context(noise, Levels(0, 1), alone, sd_factors=field).spanning(planes)
        return np.asarray(planes - BM3D(effort=effort, scales=scales).apply(planes, context))


def _chroma_removed_by_bm3d(
    stabilised: Array, rows: Sequence[Sequence[float]], field: Array | None, effort: str
) -> Array:
    """At half size, which is four times as quick. Finer chroma is nearly all noise anyway."""
    # Halving doubles each frequency, and averages four samples.
    halved = [
        amplitude_at(row, 0 * KNOTS, KNOTS / 2) / 2 for row in rows or np.ones((3, len(KNOTS)))
    ]
    noise = NoiseModel(float(np.mean([*map(mean_power, halved)])), spectrum=normalised(halved))
    field = None if field is None else binned(field)
    removed = _removed_by_bm3d(binned(stabilised), noise, field, effort, 2)
    return _binomial(to_opponent(removed)[1:].repeat(2, axis=1).repeat(2, axis=2))


def _spectrum(noise: NoiseModel, channels: int, pilot: str | None) -> Array:
    described = np.zeros(SPECTRUM, np.float32)
    logs = np.log(np.maximum(_amplitudes(noise, channels), _LEAST_AMPLITUDE)).ravel()
    described[: len(logs)] = logs
    described[_DIRECTION] = np.log(noise.tilt or 1).clip(-2, 2)
    described[_DIRECTION.stop :] = pilot is not None, pilot == "best"
    return described


def _saturate(planes: Array, unit: Array | np.float32 | None) -> None:
    """In place: x / sqrt(1 + (x / `LARGEST_INPUT`)**2), where x is in this `unit`."""
    for plane in planes:
        size = np.square(plane / np.float32(LARGEST_INPUT))
        size += 1 if unit is None else np.square(unit)
        plane /= np.sqrt(size, out=size)


def _mirrored(planes: Array, margin: int) -> Array:
    return np.pad(planes, ((0, 0), (margin, margin), (margin, margin)), "symmetric")


def _binomial(planes: Array) -> Array:
    """The 3x3 blur with weights 1, 2, 1."""
    planes = _mirrored(planes, 1)
    for _ in range(2):
        planes = planes[:, 1:] + planes[:, :-1]
        planes = planes[..., 1:] + planes[..., :-1]
    return planes / 16


def _tent(planes: Array) -> Array:
    """The 9x9 mean, twice. Each is a sum of three neighbours, then of three of those sums."""
    planes = _mirrored(planes, 8)
    for step in (1, 3, 1, 3):
        planes = planes[:, : -2 * step] + planes[:, step:-step] + planes[:, 2 * step :]
        planes = planes[..., : -2 * step] + planes[..., step:-step] + planes[..., 2 * step :]
    return planes / 9**4
