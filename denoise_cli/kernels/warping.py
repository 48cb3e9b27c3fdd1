"""Resample a picture through a homography."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import kernel


@kernel
def warp(planes: Array, matrix: Array, taps: Array, out: Array) -> None:
    """`matrix` takes (row, column, 1) of `out` to `planes`. What lies outside becomes NaN.

    Each row of `taps` is a separable filter for one of evenly spaced fractions of a pixel, 0 to 1.
    """
    height, width = planes.shape[1:]
    phases, count = taps.shape
    rows, columns = np.empty(count, np.uint64), np.empty(count, np.uint64)
    for y in range(out.shape[1]):
        for x in range(out.shape[2]):
            scale = 1 / (matrix[2, 0] * y + matrix[2, 1] * x + matrix[2, 2])
            row = (matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2]) * scale
            column = (matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2]) * scale
            if not (-0.5 <= row <= height - 0.5 and -0.5 <= column <= width - 0.5):
                for channel in range(len(out)):
                    out[channel, y, x] = np.nan
                continue
            top, left = int(np.floor(row)), int(np.floor(column))
            down = np.uint64((row - top) * (phases - 1) + 0.5)
            across = np.uint64((column - left) * (phases - 1) + 0.5)
            for at in range(count):
                rows[at] = min(max(top + at + 1 - count // 2, 0), height - 1)
                columns[at] = min(max(left + at + 1 - count // 2, 0), width - 1)
            for channel in range(len(out)):
                total = np.float32(0)
                for line in range(count):
                    part = np.float32(0)
                    for at in range(count):
                        part += taps[across, at] * planes[channel, rows[line], columns[at]]
                    total += taps[down, line] * part
                out[channel, y, x] = total
