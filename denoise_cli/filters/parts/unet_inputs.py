"""What the denoising U-Net is shown. Training uses the same code.

The picture is first stabilised, so that its noise has an sd of 1 at every brightness. The network
sees three band-pass versions of that, and predicts the noise. So one set of weights serves every
bit depth and variance curve. The large network also sees a pilot.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.colour import from_opponent, to_opponent
from denoise_cli.filters.parts.curve import Curve
from denoise_cli.filters.parts.pilot import Pilot, amplitudes
from denoise_cli.filters.parts.regions import Region, whole_of
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.spectrum import DIRECTION_KNOTS, KNOTS

_DIRECTION = slice(3 * len(KNOTS), 3 * len(KNOTS) + len(DIRECTION_KNOTS))
SPECTRUM = _DIRECTION.stop + 2
"""The log amplitudes of each opponent colour, the log direction, and two flags: for any pilot, and
for the best pilot."""
CONTEXT_PLANES = {1: 4, 3: 11}
"""By the number of channels."""
LARGEST_INPUT = 12.0
"""In sd. Bands saturate smoothly at this size, so that they fit 8-bit arithmetic."""
CLOSING_STEP = 32.0
"""In sd. No blur crosses a step this high, since its bands would saturate and hide the noise."""
INPUT_REACH = 16
"""In pixels. The coarse band's blur reaches 24, but its last 8 hold only 2% of its weight."""
_TENT = 1, 3, 1, 3
"""The 9x9 mean, twice. Each is a mean of three neighbours, then of three of those means."""
_COARSE_GAIN = 4.0
"""Little noise is left in the coarse band, so it is magnified to about the size of the others."""
_LEAST_AMPLITUDE = 0.02
"""Of the spectrum, relative to the noise's sd. It keeps the logarithm finite."""


@dataclass(frozen=True)
class Inputs:
    """One grey or colour picture, as the network takes it. Arrays are (planes, height, width)."""

    bands: Array
    """The fine band of each opponent colour, then the middle band of each, then what any pilot
    removed from each."""
    context: Array
    """At half size: each colour's coarse band, each channel's nearness to clipping, the slope of
    the sd, in colour each channel's darkness, and how many neighbours lie beyond a steep step."""
    spectrum: Array

    @classmethod
    def of(
        cls,
        stabilised: Array,
        curves: Sequence[Curve],
        noise: NoiseModel,
        field: Array | None,
        pilot: Pilot | None,
        region: Region | None = None,
        seen: Region | None = None,
    ) -> Self:
        """`stabilised` has one or three channels, even sides, and at least 32 columns.

        `field` is each pixel's sd, and `region` their place in the `pilot`'s picture. Only the
        spectrum of `noise` is used. A principal component has no `curves`. The inputs cover only
        the part that is `seen`, which has even bounds.
        """
        channels = len(stabilised)
        region, seen = region or whole_of(stabilised), seen or whole_of(stabilised)
        removed = pilot.bands(region, stabilised.shape[1:]) if pilot else None
        bands, context, local = bands_of(stabilised, removed, field, seen=seen)
        half_field = np.float32(1) if field is None else halved(field[None][:, *seen])[0]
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


def bands_of(
    planes: Array,
    hint: Array | None,
    field: Array | None,
    closing_step: float = CLOSING_STEP,
    seen: Region | None = None,
) -> tuple[Array, Array, Array]:
    """The bands, with any `hint` last; the context's first and last planes; and the local level."""
    from denoise_cli.kernels.bands import split

    channels, height, width = planes.shape
    rows, columns = seen or whole_of(planes)
    corner, shape = (rows.start, columns.start), planes[0, rows, columns].shape
    opponent = np.ascontiguousarray(to_opponent(planes), np.float32)
    one = np.ones((1, width), np.float32)
    unit = one if field is None else np.ascontiguousarray(field, np.float32)
    half_unit = one[:, ::2].copy() if field is None else halved(unit[None])[0]
    bands = np.empty((2 if hint is None else 3, channels, *shape), np.float32)
    if hint is not None:
        split(np.zeros(hint.shape, np.float32), hint, one, LARGEST_INPUT, corner, bands[2])
    middle = _blurred(opponent, _TENT, 1 / 3, closing_step * unit)
    shut = np.empty((1, height, width), np.float32)
    fine = _blurred(opponent, (1,), 1 / 4, closing_step * unit, shut[0])
    split(fine, opponent, unit, LARGEST_INPUT, corner, bands[0])
    split(middle, fine, unit, LARGEST_INPUT, corner, bands[1])
    del opponent

    middle, fine = halved(middle), halved(fine)
    coarse = _blurred(middle, _TENT, 1 / 3, closing_step * half_unit)
    halves = tuple(slice(each.start // 2, each.stop // 2) for each in (rows, columns))
    context = np.zeros((CONTEXT_PLANES[channels], shape[0] // 2, shape[1] // 2), np.float32)
    corner = halves[0].start, halves[1].start
    split(coarse, middle, half_unit / _COARSE_GAIN, LARGEST_INPUT, corner, context[:channels])
    context[-1:] = halved(shut)[:, *halves]
    return bands.reshape(-1, *shape), context, from_opponent(fine[:, *halves])


def halved(planes: Array) -> Array:
    from denoise_cli.kernels.bands import halve

    out = np.empty((len(planes), planes.shape[1] // 2, planes.shape[2] // 2), np.float32)
    halve(np.ascontiguousarray(planes, np.float32), out)
    return out


def turned(planes: Array, turn: int, back: bool = False) -> Array:
    """One of the eight flips and transposes of the last two axes, or its inverse."""
    planes = planes.swapaxes(-1, -2) if turn & 4 and back else planes
    planes = planes[..., :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return planes.swapaxes(-1, -2) if turn & 4 and not back else planes


def _spectrum(noise: NoiseModel, channels: int, pilot: Pilot | None) -> Array:
    described = np.zeros(SPECTRUM, np.float32)
    logs = np.log(np.maximum(amplitudes(noise, channels), _LEAST_AMPLITUDE)).ravel()
    described[: len(logs)] = logs
    described[_DIRECTION] = np.log(noise.tilt or 1).clip(-2, 2)
    described[_DIRECTION.stop :] = pilot is not None, pilot is not None and pilot.effort == "best"
    return described


def _blurred(
    planes: Array, reaches: Sequence[int], share: float, step: Array, shut: Array | None = None
) -> Array:
    from denoise_cli.kernels.bands import blur

    closing, channels = 4 / 3 / np.square(step), (0,) * len(planes)
    shut = np.empty((1, planes.shape[2]), np.float32) if shut is None else shut
    buffers = [np.empty_like(planes) for _ in reaches[:2]]
    for number, reach in enumerate(reaches):
        blur(planes, channels, reach, share, closing, buffers[number % 2], shut)
        planes = buffers[number % 2]
    return planes
