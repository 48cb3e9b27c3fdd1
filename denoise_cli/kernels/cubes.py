"""Find similar cubes in a volume, copy them out, and add them back."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import kernel
from denoise_cli.kernels.simd import broadcast, lane_bits, load, lowest_bit, splat, store


@kernel
def match_cubes(guide: Array, corners: Array, offsets: Array, rows: Array, matches: Array) -> None:
    """List the cubes nearest to the one at each of `corners`, itself first.

    `guide` is flat, and so are all places in it. A cube's voxels lie at `offsets` from its corner.
    The search covers 16 corners from each of `rows` on, relative to the cube's own. `guide` must be
    padded with huge values as far as that reaches; where too few fit, the cube itself is repeated.
    """
    wanted = matches.shape[1]
    nearest, distances = np.empty(wanted, np.float32), np.empty(LANES, np.float32)
    for group in range(len(corners)):
        corner = corners[group]
        for place in range(wanted):
            matches[group, place], nearest[place] = corner, 1e15
        nearest[0] = -1
        for row in rows:
            # Two sums, so that each addition need not wait for the last.
            even = odd = splat(0)
            for voxel in range(0, len(offsets) - 1, 2):
                at, next_at = corner + offsets[voxel], corner + offsets[voxel + 1]
                first = load(guide, (at + row,)) - broadcast(guide, (at,))
                second = load(guide, (next_at + row,)) - broadcast(guide, (next_at,))
                even, odd = even + first * first, odd + second * second
            bits = lane_bits(even + odd < nearest[wanted - 1])
            store(distances, (0,), even + odd)
            while bits:
                lane = lowest_bit(bits)
                bits &= bits - 1
                place = wanted - 1
                if row + lane == 0 or distances[lane] >= nearest[place]:
                    continue
                while nearest[place - 1] > distances[lane]:
                    nearest[place] = nearest[place - 1]
                    matches[group, place] = matches[group, place - 1]
                    place -= 1
                nearest[place], matches[group, place] = distances[lane], corner + row + lane


@kernel
def gather_cubes(volume: Array, matches: Array, offsets: Array, cubes: Array) -> None:
    """Fill `cubes`, which is (members, groups, voxels), from the flat `volume`."""
    for group in range(matches.shape[0]):
        for member in range(matches.shape[1]):
            corner = matches[group, member]
            for voxel in range(len(offsets)):
                cubes[member, group, voxel] = volume[np.uint64(corner + offsets[voxel])]


@kernel
def add_cubes(
    cubes: Array, matches: Array, offsets: Array, trust: Array, taper: Array, sums: Array
) -> None:
    """Add each voxel times its weight to `sums[:, 0]`, and that weight to `sums[:, 1]`."""
    for group in range(matches.shape[0]):
        for member in range(matches.shape[1]):
            corner = matches[group, member]
            for voxel in range(len(offsets)):
                at, weight = np.uint64(corner + offsets[voxel]), trust[group] * taper[voxel]
                sums[at, 0] += weight * cubes[member, group, voxel]
                sums[at, 1] += weight
