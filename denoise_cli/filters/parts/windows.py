"""Statistics over sliding windows, which filters are built from. Each result loses its padding."""

from functools import cache

import numpy as np

from denoise_cli.common.samples import Array

SHAPES = ("square", "cross", "x", "row", "column", "disk")
_LARGEST_UNROLLED = 49


@cache
def footprint(window: int, shape: str = "square") -> Array:
    """The (row, column) offsets of a shape from its window's corner, in reading order."""
    radius = window // 2
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    inside = {
        "square": np.ones_like(y, bool),
        "cross": (y == 0) | (x == 0),
        "x": abs(y) == abs(x),
        "row": y == 0,
        "column": x == 0,
        "disk": y * y + x * x <= radius * radius,
        "falling": y == x,
        "rising": y == -x,
    }[shape]
    return offsets_of(inside)


def offsets_of(inside: Array) -> Array:
    return np.ascontiguousarray(np.argwhere(inside))


def crop(tile: Array, by: int) -> Array:
    """`tile` without `by` pixels on each side, contiguous."""
    height, width = tile.shape[-2:]
    return np.ascontiguousarray(tile[..., by : height - by, by : width - by])


def core_like(tile: Array, margin: int) -> Array:
    """An empty array the size of `tile` without its margin."""
    *layers, height, width = tile.shape
    return np.empty((*layers, height - 2 * margin, width - 2 * margin), np.float32)


def separable(tile: Array, down: Array, across: Array) -> Array:
    """Correlate columns with the taps `down`, then rows with the taps `across`."""
    from denoise_cli.kernels.moments import correlate

    for taps, vertical in ((down, True), (across, False)):
        height, width = tile.shape
        lost = len(taps) - 1
        out = np.empty((height - lost, width) if vertical else (height, width - lost), np.float32)
        correlate(tile, taps.astype(np.float32), round(float(taps.sum()), 9), vertical, out)
        tile = out
    return tile


def gaussian_taps(sd: float, radius: int) -> Array:
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sd) ** 2)
    return np.asarray(taps / taps.sum())


def mean(tile: Array, window: int) -> Array:
    taps = np.full(window, 1 / window)
    return separable(tile, taps, taps)


