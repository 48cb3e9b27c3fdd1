"""What the denoising U-Net is shown, and how its output becomes a picture.

The picture is first stabilised, so that its noise has an sd of 1 at every brightness. The network
sees three band-pass versions of that, and predicts the noise. So one set of weights serves every
bit depth and variance curve. It may also see what BM3D removes from the luminance. This pilot
compares distant patches, which a small network cannot, and helps most on repeated texture.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.filters.base import Levels, Scene
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.field import whole_field
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.spectrum import DIRECTION_KNOTS, KNOTS, OPPONENT
from denoise_cli.noise.model.stabilise import lifted, sample_of
from denoise_cli.samples import Array
from denoise_cli.workers import Workers

BANDS, CONTEXT = 7, 10
"""Planes at full size: the fine and the middle band of each colour, and what the pilot removed.
Planes at half size: the coarse band and the nearness to clipping of each colour, the slope of the
sd against brightness, and each colour's darkness."""
SLOPE = 6
_DIRECTION = slice(3 * len(KNOTS), 3 * len(KNOTS) + len(DIRECTION_KNOTS))
SPECTRUM = _DIRECTION.stop + 3
"""The log amplitudes of each opponent colour, the log direction, and three flags: for any pilot,
for the best pilot, and for colour."""
LARGEST_INPUT = 12.0
"""In sd. Bands saturate smoothly at this size, so that stars do not overflow 8-bit arithmetic."""
_COARSE_GAIN = 4.0
"""Little noise is left in the coarse band, so it is magnified to about the size of the others."""
_LEAST_AMPLITUDE = 0.02


@dataclass(frozen=True)
class Curve:
    """One channel's stabilising transform, the integral of 1 / sd, as tables."""

    levels: Array
    stabilised: Array
    slopes: Array
    """Of the sd against brightness, which also gives the noise's skew."""
    darkness: Array
    """From 0 far above black to 2 at black. A camera's tone curve biases noise by this much."""
    clipped_at: Array
    """Black and white after the transform; infinite where no samples pile up."""

    @classmethod
    def of(cls, samples: Array, noise: NoiseModel) -> Self:
        low, high = float(samples.min()), float(samples.max())
        noise = lifted(noise, samples)
        # Speckle's sd changes fastest near zero, so the table is densest there.
        near_zero = max(abs(low), abs(high)) * np.geomspace(1e-9, 1, 400)
        levels = np.concatenate([-near_zero, near_zero, np.linspace(low, high, 257)])
        levels = np.unique(levels.clip(low, high))
        steps = np.diff(levels) / noise.sd((levels[1:] + levels[:-1]) / 2)
        stabilised = np.append(0, np.cumsum(steps))
        piled = np.array(clipping(sample_of(samples), low, high))
        ends = np.where(np.isfinite(piled), stabilised[[0, -1]], piled)
        sd = noise.sd(levels)
        slopes = np.gradient(sd, levels).clip(-1, 2)
        return cls(levels, stabilised, slopes, 2 * sd / (levels.clip(0) + sd), ends)


@dataclass(frozen=True)
class Inputs:
    """One grey or colour picture, as the network takes it. Arrays are (planes, height, width)."""

    curves: list[Curve]
    field: Array | np.float32
    stabilised: Array
    bands: Array
    context: Array
    spectrum: Array

    @classmethod
    def of(cls, noisy: Array, noise: NoiseModel, pilot: str | None = None) -> Self:
        """`noisy` has one or three channels and even sides, and is not constant."""
        channels = len(noisy)
        curves = [Curve.of(noisy, noise.band(0))] * channels
        if noise.bands:
            curves = [Curve.of(plane, noise.band(at)) for at, plane in enumerate(noisy)]
        stabilised = _stabilised(noisy, curves)
        field = whole_field(noise.unevenness, noisy.shape[1:])
        fine = _binomial(stabilised)
        middle = _tent(stabilised)
        bands = np.zeros((BANDS, *noisy.shape[1:]), np.float32)
        bands[:channels] = _saturated(to_opponent(stabilised - fine) / field)
        bands[3 : 3 + channels] = _saturated(to_opponent(fine - middle) / field)
        if pilot:
            luminance = to_opponent(stabilised)[:1]
            bands[6:] = _saturated((luminance - _pilot(luminance, noise, channels, pilot)) / field)

        local, middle = _halved(fine), _halved(middle)
        half_field = _halved(field) if field.ndim else field
        context = np.zeros((CONTEXT, *local.shape[1:]), np.float32)
        coarse = to_opponent(middle - _tent(middle)) * (_COARSE_GAIN / half_field)
        context[:channels] = _saturated(coarse)
        for at, (plane, curve) in enumerate(zip(local, curves, strict=True)):
            for sign, end in zip((-1, 1), curve.clipped_at, strict=True):
                if np.isfinite(end):
                    context[3 + at] += 2 * sign / (1 + np.square((plane - end) / half_field))
            context[SLOPE] += 2 * np.interp(plane, curve.stabilised, curve.slopes) / channels
            if channels == 3:
                context[7 + at] = np.interp(plane, curve.stabilised, curve.darkness)
        context[SLOPE] *= half_field
        return cls(curves, field, stabilised, bands, context, _spectrum(noise, channels, pilot))

    def noise_given(self, clean: Array) -> Array:
        """What the network should predict, in each channel and in sd."""
        return (self.stabilised - _stabilised(clean, self.curves)) / self.field

    def without(self, predicted: Array) -> Array:
        """The picture in its own levels, less the noise that was predicted for each channel."""
        planes = zip(self.stabilised - predicted * self.field, self.curves, strict=True)
        return np.stack([np.interp(each, c.stabilised, c.levels) for each, c in planes], dtype="f4")


def to_opponent(planes: Array) -> Array:
    return np.tensordot(OPPONENT, planes, 1) if len(planes) == 3 else planes


def _stabilised(planes: Array, curves: list[Curve]) -> Array:
    pairs = zip(planes, curves, strict=True)
    return np.stack([np.interp(each, c.levels, c.stabilised) for each, c in pairs], dtype="f4")


def _amplitudes(noise: NoiseModel, channels: int) -> tuple[tuple[float, ...], ...]:
    return noise.spectrum if len(noise.spectrum) == channels else noise.band(0).spectrum * channels


def _pilot(luminance: Array, noise: NoiseModel, channels: int, effort: str) -> Array:
    spectrum = _amplitudes(noise, channels)[:1]
    unit = NoiseModel(1, spectrum=spectrum, direction=noise.tilt, field=noise.unevenness)
    scene = Scene(unit, Levels(0, 1), Workers(1)).spanning(luminance)
    return BM3D(effort=effort, scales=1).apply(luminance, scene)


def turned_spectrum(spectrum: Array, turn: int) -> Array:
    """A transpose swaps the noise's two directions."""
    spectrum = spectrum.copy()
    spectrum[_DIRECTION] *= -1 if turn & 4 else 1
    return spectrum


def _spectrum(noise: NoiseModel, channels: int, pilot: str | None) -> Array:
    rows = _amplitudes(noise, channels)
    described = np.zeros(SPECTRUM, np.float32)
    logs = np.log(np.maximum(rows, _LEAST_AMPLITUDE)).ravel()
    described[: len(logs)] = logs
    described[_DIRECTION] = np.log(noise.tilt or 1).clip(-2, 2)
    described[_DIRECTION.stop :] = pilot is not None, pilot == "best", channels == 3
    return described


def _saturated(values: Array) -> Array:
    return values / np.sqrt(1 + np.square(values / LARGEST_INPUT))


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


def _halved(planes: Array) -> Array:
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4
