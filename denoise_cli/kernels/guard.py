"""The guard's passes over one channel, as plain loops over rows that the compiler vectorises.

A plane of factors may have one row, which then serves for all.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import helper, kernel


@helper
def _row(plane: Array, y: int) -> Array:
    row: Array = plane[min(y, len(plane) - 1)]
    return row


@helper
def _sd(level: np.float32, curve: tuple[np.float32, ...]) -> np.float32:
    variance = curve[0] + (curve[1] + curve[2] * level) * level
    return np.float32(np.sqrt(variance if variance > curve[3] else curve[3]))


@kernel
def noise_sd(levels: Array, curve: tuple[np.float32, ...], field: Array, out: Array) -> None:
    """`curve` is `NoiseModel.coefficients()`."""
    for y in range(len(out)):
        level, factor, sd = levels[y], _row(field, y), out[y]
        for x in range(len(sd)):
            sd[x] = _sd(level[x], curve) * factor[x]


@kernel
def residuals(
    planes: tuple[Array, Array, Array, Array],
    curve: tuple[np.float32, ...],
    field: Array,
    high: np.float32,
    lost_share: np.float32,
    out: Array,
) -> None:
    """`planes` are the input, the result, its sd and its background.

    A peak that lost more than `lost_share` of its height is measured in its background's sd, if it
    then passes `high`.
    """
    for y in range(len(out)):
        noisy, result, sd, background = planes[0][y], planes[1][y], planes[2][y], planes[3][y]
        factor, residual = _row(field, y), out[y]
        for x in range(len(residual)):
            removed = noisy[x] - result[x]
            own, height = removed / sd[x], removed / (_sd(background[x], curve) * factor[x])
            is_peak = (height > high) & (removed > lost_share * (noisy[x] - background[x]))
            residual[x] = height if is_peak & (height > own) else own


@kernel
def knot_sums(
    planes: tuple[Array, Array, Array, Array],
    factors: tuple[Array, Array, Array],
    limits: tuple[np.float32, np.float32],
    spacing: int,
    out: Array,
) -> None:
    """Add up, down each column and under each knot's hat, three things about the usual samples.

    They are what was removed, less its bias; how much a correction of one sd would show; and their
    weights. `planes` are the input, the result, its sd and the residual; `factors` the weight, the
    bias and the response. `out` is (3, knots, width).
    """
    for y in range(len(planes[0])):
        noisy, result, sd, residual = planes[0][y], planes[1][y], planes[2][y], planes[3][y]
        weight, bias, response = _row(factors[0], y), _row(factors[1], y), _row(factors[2], y)
        below = np.float32((y % spacing + 0.5) / spacing)
        for knot, hat in ((y // spacing, np.float32(1) - below), (y // spacing + 1, below)):
            total, unit, count = out[0, knot], out[1, knot], out[2, knot]
            for x in range(len(total)):
                is_usual = (residual[x] >= limits[0]) & (residual[x] <= limits[1])
                own = weight[x] * hat if is_usual else np.float32(0)
                total[x] += own * (noisy[x] - result[x] - bias[x])
                unit[x] += own * weight[x] * sd[x] * response[x]
                count[x] += own


@kernel
def give_back(
    planes: tuple[Array, Array, Array, Array],
    weights: Array,
    ratios: Array,
    limits: tuple[np.float32, np.float32],
    ramp: np.float32,
    spacing: int,
) -> None:
    """Change the result in place: add the local mean, and move outliers back toward the input.

    `ratios` is (knots, width), in sd, and `planes` are as for `knot_sums`.
    """
    per_low, per_high, one = np.float32(1) / limits[0], np.float32(1) / limits[1], np.float32(1)
    for y in range(len(planes[0])):
        noisy, result, sd, residual = planes[0][y], planes[1][y], planes[2][y], planes[3][y]
        weight, upper, lower = _row(weights, y), ratios[y // spacing], ratios[y // spacing + 1]
        below = np.float32((y % spacing + 0.5) / spacing)
        for x in range(len(result)):
            level = result[x] + sd[x] * weight[x] * (upper[x] + below * (lower[x] - upper[x]))
            size = residual[x] * (per_high if residual[x] > 0 else per_low)
            share = (size - one) / ramp if size > one else np.float32(0)
            result[x] = level + share * (noisy[x] - level) if share < one else noisy[x]


@kernel
def hard_edges(noisy: Array, sd: Array, same: np.float32, hard: np.float32, out: Array) -> None:
    """Mark the samples whose eight neighbours are each within `same` sd or beyond `hard` sd.

    1 is for those with a far neighbour beside, above or below, and 2 if they have an equal one too.
    """
    height, width = noisy.shape
    fits = np.empty(max(width - 2, 0), np.uint8)
    for y in range(1, height - 1):
        own, own_sd = noisy[y, 1:-1], sd[y, 1:-1]
        other, other_sd, count = noisy[y, 2:], sd[y, 2:], 0
        # Nearly all of a noisy picture drops out at the first neighbour.
        for x in range(len(fits)):
            step, unit = abs(other[x] - own[x]), max(other_sd[x], own_sd[x])
            fits[x] = (step <= same * unit) | (step > hard * unit)
            count += fits[x]
        for x in range(1, width - 1 if count else 0):
            if not fits[x - 1]:
                continue
            has_equal = has_far = False
            for place in range(9):
                row, column = y + place // 3 - 1, x + place % 3 - 1
                step, unit = abs(noisy[row, column] - noisy[y, x]), max(sd[row, column], sd[y, x])
                if step <= same * unit:
                    has_equal |= place != 4
                elif step > hard * unit:
                    has_far |= place % 2 == 1
                else:
                    break
            else:
                out[y, x] = has_far * (1 + has_equal)