def moments(tile: Array, window: int) -> tuple[Array, Array]:
    """The mean and the sample variance of each square window."""
    from denoise_cli.kernels.moments import window_moments

    average, variance = core_like(tile, window // 2), core_like(tile, window // 2)
    window_moments(tile, average, variance)
    return average, variance


def moments_of_region(tile: Array, window: int, offsets: Array) -> tuple[Array, Array]:
    from denoise_cli.kernels.moments import region_moments

    average, variance = core_like(tile, window // 2), core_like(tile, window // 2)
    region_moments(tile, offsets, average, variance)
    return average, variance


def extreme(tile: Array, window: int, shape: str, *, greatest: bool) -> Array:
    if shape == "square" and window > 3:
        # A square is a column of rows. The padding keeps the second step's window square.
        rows = extreme(np.pad(tile, ((window // 2,), (0,))), window, "row", greatest=greatest)
        rows = np.pad(rows, ((0,), (window // 2,)))
        return extreme(rows, window, "column", greatest=greatest)
    return extreme_of_region(tile, window, footprint(window, shape), greatest=greatest)


def extreme_of_region(tile: Array, window: int, offsets: Array, *, greatest: bool) -> Array:
    from denoise_cli.kernels import rank

    out = core_like(tile, window // 2)
    rank.extreme(tile, offsets, greatest, out)
    return out


def median(tile: Array, window: int, shape: str = "square") -> Array:
    from denoise_cli.kernels import rank

    offsets, out = footprint(window, shape), core_like(tile, window // 2)
    if len(offsets) <= _LARGEST_UNROLLED:
        if shape == "square" and window > 1 and len(out) >= rank.STACKED_ROWS:
            rank.square_median(tile, tuple(range(window)), 0, len(out), 0, out)
        else:
            stride = tile.shape[1]
            rank.small_median(tile.ravel(), stride, tuple((offsets @ (stride, 1)).tolist()), out)
        return out
    if shape == "square" and np.ptp(tile) < 256:
        least = tile.min()
        levels = (tile - least).astype(np.uint8)
        if np.array_equal(levels + least, tile):
            rank.histogram_median(levels, out)
            return np.asarray(out + least)
    # Blocks a few windows wide keep the bit set dense and the sorting cheap.
    size = max(96, 2 * window)
    for top in range(0, out.shape[0], size):
        for left in range(0, out.shape[1], size):
            block = tile[top : top + size + window - 1, left : left + size + window - 1]
            out[top : top + size, left : left + size] = _large_median(block, window, shape)
    return out


def deep_median(planes: Array, window: int, shape: str) -> Array:
    """The median of the same footprint in all of `planes`, which are odd in number."""
    offsets, out = footprint(window, shape), core_like(planes[0], window // 2)
    stride, count = planes.shape[2], len(offsets) * len(planes)
    if count <= _LARGEST_UNROLLED:
        from denoise_cli.kernels.rank import small_median

        steps = (offsets @ (stride, 1) + planes[0].size * np.arange(len(planes))[:, None]).ravel()
        small_median(planes.ravel(), stride, tuple(steps.tolist()), out)
        return out
    views = np.lib.stride_tricks.sliding_window_view(planes, (window, window), (1, 2))
    for y, row in enumerate(out):
        values = np.moveaxis(views[:, y][..., *offsets.T], 0, 1).reshape(len(row), count)
        row[:] = np.partition(values, count // 2)[:, count // 2]
    return out


def _large_median(block: Array, window: int, shape: str) -> Array:
    from denoise_cli.kernels.rank import sliding_median

    values = block.ravel()
    order = np.argsort(values)
    ranks = np.empty(block.size, np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    steps = (offsets @ (block.shape[1], 1) for offsets in _sliding_edges(window, shape))
    out = core_like(block, window // 2)
    whole, entering, leaving = steps
    sliding_median(ranks, block.shape[1], values[order], whole, entering, leaving, out)
    return out


@cache
def _sliding_edges(window: int, shape: str) -> tuple[Array, Array, Array]:
    """A footprint, and the offsets that enter and leave it as it moves one column right."""
    now = {(y, x) for y, x in footprint(window, shape).tolist()}
    before = {(y, x - 1) for y, x in now}
    return footprint(window, shape), np.array(sorted(now - before)), np.array(sorted(before - now))


def ranked_sum(tile: Array, window: int, shape: str, weights: Array) -> Array:
    from denoise_cli.kernels import rank

    offsets, out = footprint(window, shape), core_like(tile, window // 2)
    rank.ranked_sum(tile, offsets, _network(len(offsets)), weights.astype(np.float32), out)
    return out


@cache
def _network(count: int) -> Array:
    from denoise_cli.kernels.sorting import sorting_network

    return np.array(sorting_network(count), np.int32).reshape(-1, 2)


def carried(layers: Array, window: int, shape: str, chosen: Array) -> Array:
    """Each layer at the pixel that a rank filter chose from the first. Ties share the weight."""
    if len(layers) == 1:
        return chosen[None]
    from denoise_cli.kernels.weighted import mean_where_equal

    out = core_like(layers, window // 2)
    for layer, result in zip(layers, out, strict=True):
        mean_where_equal(layers[0], layer, footprint(window, shape), chosen, result)
    return out


def median_of_layers(layers: Array, window: int, shape: str = "square") -> Array:
    return carried(layers, window, shape, median(layers[0], window, shape))


def mean_of_layers(layers: Array, window: int) -> Array:
    if len(layers) == 1:
        return mean(layers[0], window)[None]
    return np.stack([mean(layer, window) for layer in layers])
