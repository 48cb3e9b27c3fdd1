"""A whole picture as the U-Net's inputs, and the way back to its own levels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.curve import Curve
from denoise_cli.filters.parts.pilot import Pilot
from denoise_cli.filters.parts.unet_inputs import Inputs
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.field import whole_field


@dataclass(frozen=True)
class Picture:
    """Arrays are (planes, height, width)."""

    curves: list[Curve]
    field: Array | np.float32
    stabilised: Array
    inputs: Inputs

    @classmethod
    def of(
        cls,
        noisy: Array,
        noise: NoiseModel,
        pilot: str | None = None,
        sd_factors: Array | None = None,
    ) -> Self:
        """`noisy` has one or three channels and even sides, and is not constant."""
        curves = [Curve.of(noisy, noise.band(0))] * len(noisy)
        if noise.bands:
            curves = [Curve.of(plane, noise.band(at)) for at, plane in enumerate(noisy)]
        stabilised, field = (
            _stabilised(noisy, curves),
            whole_field(noise.unevenness, noisy.shape[1:]),
        )
        field = field if sd_factors is None else field * sd_factors
        factors = field if field.ndim else None
        first = Pilot.of(stabilised, noise, factors, pilot) if pilot else None
        inputs = Inputs.of(stabilised, curves, noise, factors, first)
        return cls(curves, field, stabilised, inputs)

    def noise_given(self, clean: Array) -> Array:
        """What the network should predict, in each channel and in sd."""
        return (self.stabilised - _stabilised(clean, self.curves)) / self.field

    def without(self, predicted: Array) -> Array:
        """The picture in its own levels, less the noise that was predicted for each channel."""
        planes = zip(self.stabilised - predicted * self.field, self.curves, strict=True)
        return np.stack([curve.inverse(plane) for plane, curve in planes])


def _stabilised(planes: Array, curves: list[Curve]) -> Array:
    return np.stack([curve.forward(plane) for plane, curve in zip(planes, curves, strict=True)])
