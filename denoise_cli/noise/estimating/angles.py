"""The noise of an angle's cosine and sine, read from the unwrapped angle.

Noise moves a cosine only where that is steep. Fringes thus leave quiet lines in every block, which
would pass for proof that there is no noise. Unwrapped, an angle is a picture like any other.
"""

import math
from collections.abc import Sequence

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.facts import Grain
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.estimating.estimate import estimate_planes
from denoise_cli.noise.model import NoiseModel

_SLOPE_BLUR, _REST_BLUR = 3.0, 2.0
"""In pixels. Enough that noise of a radian seldom turns a mean by half a turn."""


def unwrapped(phasors: Array) -> Array:
    """The angles of a complex plane, each moved by whole turns to follow its neighbours.

    Where that cannot be done, a clean edge of one turn stays. NaN stays NaN.
    """
    from scipy.ndimage import gaussian_filter

    known = np.nan_to_num(phasors)
    steps = known[1:] * known[:-1].conj(), known[:, 1:] * known[:, :-1].conj()
    surface = _integrated(*(np.angle(gaussian_filter(each, _SLOPE_BLUR)) for each in steps))
    surface += np.angle(gaussian_filter(known * np.exp(-1j * surface), _REST_BLUR))
    angles = np.angle(phasors)
    return np.asarray(angles + math.tau * np.round((surface - angles) / math.tau))


def _integrated(down: Array, across: Array) -> Array:
    """The surface with the nearest slopes, by least squares (Ghiglia and Romero 1994)."""
    from scipy.fft import dctn, idctn

    bends = np.diff(np.pad(down, ((1, 1), (0, 0))), axis=0)
    bends += np.diff(np.pad(across, ((0, 0), (1, 1))), axis=1)
    waves = (-4 * np.sin(np.pi / 2 * np.arange(size) / size) ** 2 for size in bends.shape)
    laplacian = np.add.outer(*(each.astype(bends.dtype) for each in waves))
    laplacian[0, 0] = 1
    return np.asarray(idctn(dctn(bends) / laplacian))


def estimate_angles(phasors: Sequence[Array], grain: Grain = Grain.UNKNOWN) -> Estimate:
    """Of complex planes with channels last, whose radius is the root of 2."""
    angles = [unwrapped(each) for plane in phasors for each in np.moveaxis(plane, -1, 0)]
    levels = np.concatenate([each[::4, ::4].ravel() for each in angles])
    levels = levels[~np.isnan(levels)]
    # A random angle may take any value of a part, as an impulse does, but not of the unwrapped.
    parts = [part for plane in phasors for part in (plane.real, plane.imag)]
    impulses = estimate_planes(parts).noise.impulses

    def in_each_part(noise: NoiseModel) -> NoiseModel:
        variance = float(np.mean(noise.variance(levels))) if levels.size else 0.0
        return NoiseModel(
            # The noise lies along the circle, so at some angles one part has all of it.
            -math.expm1(-2 * variance),
            spectrum=noise.spectrum,
            direction=noise.direction,
            field=noise.field,
            impulses=impulses,
        )

    return estimate_planes(angles, grain=grain).map(in_each_part)
