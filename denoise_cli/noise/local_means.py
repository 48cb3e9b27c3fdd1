"""Small local means over the last two axes, in plain NumPy."""

import numpy as np

from denoise_cli.common.samples import Array


def binned(planes: Array) -> Array:
    """The mean of each 2x2 cell. An odd side is first mirrored by one sample."""
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        extra = [(0, 0)] * (planes.ndim - 2) + [(0, height % 2), (0, width % 2)]
        planes = np.pad(planes, extra, "reflect" if min(height, width) > 1 else "edge")
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return np.asarray((rows[..., ::2] + rows[..., 1::2]) / 4)


def box(values: Array) -> Array:
    """The mean of each 3x3, which loses a sample on every side."""
    rows = values[..., :-2, :] + values[..., 1:-1, :] + values[..., 2:, :]
    return np.asarray((rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9)
