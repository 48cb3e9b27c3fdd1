"""Find the edge through a window, and the half of it on the centre pixel's side (Lee 1981)."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts import windows

NORMALS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, -1), (-1, 0), (-1, -1), (-1, 1))
"""The direction, as (down, right), in which each half lies. The last four oppose the first."""


def half_window(window: int, side: int) -> Array:
    """The offsets of one half, with the line through the centre."""
    offsets = windows.footprint(window)
    return np.asarray(offsets[(offsets - window // 2) @ NORMALS[side] >= 0])


def probe_width(window: int) -> int:
    return max(window // 2 - 1, 1) | 1


def find_sides(tile: Array, window: int) -> tuple[Array, Array]:
    """For each pixel, the index of its half in `NORMALS`, and the height of the edge.

    The window is summarised by a 3x3 grid of means. The strongest of four gradients gives the
    direction, and the neighbour nearer in value to the middle mean gives the side.
    """
    probe = probe_width(window)
    means, step = windows.mean(tile, probe), window // 2 - probe // 2
    height, width = (size - window + 1 for size in tile.shape)

    def cell(down: int, right: int) -> Array:
        top, left = (1 + down) * step, (1 + right) * step
        return means[top : top + height, left : left + width]

    sides, strongest = np.zeros((height, width), np.uint8), np.full((height, width), -1, np.float32)
    for side, (down, right) in enumerate(NORMALS[:4]):
        ahead = [(y, x) for y, x in NORMALS if y * down + x * right > 0]
        gradient = np.abs(sum(cell(y, x) - cell(-y, -x) for y, x in ahead))
        behind = abs(cell(-down, -right) - cell(0, 0)) < abs(cell(down, right) - cell(0, 0))
        sides = np.where(gradient > strongest, behind * np.uint8(4) + np.uint8(side), sides)
        strongest = np.maximum(strongest, gradient)
    return sides, strongest / 3
