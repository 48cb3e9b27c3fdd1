"""What is filtered in the place of an angle, or of complex speckle. Planes have channels last."""

import math

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.errors import ImageError
from denoise_cli.images.complex_parts import parts_of, values_of

_RADIUS = math.sqrt(2)
"""At this radius, cosine and sine have on average the noise that the angle has in radians."""
_WIDEST = 4 * math.pi
"""Noise that was added after wrapping takes an angle somewhat beyond one turn."""
_LAG, _BLOCK = 3, 24
"""In pixels. A radar's own blur joins nearer ones."""
_COHERENT, _FEWEST_COHERENT = 0.25, 0.02
"""The coherence that speckle does not reach by chance, and the share of blocks that need it."""


def phasors(angles: Array) -> Array:
    """The cosine and the sine of each channel. NaN stays NaN."""
    finite = angles[np.isfinite(angles)]
    if finite.size and (span := float(np.ptp(finite))) > _WIDEST:
        raise ImageError(f"its values span {span:.4g}; domain=phase needs radians, in one turn")
    with np.errstate(invalid="ignore"):
        return parts_of(_RADIUS * np.exp(1j * np.atleast_3d(angles)))


def angles_of(phasors: Array, like: Array) -> Array:
    """From -pi to pi; or from 0 to 2 pi, if the angles `like` are."""
    angles = np.angle(values_of(phasors)).reshape(like.shape)
    finite = like[np.isfinite(like)]
    is_from_zero = finite.size and finite.max() - math.pi > max(-float(finite.min()), 1e-3)
    return np.asarray(angles % (2 * math.pi) if is_from_zero else angles)


def is_speckle(parts: Array) -> bool:
    """Whether the phase is random everywhere, as in a radar's single look.

    Smoothing the two parts of such a picture would leave nothing.
    """
    turns = np.nan_to_num(np.sign(values_of(parts)))
    coherences = []
    for lines in (turns, turns.swapaxes(0, 1)):
        steps = lines[_LAG:] * lines[:-_LAG].conj()
        down, across = (size // _BLOCK for size in steps.shape[:2])
        blocks = steps[: down * _BLOCK, : across * _BLOCK].reshape(
            down, _BLOCK, across, _BLOCK, steps.shape[2]
        )
        coherences += np.abs(blocks.mean(axis=(1, 3))[blocks.any(axis=(1, 3))]).tolist()
    return bool(coherences) and bool(np.mean(np.greater(coherences, _COHERENT)) < _FEWEST_COHERENT)


def intensities(parts: Array) -> Array:
    return np.asarray(np.square(np.abs(values_of(parts))))


def with_intensities(parts: Array, intensities: Array) -> Array:
    """Each sample keeps its phase."""
    turns = np.exp(1j * np.angle(values_of(parts)))
    return parts_of(turns * np.sqrt(intensities.clip(0))).astype(parts.dtype, copy=False)
