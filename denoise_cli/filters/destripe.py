"""Row and column stripes, from the sensor or the scanner."""

from typing import Any

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter, Takes
from denoise_cli.filters.parts.offsets import column_offsets


def _offsets_parameter(help: str) -> Any:
    return parameter(tuple, help, default=None, low=-1e30)


class Destripe(Filter):
    """Subtracts one offset from each row and column, and changes nothing else.

    The typical step between two columns is the stripes' step plus the picture's. It is read mostly
    where the picture is quiet, and the picture's is trusted to be small where all parts of the
    column agree. The offsets are the likeliest ones, given that and their sd. In a colour mosaic,
    the colours of one row or column share its offset.
    """

    name = "destripe"
    family = Family.DEFECT
    use = "Row or column stripes from thermal cameras, CMOS sensors and scanners."
    source = "This project"
    takes = Takes.CHANNELS
    is_global = True
    bytes_per_sample = 16

    rows: float | None = parameter(
        float, "The sd of the rows' offsets; by default the model's.", default=None, level=True
    )
    columns: float | None = parameter(float, "The same for columns.", default=None, level=True)
    row_offsets: tuple[float, ...] | None = _offsets_parameter(
        "Known offsets, channel after channel. A picture of another size has its own measured."
    )
    column_offsets: tuple[float, ...] | None = _offsets_parameter("The same for columns.")

    def apply(self, tile: Array, context: Context) -> Array:
        return self.apply_without_copy(tile, context)

    def apply_without_copy(self, planes: Array, context: Context) -> Array:
        noises = [context.noise.band(channel) for channel in range(len(planes))]
        rows = [each.row_stripes if self.rows is None else self.rows for each in noises]
        columns = [each.column_stripes if self.columns is None else self.columns for each in noises]
        down = _offsets(planes.swapaxes(1, 2), rows, self.row_offsets, context, of_rows=True)
        across = _offsets(planes, columns, self.column_offsets, context, of_rows=False)
        result: Array = np.subtract(planes, across[:, None], dtype=np.float32, order="C")
        result -= down[:, :, None]
        return result


def _offsets(
    planes: Array,
    sds: list[float],
    known: tuple[float, ...] | None,
    context: Context,
    of_rows: bool,
) -> Array:
    """(channels, width). `planes` are transposed if the offsets are `of_rows`."""
    channels, _, width = planes.shape
    if known and len(known) == channels * width:
        return np.asarray(np.reshape(known, (channels, width)) * context.levels.step, np.float32)
    offsets = np.zeros((channels, width), np.float32)
    if not any(sds):
        return offsets
    sharing = np.arange(channels)[:, None]
    if channels == context.period**2:
        cell = sharing.reshape(context.period, context.period)
        sharing = cell if of_rows else cell.T

    def measure(sites: Array) -> None:
        # The sites take turns, row by row, as they do on the sensor.
        lines = planes[sites].swapaxes(0, 1).reshape(-1, width)
        offsets[sites] = column_offsets(lines, sds[sites[0]])

    context.workers.map(measure, list(sharing))
    return offsets
