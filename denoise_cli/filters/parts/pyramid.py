"""Halve an image, and bring the low frequencies of a halved one back."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.linear import lowpass_taps
from denoise_cli.filters.parts import windows

_TAPS = 17
_KEPT = 0.3
"""Of the finer image's band. Above it, a halved image holds ringing and aliases."""


def halved(plane: Array) -> Array:
    taps = lowpass_taps(0.5, _TAPS)
    smooth = windows.separable(np.pad(plane, _TAPS // 2, "reflect"), taps, taps)
    return np.ascontiguousarray(smooth[::2, ::2])


def doubled(plane: Array, shape: tuple[int, ...]) -> Array:
    padded = np.pad(plane, _TAPS // 4, "reflect")
    spread = np.zeros((2 * padded.shape[0], 2 * padded.shape[1]), np.float32)
    spread[::2, ::2] = padded
    taps = lowpass_taps(_KEPT, _TAPS)
    for phase in (0, 1):
        taps[phase::2] /= taps[phase::2].sum()
    return windows.separable(spread, taps, taps)[: shape[0], : shape[1]]
