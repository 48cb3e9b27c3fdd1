"""Recognise what is not a noisy picture: a two-level page, or a mask of labels."""

import numpy as np

from denoise_cli.common.samples import Array, in_all_channels
from denoise_cli.noise.estimating.enlarged import at_original_size
from denoise_cli.noise.estimating.holes import in_flat_patches

_MOST_PIXELS = 1 << 21
_LEAST_FLAT = 0.6
"""Of the pixels beside an edge, the share in flat 3x3 patches. Lines one pixel wide give 2/3."""
_MOST_LONE = 0.01
"""Of those pixels, the share that equal none of their neighbours. Any noise makes many more."""


def has_two_levels(planes: Array) -> bool:
    if len(np.unique(planes[..., ::7, ::7])) > 2:
        return False
    low, high = planes.min(), planes.max()
    return bool(low < high and ((planes == low) | (planes == high)).all())


def is_label_mask(pixels: Array) -> bool:
    """Whether the picture is nothing but flat regions with hard edges. Channels come last."""
    planes = np.atleast_3d(pixels)
    rows = planes[:: -(-len(planes) // 32)]
    if min(planes.shape[:2]) < 3 or np.mean(rows[:, 1:] == rows[:, :-1]) < 0.5:
        return False
    # Noise that was enlarged by repeating pixels is flat patches too, but on a grid.
    planes = at_original_size(planes)
    height = max(_MOST_PIXELS // planes.shape[1], 3)
    strips = (planes[top : top + height] for top in range(0, len(planes), height))
    edges, flat, lone = np.sum([_edge_counts(strip) for strip in strips], axis=0)
    return bool(edges and flat >= _LEAST_FLAT * edges and lone <= _MOST_LONE * edges)


def _edge_counts(planes: Array) -> tuple[int, int, int]:
    """How many pixels are beside an edge; of those, how many are in flat patches, or alone."""
    if min(planes.shape[:2]) < 3:
        return 0, 0, 0
    across, down, falling, rising = (
        in_all_channels(first == second)
        for first, second in (
            (planes[:, 1:], planes[:, :-1]),
            (planes[1:], planes[:-1]),
            (planes[1:, 1:], planes[:-1, :-1]),
            (planes[1:, :-1], planes[:-1, 1:]),
        )
    )
    sides = [across[1:-1, 1:], across[1:-1, :-1], down[1:, 1:-1], down[:-1, 1:-1]]
    corners = [falling[1:, 1:], falling[:-1, :-1], rising[1:, :-1], rising[:-1, 1:]]
    edges = ~np.logical_and.reduce(sides)
    flat = in_flat_patches(across, down)[1:-1, 1:-1] & edges
    lone = ~np.logical_or.reduce(sides + corners)
    return int(edges.sum()), int(flat.sum()), int(lone.sum())
