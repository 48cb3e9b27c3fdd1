"""Keep a prediction of noise from raising the picture's contrast.

True noise is part of the noisy picture's fine band, so their product is positive on average. Where
every pixel differs from the next by many sd, as in a dense code, a network may get that sign wrong.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.unet_inputs import halved

_HALVINGS = 3


def without_sharpening(noise: Array, fine: Array) -> Array:
    """`noise` is (channels, height, width), with sides that are multiples of 8, and is changed.

    `fine` is the fine band of luminance. Where their product is negative over 24 pixels a side,
    the noise gets as much of that band as makes it 0.
    """
    product = _local_mean(noise.sum(axis=0) * fine)
    if (product < 0).any():
        share = (-product).clip(0) / np.maximum(_local_mean(fine * fine), 1e-6) / len(noise)
        noise += share.repeat(2**_HALVINGS, axis=0).repeat(2**_HALVINGS, axis=1) * fine
    return noise


def _local_mean(plane: Array) -> Array:
    means = plane[None]
    for _ in range(_HALVINGS):
        means = halved(means)
    means = np.pad(means[0], 1, "edge")
    means = means[:-2] + means[1:-1] + means[2:]
    return np.asarray((means[:, :-2] + means[:, 1:-1] + means[:, 2:]) / np.float32(9))
