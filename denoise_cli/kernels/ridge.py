"""Estimate each patch as a mix of its group, with weights found by ridge regression on a pilot."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import helper, kernel
from denoise_cli.kernels.patches import AREA, add_rows, copy_patch
from denoise_cli.kernels.simd import Vector, broadcast, lane_sum, load, splat, store

Row = tuple[Vector, Vector, Vector, Vector]
"""A row of a matrix, 64 wide, held in registers. Matrices are flat."""


@helper
def _row(matrix: Array, row: int) -> Row:
    at = row * AREA
    return (
        load(matrix, (at,)),
        load(matrix, (at + 16,)),
        load(matrix, (at + 32,)),
        load(matrix, (at + 48,)),
    )


@helper
def _put(matrix: Array, row: int, value: Row, factor: Vector) -> None:
    for part in range(4):
        store(matrix, (row * AREA + part * LANES,), value[part] * factor)


@helper
def _less(row: Row, factor: Vector, other: Row) -> Row:
    a, b, c, d = row
    return (
        a - factor * other[0],
        b - factor * other[1],
        c - factor * other[2],
        d - factor * other[3],
    )


@helper
def _less_mix(
    row: Row, factors: Array, at: int, step: int, rows: Array, first: int, end: int
) -> Row:
    """`row` minus the sum over j from `first` to `end` of `factors[at + j * step] * rows[j]`."""
    for other in range(first, end):
        row = _less(row, broadcast(factors, (at + other * step,)), _row(rows, other))
    return row


@helper
def _centred_group(
    image: Array, stride: int, matches: Array, index: int, size: int, group: Array
) -> None:
    """Copy the patches less their mean, which goes in the row after them."""
    total = (splat(0), splat(0), splat(0), splat(0))
    for member in range(size):
        copy_patch(image, (matches[index, member], stride), group, member * AREA)
    for member in range(size):
        total = _less(total, splat(-1), _row(group, member))
    _put(group, size, total, splat(1 / size))
    for member in range(size):
        _put(group, member, _less(_row(group, member), splat(1), _row(group, size)), splat(1))


@kernel
def regress_groups(
    noisy: Array,
    pilot: Array,
    stride: int,
    matches: Array,
    counts: Array,
    loudness: Array,
    variance: float,
    window: Array,
    totals: Array,
    weights: Array,
) -> None:
    """With patches as rows, estimate Y - r (X X' + r I)^-1 Y for noisy Y, pilot X, r = 64 variance.

    Groups hold at most 64 patches. Images are flat, and results are added as by `shrink_groups`.
    """
    group, guess = np.zeros(65 * AREA, np.float32), np.zeros(65 * AREA, np.float32)
    turned, factor = np.zeros(64 * AREA, np.float32), np.zeros(64 * AREA, np.float32)
    solved, pivots = np.zeros(64 * AREA, np.float32), np.zeros(64, np.float32)
    zero = (splat(0), splat(0), splat(0), splat(0))
    for index in range(len(counts)):
        size = counts[index]
        _centred_group(noisy, stride, matches, index, size, group)
        _centred_group(pilot, stride, matches, index, size, guess)
        energy = splat(0)
        for at in range(0, size * AREA, LANES):
            energy += load(guess, (at,)) * load(guess, (at,))
        # float32 cannot factorise a matrix whose ridge is lost beside its other terms.
        ridge = max(AREA * variance * loudness[index], 1e-5 * lane_sum(energy))
        for member in range(size):
            for pixel in range(AREA):
                turned[np.uint64(pixel * AREA + member)] = guess[np.uint64(member * AREA + pixel)]
        # Cholesky: row i of `factor` is row i of U, negated, where U'U = X X' + r I.
        for row in range(size):
            product = _less_mix(zero, guess, row * AREA, 1, turned, 0, AREA)
            _put(factor, row, _less_mix(zero, factor, row, AREA, factor, 0, row), splat(1))
            _put(factor, row, _less(product, splat(1), _row(factor, row)), splat(1))
            pivots[row] = 1 / np.sqrt(max(ridge - factor[row * AREA + row], ridge))
            _put(factor, row, _row(factor, row), splat(-pivots[row]))
            rest = _less_mix(_row(group, row), factor, row, AREA, solved, 0, row)
            _put(solved, row, rest, splat(pivots[row]))
        for row in range(size - 1, -1, -1):
            rest = _less_mix(_row(solved, row), factor, row * AREA, 1, solved, row + 1, size)
            _put(solved, row, rest, splat(pivots[row]))
        for member in range(size):
            corner = matches[index, member]
            estimate = _less(_row(group, member), splat(ridge), _row(solved, member))
            estimate = _less(estimate, splat(-1), _row(group, size))
            for pair in range(4):
                share = estimate[pair] * load(window, (pair * LANES,))
                add_rows(totals, (corner + 2 * pair * stride, stride), share)
            weights[corner] += 1
