"""Yung and Lai's recursive halving of an image."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import kernel


@kernel
def mark_minorities(plane: Array, max_spread: float, min_size: int, corrupt: Array) -> None:
    """In each final region, mark the smaller side of the mid-range; the darker side on a tie."""
    pending = np.empty((130, 4), np.int64)  # one waiting half for each of at most 128 halvings
    pending[0, 0], pending[0, 1] = 0, 0
    pending[0, 2], pending[0, 3] = plane.shape
    depth = 0
    while depth >= 0:
        top, left, height, width = pending[depth]
        divisible = max(height, width) > min_size
        low = high = plane[top, left]
        for y in range(top, top + height):
            for x in range(left, left + width):
                low, high = min(low, plane[y, x]), max(high, plane[y, x])
            if divisible and high - low > max_spread:
                break
        if divisible and high - low > max_spread:
            axis = 1 if width >= height else 0
            half = pending[depth, 2 + axis] // 2
            for field in range(4):
                pending[depth + 1, field] = pending[depth, field]
            pending[depth, 2 + axis] = half
            pending[depth + 1, axis] += half
            pending[depth + 1, 2 + axis] -= half
            depth += 1
            continue
        middle, bright = (low + high) / 2, 0
        for y in range(top, top + height):
            for x in range(left, left + width):
                bright += plane[y, x] > middle
        bright_are_corrupt = 2 * bright < height * width
        for y in range(top, top + height):
            for x in range(left, left + width):
                corrupt[y, x] = (plane[y, x] > middle) == bright_are_corrupt
        depth -= 1
