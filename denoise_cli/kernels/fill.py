"""Give missing samples a stand-in value, so that filters never see them."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import kernel

_UNREACHED = 2**30


@kernel
def fill_from_nearest(plane: Array, missing: Array) -> None:
    """Copy the nearest valid sample, by city-block distance, into each missing one."""
    height, width = plane.shape
    distance = np.empty((height, width), np.int32)
    for y in range(height):
        for x in range(width):
            distance[y, x] = _UNREACHED if missing[y, x] else 0
    for step in (1, -1):
        for y in range(0 if step > 0 else height - 1, height if step > 0 else -1, step):
            for x in range(0 if step > 0 else width - 1, width if step > 0 else -1, step):
                for row, left in ((y - step, x), (y, x - step)):
                    inside = 0 <= row < height and 0 <= left < width
                    if inside and distance[row, left] + 1 < distance[y, x]:
                        distance[y, x] = distance[row, left] + 1
                        plane[y, x] = plane[row, left]


@kernel
def relax_toward_smooth(plane: Array, missing: Array, tension: float, sweeps: int) -> None:
    """Move the missing samples toward the surface of least curvature, under some tension."""
    height, width = plane.shape
    rows, columns = np.nonzero(missing)
    near, own = 8 + tension, 20 + 4 * tension
    for _ in range(sweeps):
        for index in range(len(rows)):
            y, x = rows[index], columns[index]
            up, down = max(y - 1, 0), min(y + 1, height - 1)
            left, right = max(x - 1, 0), min(x + 1, width - 1)
            sides = plane[up, x] + plane[down, x] + plane[y, left] + plane[y, right]
            corners = plane[up, left] + plane[up, right] + plane[down, left] + plane[down, right]
            beyond = plane[max(y - 2, 0), x] + plane[min(y + 2, height - 1), x]
            beyond += plane[y, max(x - 2, 0)] + plane[y, min(x + 2, width - 1)]
            plane[y, x] = (near * sides - 2 * corners - beyond) / own
