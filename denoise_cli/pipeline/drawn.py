"""Find the samples that were drawn over a noisy picture, such as a time stamp or a scale bar."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context

_HARD_EDGE = 6.0
"""In the sd of the noisier side. Noise makes such a step once in 50,000."""
_SAME = 1e-3
"""In sd. Merging planes leaves equal samples this near."""
_RING = np.array([step for step in np.ndindex(3, 3) if step != (1, 1)]) - 1


def keep_drawn(noisy: Array, result: Array, context: Context) -> None:
    """Give them their values back, in place in `result`. Both are (channels, height, width)."""
    for channel, plane in enumerate(noisy):
        plane = plane.astype(np.float32, copy=False)
        drawn = drawn_samples(plane, context.noise.band(channel).sd(plane).astype(np.float32))
        result[channel][drawn] = plane[drawn]


def drawn_samples(noisy: Array, sd: Array) -> tuple[Array, Array]:
    """The rows and columns of the samples on a hard edge whose own side has no noise.

    Each of their neighbours is either equal or far away. `sd` is that at each sample's own level.
    Noise can dip far below its surroundings, so a dark dot must have some stroke's level.
    """
    limit, on_edge = np.float32(_HARD_EDGE) * sd, np.zeros(noisy.shape, bool)
    for first, second in ((np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:])):
        is_hard = np.abs(noisy[first] - noisy[second]) > limit[first]
        on_edge[first] |= is_hard
        on_edge[second] |= is_hard
    on_edge[:1] = on_edge[-1:] = on_edge[:, :1] = on_edge[:, -1:] = False
    rows, columns = np.unravel_index(np.flatnonzero(on_edge), on_edge.shape)
    is_stroke = np.zeros(len(rows), bool)
    for down, across in _RING:  # Most of a photograph's edges drop out at the first.
        own, other = (rows, columns), (rows + down, columns + across)
        step, unit = np.abs(noisy[other] - noisy[own]), np.maximum(sd[other], sd[own])
        is_equal = step <= _SAME * unit
        fits = is_equal | (step > _HARD_EDGE * unit)
        rows, columns, is_stroke = rows[fits], columns[fits], (is_stroke | is_equal)[fits]
    levels = noisy[rows, columns]
    is_ink = np.isin(levels, levels[is_stroke]) | (levels > noisy[rows, columns + 1])
    return rows[is_ink], columns[is_ink]
