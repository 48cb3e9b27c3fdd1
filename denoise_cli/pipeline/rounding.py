"""Round to whole levels without losing light.

Plain rounding turns a smooth 0.4 photons a pixel into none, and 1.4 into 1. Here each block keeps
its sum, by the largest remainder method: the samples with the largest fractions round up. In an
ordinary picture that moves one or two samples a block, which were near a half anyway.
"""

import numpy as np

from denoise_cli.common.samples import Array

_BLOCK = 8
_TOWARD_INPUT = 0.15
"""In levels. Among like fractions, those round up where the input was higher. So counts stay where
they fell, and no fixed pattern forms from frame to frame."""


def round_keeping_sums(
    plane: Array, noisy: Array, missing: Array | None = None
) -> tuple[float, float]:
    """Round a float `plane` in place. `noisy` is the filter's input.

    Returns the light that plain rounding would misplace, and all that above the darkest level.
    """
    from denoise_cli.kernels.rounding import round_blocks

    height, width = plane.shape
    shape = height + -height % _BLOCK, width + -width % _BLOCK
    rounded, given = np.zeros(shape, plane.dtype), np.zeros(shape, plane.dtype)
    rounded[:height, :width], given[:height, :width] = plane, noisy
    if missing is not None:
        rounded[:height, :width][missing] = np.floor(plane[missing])
    light = float(plane.sum(axis=1).sum(dtype=float))
    light -= float(min(plane.min(), noisy.min())) * plane.size
    round_blocks(rounded, given, np.float32(_TOWARD_INPUT), misplaced := np.zeros(1))
    plane[...] = rounded[:height, :width]
    return (float(misplaced[0]), light) if light > 0 else (0.0, 0.0)
