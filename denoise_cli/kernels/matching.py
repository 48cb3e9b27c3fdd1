"""Find each reference patch's nearest neighbours, sixteen displacements at a time."""

from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.lowering import FLOATS, INT, INTS, Code, Operand, instruction
from denoise_cli.kernels.patches import SIDE
from denoise_cli.kernels.simd import (
    Vector,
    absolute,
    broadcast,
    lane_bits,
    lane_sum,
    load,
    lowest_bit,
    minimum,
    splat,
    store,
    where,
)

MAX_CANDIDATES = 4096
_TAG_MASK = MAX_CANDIDATES - 1
_BATCH = 24
_OUT_OF_REACH = 1e22


@instruction("vector")
def _tagged(code: Code, distance: Operand, first: Operand) -> Any:
    """Put each candidate's number in the lowest bits of its distance, making every key distinct."""
    builder = code.builder
    start = builder.insert_element(INTS(None), builder.trunc(first.value, INT), INT(0))
    numbers = builder.or_(code.shuffle(start, start, [0] * LANES), INTS(list(range(LANES))))
    bits = builder.and_(builder.bitcast(distance.value, INTS), INTS([~_TAG_MASK] * LANES))
    return builder.bitcast(builder.or_(bits, numbers), FLOATS)


@instruction("vector")
def _rotated(code: Code, value: Operand) -> Any:
    return code.shuffle(value.value, value.value, [(lane + 5) % LANES for lane in range(LANES)])


@helper
def _rank_among(values: Array, count: int, keys: Vector) -> Vector:
    """How many of the first `count` values, rounded up to even, are below each key."""
    even = odd = splat(0)
    for place in range(0, count, 2):
        even = where(broadcast(values, (place,)) < keys, even + 1.0, even)
        odd = where(broadcast(values, (place + 1,)) < keys, odd + 1.0, odd)
    return even + odd


@helper
def _bound(keys: Array, slot: int, wanted: int, pool: Array) -> float:
    """A key with at least `wanted` keys at or below it, and seldom many more.

    It is the wanted-th least of twice as many partial minima. Rotating them keeps an edge, whose
    matches share a column, from falling into a single lane.
    """
    vectors = keys.shape[1] // LANES
    parts = min(-(-2 * wanted // LANES), vectors)
    for part in range(parts):
        least = splat(np.inf)
        for index in range(part, vectors, parts):
            least = _rotated(minimum(least, load(keys, (slot, index * LANES))))
        store(pool, (part * LANES,), least)
    found = splat(0)
    for part in range(parts):
        least = load(pool, (part * LANES,))
        rank = _rank_among(pool, parts * LANES, least)
        found = where(absolute(rank - (wanted - 1)) < 0.5, least, found)
    return lane_sum(found)  # type: ignore[no-any-return]


@helper
def _gather(keys: Array, slot: int, bound: float, pool: Array) -> int:
    count = 0
    for start in range(0, keys.shape[1], 4 * LANES):
        bits = 0
        for shift in range(0, min(4 * LANES, keys.shape[1] - start), LANES):
            bits |= lane_bits(load(keys, (slot, start + shift)) <= bound) << shift
        while bits:
            pool[count] = keys[slot, start + lowest_bit(bits)]
            count += 1
            bits &= bits - 1
    store(pool, (count,), np.inf)
    return count


@kernel
def match_patches(
    guide: Array,
    rows: Array,
    columns: Array,
    radius: int,
    matches: Array,
    counts: Array,
) -> None:
    """List the patches nearest to each one whose corner is at `rows` x `columns`, itself first.

    `guide` is (channels, height, width). The search goes `radius`
    rows up and down, and sideways over the nearest whole number of vectors. `matches` gets flat
    offsets, and `counts` how many of them are inside the image, where `guide` is below 1e9.
    """
    channels, _, stride = guide.shape
    wanted = matches.shape[1]
    across = max((2 * radius + LANES // 2) // LANES, 1) * LANES
    candidates = (2 * radius + 1) * across
    keys = np.empty((_BATCH, candidates), np.float32)
    sums = np.empty((stride, LANES), np.float32)
    pool, ranks = np.empty(candidates + LANES, np.float32), np.empty(LANES, np.float32)
    tags, nearest = pool.view(np.int32), np.empty(wanted + 1, np.int32)
    displacement = np.empty(candidates, np.int32)
    for number in range(candidates):
        displacement[number] = (number // across - radius) * stride + number % across - across // 2
    for row_index in range(len(rows)):
        y = rows[row_index]
        for first in range(0, len(columns), _BATCH):
            batch = min(_BATCH, len(columns) - first)
            left, right = columns[first], columns[first + batch - 1] + SIDE
            for number in range(0, candidates, LANES):
                other_y, dx = y + number // across - radius, number % across - across // 2
                for channel in range(channels):
                    for x in range(left, right):
                        # The small start keeps every key above the patch's own.
                        total = load(sums, (x, 0)) if channel else splat(1e-6)
                        for step in range(SIDE):
                            difference = load(guide, (channel, other_y + step, x + dx))
                            difference -= broadcast(guide, (channel, y + step, x))
                            total += difference * difference
                        store(sums, (x, 0), total)
                for slot in range(batch):
                    x = columns[first + slot]
                    total = load(sums, (x, 0))
                    for step in range(1, SIDE):
                        total += load(sums, (x + step, 0))
                    store(keys, (slot, number), _tagged(total, number))
            for slot in range(batch):
                keys[slot, radius * across + across // 2] = 0
                count = _gather(
                    keys, slot, min(_bound(keys, slot, wanted, pool), _OUT_OF_REACH), pool
                )
                for start in range(0, count, LANES):
                    store(ranks, (0,), _rank_among(pool, count, load(pool, (start,))))
                    for lane in range(min(LANES, count - start)):
                        nearest[min(int(ranks[lane]), wanted)] = tags[start + lane] & _TAG_MASK
                group, corner = row_index * len(columns) + first + slot, columns[first + slot]
                counts[group] = min(count, wanted)
                matches[group, 0] = y * stride + corner
                for place in range(1, counts[group]):
                    matches[group, place] = y * stride + corner + displacement[nearest[place]]
