"""Recognise single photons or electrons, whose noise is known exactly and need not be estimated.

Counts are whole multiples of one step, neighbours are independent, and their variance equals their
mean. The network reads them too low where most pixels are empty.
"""

from collections.abc import Sequence

import numpy as np

from denoise_cli.common.samples import Array

_SIDE = 16
_MOST_BLOCKS = 2048
_MOST_COUNTS = 2.0
"""Counts a pixel. Above this, other noises can match a variance equal to the mean by chance."""
_LEAST_SHARE = 0.2
"""Of the blocks with any light, that must be so dim."""
_FEWEST_COUNTS = 100
"""In all dim blocks together. They give the variance to about a tenth."""
_TOLERANCE = 0.1
"""Of a ratio of variances, besides three standard errors."""


def count_size(planes: Sequence[Array]) -> float | None:
    """The level of one count, if the planes hold sparse counts. Each has channels last."""
    if planes[0][::3, ::3].min() > 0 or min(planes[0].shape[:2]) < _SIDE:
        return None
    blocks = np.concatenate([_blocks(plane, _MOST_BLOCKS // len(planes)) for plane in planes])
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2)) & blocks.any(axis=(1, 2))]
    if not len(blocks) or blocks.min() < 0:
        return None
    size = float(blocks[blocks > 0].min())
    counts = blocks / size
    if counts.max() > 1e6 or np.mean(np.abs(counts - counts.round()) > 1e-3) > 0.02:
        return None
    means = counts.mean(axis=(1, 2))
    dim = means < _MOST_COUNTS
    if dim.mean() < _LEAST_SHARE or (total := counts[dim].sum()) < _FEWEST_COUNTS:
        return None
    # A detector that counts at most one a frame has a binomial's variance.
    expected = means * (1 - means) if counts.max() == 1 else means
    fine, wide = _variances(counts, 1), _variances(counts, 2)
    tolerance = _TOLERANCE + 3 / np.sqrt(total)
    # Detail only adds variance, so it may raise the wider measure, and that of bright blocks.
    ratios = np.array([fine[dim].sum(), wide[dim].sum()]) / max(expected[dim].sum(), 1e-9)
    if abs(ratios[0] - 1) > tolerance or ratios[1] < 1 - tolerance:
        return None
    if (~dim).any() and np.quantile(fine[~dim] / means[~dim], 0.25) < 0.7:
        return None
    return size


def _blocks(plane: Array, most: int) -> Array:
    """(blocks, _SIDE, _SIDE), from evenly spaced rows of blocks."""
    down, across = (length // _SIDE for length in plane.shape[:2])
    step = -(-down * across * plane.shape[2] // max(most, 1)) or 1
    grid = plane[: down * _SIDE, : across * _SIDE].reshape(down, _SIDE, across, _SIDE, -1)
    return np.moveaxis(grid[::step], (1, 3), (3, 4)).reshape(-1, _SIDE, _SIDE).astype(float)


def _variances(blocks: Array, lag: int) -> Array:
    """Each block's noise variance, from differences at this lag both across and down."""
    steps = blocks[:, lag:] - blocks[:, :-lag]
    return np.asarray(np.square(steps[..., lag:] - steps[..., :-lag]).mean(axis=(1, 2)) / 4)
