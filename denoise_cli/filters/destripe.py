"""Row and column stripes, from the sensor or the scanner."""

import numpy as np

from denoise_cli.declaration import parameter
from denoise_cli.filters.base import Family, Filter, Scene
from denoise_cli.noise.estimating.stripes import PARTS, column_steps
from denoise_cli.samples import Array

_MOST_ROWS = 1024
_LEAST_SLOPE = 0.15
"""The least sd assumed for the picture's own step between columns, as a share of the stripes' sd.

It keeps shading wider than about 40 columns, which no comparison of rows can tell from stripes.
"""


class Destripe(Filter):
    """Subtracts one offset from each row and column, and changes nothing else.

    The typical step between two columns is the stripes' step plus the picture's. The picture's
    is trusted to be small where all parts of the column agree. The offsets are the likeliest ones,
    given that and their sd.
    """

    name = "destripe"
    family = Family.DEFECT
    use = "Row or column stripes from thermal cameras, CMOS sensors and scanners."
    source = "This project"
    is_global = True
    bytes_per_sample = 16

    rows: float | None = parameter(
        float, "The sd of the rows' offsets; by default the model's.", default=None, level=True
    )
    columns: float | None = parameter(float, "The same for columns.", default=None, level=True)

    def apply(self, tile: Array, scene: Scene) -> Array:
        rows = scene.noise.row_stripes if self.rows is None else self.rows
        columns = scene.noise.column_stripes if self.columns is None else self.columns
        return np.asarray(tile - _offsets(tile, columns) - _offsets(tile.T, rows)[:, None])


def _offsets(plane: Array, sd: float) -> Array:
    if not sd or len(plane) < PARTS or plane.shape[1] < 2:
        return np.zeros(plane.shape[1], np.float32)
    from scipy.linalg import solveh_banded

    parts = column_steps(plane[:: -(-len(plane) // _MOST_ROWS)]) / sd
    steps, scatter = np.median(parts, axis=0), parts.var(axis=0, ddof=1) / PARTS
    variance = (scatter + np.median(scatter)) / 2 + _LEAST_SLOPE**2
    # Reweighted least squares: a step that the offsets cannot explain is an edge of the picture.
    unexplained = np.maximum(np.abs(steps) - 4, 0)
    for _ in range(4):
        weights = np.pad(1 / (variance + unexplained**2), 1)
        matrix = np.stack([-weights[:-1], 1 + weights[:-1] + weights[1:]])
        offsets = solveh_banded(matrix, -np.diff(weights * np.pad(steps, 1)))
        unexplained = steps - np.diff(offsets)
    return np.asarray(sd * offsets, np.float32)
