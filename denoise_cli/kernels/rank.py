"""Order statistics over a footprint, given as (row, column) offsets from the window's corner."""

from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import kernel
from denoise_cli.kernels.lowering import Code, Operand, instruction
from denoise_cli.kernels.maths import column
from denoise_cli.kernels.simd import (
    count_bits,
    lane_bits,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from denoise_cli.kernels.sorting import network_sorted, stacked_medians

STACKED_ROWS = 8


@instruction("vector")
def _median_at(code: Code, flat: Operand, corner: Operand, steps: Operand) -> Any:
    """A network unrolled in registers. LLVM drops the exchanges that miss the middle."""
    lanes = [code.load(flat, [code.builder.add(corner.value, step)]) for step in code.items(steps)]
    return network_sorted(lanes, code.exchange)[len(lanes) // 2]


@kernel
def small_median(flat: Array, stride: int, steps: tuple[int, ...], out: Array) -> None:
    """The median of the flattened tile at `steps`. Each length of tuple is compiled apart."""
    height, width = out.shape
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            store(out, (y, x), _median_at(flat, y * stride + x, steps))


@instruction("none")
def _store_medians(
    code: Code, tile: Operand, corner: Operand, across: Operand, out: Operand, at: Operand
) -> None:
    """`corner` is the first window's row and column, and the tile's last row, which is repeated."""
    (y, x, last), window, add = code.items(corner), len(across.kind), code.builder.add
    rows = []
    for down in range(STACKED_ROWS + window - 1):
        row = code.call("llvm.smax.i64", y.type, add(y, y.type(down)), y.type(0))
        row = code.call("llvm.smin.i64", y.type, row, last)
        rows.append([code.load(tile, [row, add(x, x.type(right))]) for right in range(window)])
    y, x = code.items(at)
    for down, median in enumerate(stacked_medians(rows, code.exchange)):
        code.store(out, [add(y, y.type(down)), x], median)


@kernel
def square_median(
    tile: Array, across: tuple[int, ...], first: int, end: int, inset: int, out: Array
) -> None:
    """The median of squares as wide as `across` is long, in at least `STACKED_ROWS` rows of `out`.

    For a tile with no padding, `inset` is the window's radius, and that many columns are left out.
    """
    width = out.shape[1] - 2 * inset
    for top in range(first, end, STACKED_ROWS):
        y = min(top, end - STACKED_ROWS)
        for start in range(0, width, LANES):
            x = column(start, width)
            _store_medians(tile, (y - inset, x, len(tile) - 1), across, out, (y, x + inset))


@kernel
def sliding_median(
    flat: Array,
    stride: int,
    ordered: Array,
    footprint: Array,
    entering: Array,
    leaving: Array,
    out: Array,
) -> None:
    """The median at a cost linear in the window's width, for any sample type.

    `flat` gives each pixel's distinct place in `ordered`, so a window is a set of bits. A step to
    the right sets the bits at `entering` and clears those at `leaving`; all three are flat offsets.
    """
    height, width = out.shape
    words = np.zeros(len(ordered) // 64 + 1, np.int64)
    middle = len(footprint) // 2
    for y in range(height):
        words[:] = 0
        for offset in footprint:
            rank = flat[y * stride + offset]
            words[rank >> 6] |= 1 << (rank & 63)
        word = below = 0
        for x in range(width):
            if x:
                corner = y * stride + x
                for edge in range(len(entering)):
                    new = np.int64(flat[np.uint64(corner + entering[edge])])
                    old = np.int64(flat[np.uint64(corner + leaving[edge])])
                    words[np.uint64(new >> 6)] ^= 1 << (new & 63)
                    words[np.uint64(old >> 6)] ^= 1 << (old & 63)
                    below += int(new >> 6 < word) - int(old >> 6 < word)
            while below > middle:
                word -= 1
                below -= count_bits(words[word])
            while below + count_bits(words[word]) <= middle:
                below += count_bits(words[word])
                word += 1
            bits = words[word]
            for _ in range(middle - below):
                bits &= bits - 1
            out[y, x] = ordered[word * 64 + lowest_bit(bits)]


@kernel
def histogram_median(levels: Array, out: Array) -> None:
    """The median of each square window of bytes, at a cost that does not grow with the window.

    Each column keeps cumulative counts, over sixteen coarse bins and within each of them, so that
    finding a bin is one comparison of vectors (after Perreault and Hébert 2007).
    """
    height, width = out.shape
    window, padded = levels.shape[0] - height + 1, levels.shape[1]
    middle = window * window // 2
    coarse = np.zeros((padded, LANES), np.float32)
    fine = np.zeros((LANES, padded, LANES), np.float32)
    held, held_at = np.empty((LANES, LANES), np.float32), np.empty(LANES, np.int64)
    steps = np.zeros((LANES, LANES), np.float32)
    for first in range(LANES):
        for lane in range(first, LANES):
            steps[first, lane] = 1
    for y in range(1 - window, height):
        for row, sign in ((y + window - 1, 1.0), (y - 1, -1.0)):
            for x in range(padded if row >= 0 else 0):
                high, low = np.int64(levels[row, x]) >> 4, np.int64(levels[row, x]) & 15
                store(coarse, (x, 0), load(coarse, (x, 0)) + sign * load(steps, (high, 0)))
                store(fine, (high, x, 0), load(fine, (high, x, 0)) + sign * load(steps, (low, 0)))
        if y < 0:
            continue
        held_at[:] = -window
        counts = splat(0)
        for x in range(window - 1):
            counts += load(coarse, (x, 0))
        for x in range(width):
            counts += load(coarse, (x + window - 1, 0))
            passed = counts <= middle
            high = count_bits(lane_bits(passed))
            below = lane_sum(
                where(passed & (load(steps, (max(high - 1, 0), 0)) > 0.0), counts, 0.0)
            )
            # A fine histogram catches up only when the median visits its bin.
            if 2 * (x - held_at[high]) >= window:
                within = splat(0)
                for left in range(x, x + window):
                    within += load(fine, (high, left, 0))
            else:
                within = load(held, (high, 0))
                for left in range(held_at[high], x):
                    within += load(fine, (high, left + window, 0)) - load(fine, (high, left, 0))
            store(held, (high, 0), within)
            held_at[high] = x
            out[y, x] = LANES * high + count_bits(lane_bits(within + below <= middle))
            counts -= load(coarse, (x, 0))


@kernel
def ranked_sum(tile: Array, offsets: Array, network: Array, weights: Array, out: Array) -> None:
    """The sum of each window's sorted values times `weights`, which add up to one."""
    height, width = out.shape
    count, heaviest = len(offsets), np.argmax(weights)
    values = np.empty((count, LANES), np.float32)
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            for place in range(count):
                store(
                    values, (place, 0), load(tile, (y + offsets[place, 0], x + offsets[place, 1]))
                )
            for pair in range(len(network)):
                low, high = (network[pair, 0], 0), (network[pair, 1], 0)
                first, second = load(values, low), load(values, high)
                store(values, low, minimum(first, second))
                store(values, high, maximum(first, second))
            base, total = load(values, (heaviest, 0)), splat(0)
            for place in range(count):
                total += weights[place] * (load(values, (place, 0)) - base)
            store(out, (y, x), base + total)


@kernel
def extreme(tile: Array, offsets: Array, greatest: bool, out: Array) -> None:
    height, width = out.shape
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            best = load(tile, (y + offsets[0, 0], x + offsets[0, 1]))
            for place in range(1, len(offsets)):
                value = load(tile, (y + offsets[place, 0], x + offsets[place, 1]))
                best = maximum(best, value) if greatest else minimum(best, value)
            store(out, (y, x), best)
