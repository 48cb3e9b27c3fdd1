"""Follow blocks of one plane into another."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import kernel
from denoise_cli.kernels.simd import lane_sum, load, splat

BLOCK = 2 * LANES


@kernel
def block_costs(plane: Array, padded: Array, out: Array) -> None:
    """The squared difference between each block of `plane`, and `padded` at each displacement.

    `out` is (blocks down, blocks across, reach, reach). The planes are smooth, so every other row
    is enough.
    """
    reach = out.shape[2]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            for down in range(reach):
                for across in range(reach):
                    total = splat(0)
                    for y in range(row * BLOCK, (row + 1) * BLOCK, 2):
                        for x in range(column * BLOCK, (column + 1) * BLOCK, LANES):
                            step = load(padded, (y + down, x + across)) - load(plane, (y, x))
                            total += step * step
                    out[row, column, down, across] = np.float32(lane_sum(total))
