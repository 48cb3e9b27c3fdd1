"""Round blocks of 8x8 samples by the largest remainder method."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.simd import broadcast, lane_sum, load, splat, store, where

_SIDE = 8
_AREA = _SIDE * _SIDE


@helper
def _choose(priorities: Array, count: int, ups: Array) -> None:
    """1 for the `count` highest, unless their priority is negative. Ties all go up."""
    for start in range(0, _AREA, LANES):
        own, ahead, ahead_too = load(priorities, (start,)), splat(0), splat(0)
        for other in range(0, _AREA, 2):
            ahead += where(broadcast(priorities, (other,)) > own, 1, 0)
            ahead_too += where(broadcast(priorities, (other + 1,)) > own, 1, 0)
        store(ups, (start,), where((ahead + ahead_too < count) & (own > -0.5), 1, 0))


@kernel
def round_blocks(plane: Array, noisy: Array, pull: np.float32, misplaced: Array) -> None:
    """Round `plane` in place. Its sides are multiples of 8, and whole samples stay as they are.

    Among like fractions, those go up where `noisy` is higher, by at most `pull`. `misplaced` gets
    the sum of what plain rounding would add to, or take from, each block.
    """
    height, width = plane.shape
    blocks, carried = width // _SIDE, 0.0
    fractions, row_fractions = np.empty((blocks, _AREA), np.float32), np.empty(width, np.float32)
    priorities, row_priorities = np.empty_like(fractions), np.empty_like(row_fractions)
    ups = np.empty_like(fractions)
    ties = (np.arange(_AREA) * 27 % _AREA * 1e-5).astype(np.float32)
    for top in range(0, height, _SIDE):
        for y in range(_SIDE):
            row, given = plane[top + y], noisy[top + y]
            for x in range(width):
                whole, excess = np.floor(row[x]), given[x] - row[x]
                fraction = row[x] - whole
                priority = fraction + pull * excess / (np.float32(1) + abs(excess))
                row_priorities[x] = priority if fraction > 0 else np.float32(-1)
                row_fractions[x], row[x] = fraction, whole
            for block in range(blocks):
                for x in range(_SIDE):
                    at = _SIDE * y + x
                    fractions[block, at] = row_fractions[_SIDE * block + x]
                    priorities[block, at] = row_priorities[_SIDE * block + x] + ties[at]
        for block in range(blocks):
            total, plain = splat(0), splat(0)
            for start in range(0, _AREA, LANES):
                own = load(fractions, (block, start))
                total, plain = total + own, plain + where(own > 0.5, 1, 0)
            misplaced[0] += abs(lane_sum(total) - lane_sum(plain))
            # What a block cannot hold passes to the next, so even the faintest light adds up.
            carried += lane_sum(total)
            count = int(np.floor(carried + 0.5))
            carried -= count
            _choose(priorities[block], count, ups[block])
        for y in range(_SIDE):
            row = plane[top + y]
            for block in range(blocks):
                for x in range(_SIDE):
                    row[_SIDE * block + x] += ups[block, _SIDE * y + x]
