"""Weighted means whose weights come from `guide` and are applied to `values`."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels import LANES
from denoise_cli.kernels.jit import kernel
from denoise_cli.kernels.maths import TINY, column, soft_weight
from denoise_cli.kernels.simd import (
    absolute,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)


@kernel
def centred_mean(
    guide: Array,
    values: Array,
    centre: Array,
    limit: Array,
    power: float,
    out: Array,
    weight_sum: Array,
) -> None:
    """Weigh each neighbour by its distance from `centre`. `out` holds the value to fall back on."""
    height, width = out.shape
    window = guide.shape[0] - height + 1
    fallback = np.empty(width, np.float32)
    for y in range(height):
        for x in range(width):
            fallback[x] = out[y, x]
        for start in range(0, width, LANES):
            x = column(start, width)
            middle, reach, base = load(centre, (y, x)), load(limit, (y, x)), load(fallback, (x,))
            total = weights = splat(0)
            for row in range(y, y + window):
                for left in range(x, x + window):
                    distance = absolute(load(guide, (row, left)) - middle)
                    weight = soft_weight(reach, distance, power)
                    total += weight * (load(values, (row, left)) - base)
                    weights += weight
            store(out, (y, x), base + total / maximum(weights, TINY))
            store(weight_sum, (y, x), weights)


@kernel
def huber_location(tile: Array, median: Array, limit: Array, out: Array) -> None:
    """The level at which the window's deviations, each clipped to `limit`, sum to zero."""
    height, width = out.shape
    window = tile.shape[0] - height + 1
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            base, reach = load(median, (y, x)), load(limit, (y, x))
            shift, low, high = splat(0), 0.0 - reach, reach
            for _ in range(30):
                total = inside = splat(0)
                for row in range(y, y + window):
                    for left in range(x, x + window):
                        deviation = load(tile, (row, left)) - base - shift
                        total += maximum(minimum(deviation, reach), 0.0 - reach)
                        inside += where(absolute(deviation) <= reach, 1.0, 0.0)
                unsolved = absolute(total) > reach * (2e-6 * window * window)
                if not any_lane(unsolved):
                    break
                # Newton's step is exact on one linear piece; bisection stops it from cycling.
                low, high = where(total > 0.0, shift, low), where(total < 0.0, shift, high)
                newton = shift + total / maximum(inside, 1.0)
                step = where((newton > low) & (newton < high), newton, (low + high) * 0.5)
                shift = where(unsolved, step, shift)
            store(out, (y, x), base + shift)


@kernel
def ordered_variance_reach(tile: Array, variance: Array, squared: bool, out: Array) -> None:
    """The greatest distance from the centre within which the pixels' variance is small enough."""
    height, width = out.shape
    window = tile.shape[0] - height + 1
    count = window * window
    deviations = np.empty((count, LANES), np.float32)
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            middle = load(tile, (y + window // 2, x + window // 2))
            for place in range(count):
                neighbour = load(tile, (y + place // window, x + place % window))
                store(deviations, (place, 0), neighbour - middle)
            best = splat(0)
            for candidate in range(count):
                reach = absolute(load(deviations, (candidate, 0)))
                size = total = squares = splat(0)
                for place in range(count):
                    deviation = load(deviations, (place, 0))
                    near = absolute(deviation) <= reach
                    size = where(near, size + 1.0, size)
                    total = where(near, total + deviation, total)
                    squares = where(near, squares + deviation * deviation, squares)
                freedom = maximum(size - 1.0, 1.0)
                slack = (size + 1.0) / freedom
                allowed = load(variance, (y, x)) * (slack * slack if squared else slack)
                likely = squares - total * total / size < allowed * freedom
                best = where(likely, maximum(best, reach), best)
            store(out, (y, x), best)


@kernel
def localized_mean(
    variance: Array,
    values: Array,
    limit: Array,
    reach: int,
    power: float,
    out: Array,
) -> None:
    """Weigh each neighbour by the least variance among the windows that hold it and the centre.

    Neighbours lie within `reach` rows and columns, and window centres within `variance`'s padding.
    """
    height, width = out.shape
    slide, pad = (variance.shape[0] - height) // 2, (values.shape[0] - height) // 2
    reach = min(reach, 2 * slide)
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            base, allowed = load(values, (y + pad, x + pad)), load(limit, (y, x))
            allowed *= allowed
            total, weights = splat(0), splat(1)
            for dy in range(-reach, reach + 1):
                for dx in range(-reach, reach + 1):
                    if dy == 0 and dx == 0:
                        continue
                    least = splat(np.inf)
                    for cy in range(max(dy, 0) - slide, min(dy, 0) + slide + 1):
                        for cx in range(max(dx, 0) - slide, min(dx, 0) + slide + 1):
                            place = (y + slide + cy, x + slide + cx)
                            least = minimum(least, load(variance, place))
                    weight = soft_weight(allowed, least, power / 2)
                    total += weight * (load(values, (y + pad + dy, x + pad + dx)) - base)
                    weights += weight
            store(out, (y, x), base + total / weights)


@kernel
def localized_line_mean(
    variance: Array,
    values: Array,
    limit: Array,
    reach: int,
    along: tuple[int, int],
    power: float,
    out: Array,
) -> None:
    """`localized_mean` along a row or a column.

    Walking in from the farthest neighbour, each step adds one window to those that hold both.
    """
    height, width = out.shape
    slide, pad = (variance.shape[0] - height) // 2, (values.shape[0] - height) // 2
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            base, allowed = load(values, (y + pad, x + pad)), load(limit, (y, x))
            allowed *= allowed
            total, weights = splat(0), splat(1)
            for dy, dx in (along, (-along[0], -along[1])):
                least = splat(np.inf)
                for far in range(2 * slide, 0, -1):
                    place = y + slide + (far - slide) * dy, x + slide + (far - slide) * dx
                    least = minimum(least, load(variance, place))
                    if far <= reach:
                        weight = soft_weight(allowed, least, power / 2)
                        neighbour = load(values, (y + pad + far * dy, x + pad + far * dx))
                        total += weight * (neighbour - base)
                        weights += weight
            store(out, (y, x), base + total / weights)


@kernel
def mean_where_equal(guide: Array, values: Array, offsets: Array, level: Array, out: Array) -> None:
    """The mean of `values` at those offsets where `guide` equals `level`."""
    height, width = out.shape
    for y in range(height):
        for start in range(0, width, LANES):
            x = column(start, width)
            total = count = splat(0)
            for place in range(len(offsets)):
                at = (y + offsets[place, 0], x + offsets[place, 1])
                equal = absolute(load(guide, at) - load(level, (y, x))) <= 0.0
                total += where(equal, load(values, at), 0.0)
                count += where(equal, 1.0, 0.0)
            store(out, (y, x), total / count)
