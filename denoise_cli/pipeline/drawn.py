"""Find the samples that were drawn over a noisy picture, such as a time stamp or a scale bar."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context

_HARD_EDGE = 6.0
"""In the sd of the noisier side. Noise makes such a step once in 50,000."""
_SAME = 1e-3
"""In sd. Merging planes leaves equal samples this near."""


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
    from denoise_cli.kernels.guard import hard_edges

    noisy, sd = (np.require(each, np.float32, ["C", "W"]) for each in (noisy, sd))
    hard_edges(
        noisy, sd, np.float32(_SAME), np.float32(_HARD_EDGE), marks := np.zeros(sd.shape, "u1")
    )
    rows, columns = np.unravel_index(np.flatnonzero(marks.view(bool)), marks.shape)
    is_stroke = marks[rows, columns] == 2
    levels = noisy[rows, columns]
    is_ink = np.isin(levels, levels[is_stroke]) | (levels > noisy[rows, columns + 1])
    return rows[is_ink], columns[is_ink]
