"""Run one filter over a plane: borders, channels, tiles and threads."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Filter, Takes
from denoise_cli.kernels import LANES

Finish = Callable[[Array], Array]


def run_stage(
    stage: Filter, planes: Array, context: Context, out: Array, finish: Finish | None = None
) -> None:
    """Filter `planes`, which is (layers, channels, height, width) of any type, into `out`.

    `finish` turns each float32 result into `out`'s type, while it is still in the cache.
    """
    if len(planes) == 1 and not stage.reach():
        pixels, result = (np.moveaxis(each[0], 0, -1) for each in (planes, out))
        if stage.apply_as_stored(pixels, result, context.workers):
            return
    channels, height, width = planes.shape[1:]
    parts: list[tuple[tuple[int | slice, int | slice], Context]] = [((0, slice(None)), context)]
    if stage.takes is not Takes.CHANNELS:
        layers = slice(None) if stage.takes is Takes.LAYERS else 0
        parts = [
            ((layers, channel), replace(context, noise=context.noise.band(channel)))
            for channel in range(channels)
        ]

    def run_whole(part: tuple[tuple[int | slice, int | slice], Context]) -> None:
        index, own_context = part
        result = stage.apply(np.require(planes[index], np.float32, ["C", "W", "A"]), own_context)
        out[index] = finish(result) if finish else result

    def run_tile(bounds: tuple[tuple[int, int], tuple[int, int]]) -> None:
        (top, bottom), (left, right) = bounds
        # Kernels need rows of at least one vector; the extra columns are dropped again.
        reach = max(right, left + LANES)
        origin = top - margin, left - margin
        for index, own_context in parts:
            tile = _padded(
                planes[index], top - margin, bottom + margin, left - margin, reach + margin
            )
            result = stage.apply(tile, replace(own_context, origin=origin))[..., : right - left]
            out[index][..., top:bottom, left:right] = finish(result) if finish else result

    if stage.is_global:
        context.workers.map(run_whole, parts)  # They report their own progress.
        return
    margin = stage.margin()
    rows, columns = (max(size, 4 * margin) for size in stage.tile_shape)
    context.workers.map(
        run_tile, list(product(_spans(height, rows), _spans(width, columns))), reports=True
    )


def filtered(filter: Filter, plane: Array, context: Context) -> Array:
    """One pass of `filter` over one channel, as a part of some other filter."""
    layers, context = plane[None, None], context.sharing(0)
    for stage in filter.resolved(context).stages():
        source, layers = layers, np.empty(layers.shape, np.float32)
        run_stage(stage, source, context, layers)
    return np.asarray(layers[0, 0])


def _spans(length: int, most: int) -> list[tuple[int, int]]:
    """Nearly equal spans of at most `most`. They never depend on the number of threads."""
    count = -(-length // most)
    return list(pairwise(length * index // count for index in range(count + 1)))


def _padded(source: Array, top: int, bottom: int, left: int, right: int) -> Array:
    """A float32 copy of a rectangle, with the image's edges replicated where it reaches outside."""
    height, width = source.shape[-2:]
    tile = np.empty((*source.shape[:-2], bottom - top, right - left), np.float32)
    first_row, first_column = max(-top, 0), max(-left, 0)
    end_row, end_column = min(bottom, height) - top, min(right, width) - left
    inside = source[..., max(top, 0) : bottom, max(left, 0) : right]
    rows = tile[..., first_row:end_row, :]
    rows[..., first_column:end_column] = inside
    if first_column:
        rows[..., :first_column] = inside[..., :1]
    if right > width:
        rows[..., end_column:] = inside[..., -1:]
    if first_row:
        tile[..., :first_row, :] = rows[..., :1, :]
    if bottom > height:
        tile[..., end_row:, :] = rows[..., -1:, :]
    return tile
