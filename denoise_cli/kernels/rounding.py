"""Round blocks of 8x8 samples by the largest remainder method."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.simd import broadcast, lane_sum, load, splat, store, where

_SIDE = 8
_AREA = _SIDE * _SIDE


@helper
def _choose(priorities: Array, block: int, count: int, ups: Array) -> None:
    """1 for the `count` highest, unless their priority is negative. Ties all go up."""
    for start in range(0, _AREA, 2 * LANES):
        upper, lower = load(priorities, (block, start)), load(priorities, (block, start + LANES))
        ahead, ahead_of_lower = splat(0), splat(0)
        for at in range(0, _AREA, 2):
            one, other = broadcast(priorities, (block, at)), broadcast(priorities, (block, at + 1))
            ahead += where(one > upper, 1, 0) + where(other > upper, 1, 0)
            ahead_of_lower += where(one > lower, 1, 0) + where(other > lower, 1, 0)
        store(ups, (block, start), where((ahead < count) & (upper > -0.5), 1, 0))
        store(ups, (block, start + LANES), where((ahead_of_lower < count) & (lower > -0.5), 1, 0))


@kernel
def round_blocks(plane: Array, noisy: Array, pull: np.float32, misplaced: Array) -> None:
    """Round `plane` in place. Its sides are multiples of 8, and whole samples stay as they are.

    Among like fractions, those go up where `noisy` is higher, by at most `pull`. `misplaced` gets
    the sum of what plain rounding would add to, or take from, each block.
    """
    height, width = plane.shape
    blocks, carried = width // _SIDE, 0.0
    # A vector moves one row of a block, and as many samples again that the next move overwrites.
    fractions = np.zeros((blocks, _AREA + _SIDE), np.float32)
    priorities, ups = np.zeros_like(fractions), np.zeros_like(fractions)
    row_fractions = np.zeros(width + _SIDE, np.float32)
    row_priorities, row_ups = np.zeros_like(row_fractions), np.zeros_like(row_fractions)
    ties = (np.arange(_AREA + _SIDE) * 27 % _AREA * 1e-5).astype(np.float32)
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
                at, to = (_SIDE * block,), (block, _SIDE * y)
                store(fractions, to, load(row_fractions, at))
                store(priorities, to, load(row_priorities, at) + load(ties, to[1:]))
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
            _choose(priorities, block, count, ups)
        for y in range(_SIDE):
            for block in range(blocks):
                store(row_ups, (_SIDE * block,), load(ups, (block, _SIDE * y)))
            row = plane[top + y]
            for x in range(width):
                row[x] += row_ups[x]
