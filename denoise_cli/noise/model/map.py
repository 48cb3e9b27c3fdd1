"""Noise as a picture of its standard deviation, in the image's own levels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.errors import UsageError
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.field import whole_field
from denoise_cli.noise.model.stabilise import sample_of

_LEAST_FACTOR = 1e-3
"""Of the typical sd. Filters divide by the sd, so it cannot be 0."""


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """White Gaussian noise whose sd is given for each pixel."""

    typical: NoiseModel
    factors: Array
    """(height, width): each pixel's sd over the typical one."""

    @classmethod
    def of(cls, sd: Array) -> Self:
        """`sd` is (height, width), or has channels last. NaN stands for the typical value."""
        if sd.ndim not in (2, 3) or sd.dtype.kind not in "uif" or (sd < 0).any():
            raise UsageError(
                "a noise map holds each pixel's sd; give one picture with no negatives"
            )
        sd = np.atleast_3d(sd)
        known = sample_of(np.moveaxis(sd, -1, 0))
        if not (known := known[np.isfinite(known) & (known > 0)]).size:
            raise UsageError("the noise map is empty; give each pixel's sd, in the image's levels")
        typical = float(np.median(known))
        relative = np.nan_to_num((sd / typical).astype(np.float32), nan=1, posinf=1)
        factors = np.sqrt(np.square(relative).mean(axis=2)).clip(_LEAST_FACTOR, 1 / _LEAST_FACTOR)
        return cls(NoiseModel(typical**2), factors)


def sd_map(noise: NoiseModel, clean: Array) -> Array:
    """The sd of `noise` at each sample of `clean`: (height, width), or with channels last."""
    planes = np.moveaxis(np.atleast_3d(clean), -1, 0)
    field = whole_field(noise.unevenness, clean.shape[:2])
    sds = [noise.band(at).sd(plane.astype(float)) * field for at, plane in enumerate(planes)]
    return np.stack(sds, axis=-1, dtype=np.float32).reshape(clean.shape)
