"""Faults of the sensor or the scanner: stripes, and specks on a black and white page."""

import numpy as np

from denoise_cli.declaration import parameter
from denoise_cli.filters.base import Family, Filter, Scene
from denoise_cli.noise.estimating.stripes import PARTS, column_steps
from denoise_cli.samples import Array

_MOST_ROWS = 1024
_LEAST_SLOPE = 0.15
"""The picture's step from column to column is doubted by at least this share of the stripes' sd.

It keeps shading wider than about 40 columns, which no comparison of rows can tell from stripes.
"""
_EDGE = 1.0
"""How far a step that the offsets do not explain is taken for an edge of the picture."""
_SPECK_SHARE = 0.5
"""Of a square as wide as the strokes. A full stop fills most of one."""
_SPECK_GAP = 2
"""Dirt comes in all small sizes. Past a gap of this ratio, a dot belongs to the picture."""
_HALFTONE_WINDOW, _HALFTONE_DOTS = 17, 5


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
    doubt = (scatter + np.median(scatter)) / 2 + _LEAST_SLOPE**2
    unexplained = np.maximum(np.abs(steps) - 4, 0)
    for _ in range(4):
        trust = np.pad(1 / (doubt + (_EDGE * unexplained) ** 2), 1)
        matrix = np.stack([-trust[:-1], 1 + trust[:-1] + trust[1:]])
        offsets = solveh_banded(matrix, -np.diff(trust * np.pad(steps, 1)))
        unexplained = steps - np.diff(offsets)
    return np.asarray(sd * offsets, np.float32)


class Despeck(Filter):
    """Removes lone specks of either colour from a picture of two levels.

    By default a speck is under half the size of a full stop, as the width of the strokes gives it.
    Dots that crowd together, as in a halftone, stay. A picture of more levels is left as it is.
    """

    name = "despeck"
    family = Family.DEFECT
    use = "Specks and pinholes on bilevel scans and faxes."
    source = "This project"
    uses_noise = False
    is_global = True
    bytes_per_sample = 20

    area: int | None = parameter(
        int, "The largest speck, in pixels; by default from the strokes.", default=None, high=10_000
    )

    def apply(self, tile: Array, scene: Scene) -> Array:
        if not has_two_levels(tile):
            return tile
        from scipy import ndimage

        low, high = tile.min(), tile.max()
        bright = tile == high
        ink = bright if bright.mean() < 0.5 else ~bright
        area = _largest_speck(ink) if self.area is None else self.area
        specks = np.zeros(tile.shape, bool)
        # A letter's eye can be as small as a speck of ink, so pinholes must be smaller.
        for colour, largest in ((ink, area), (~ink, min(area, max(area // 4, 1)))):
            labels, _ = ndimage.label(colour, np.ones((3, 3)))
            sizes = np.bincount(labels.ravel())
            small = colour & (sizes <= largest)[labels]
            dots = ndimage.uniform_filter(small / sizes.astype("f4")[labels], _HALFTONE_WINDOW)
            crowded = labels[small & (dots * _HALFTONE_WINDOW**2 > _HALFTONE_DOTS + 0.5)]
            specks |= small & ~np.isin(labels, crowded)
        return np.asarray(np.where(bright ^ specks, high, low))


def has_two_levels(planes: Array) -> bool:
    if len(np.unique(planes[..., ::7, ::7])) > 2:
        return False
    low, high = planes.min(), planes.max()
    return bool(low < high and ((planes == low) | (planes == high)).all())


def _largest_speck(ink: Array) -> int:
    """Well under a full stop, and no larger than the sizes that run on from single pixels."""
    from scipy import ndimage

    labels, _ = ndimage.label(ink, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())
    letter = np.quantile(sizes[1:], 0.3, weights=sizes[1:], method="inverted_cdf")
    most = int(_SPECK_SHARE * _stroke_width(ink & (sizes >= letter)[labels]) ** 2)
    largest = 1
    for size in np.unique(sizes[1:]).tolist():
        if size <= min(_SPECK_GAP * largest, most):
            largest = size
    return min(largest, most)


def _stroke_width(ink: Array) -> float:
    """The median length of the runs of ink, by their length; the lesser of across and down."""
    widths = []
    for plane in (ink, ink.T):
        ends = np.flatnonzero(np.diff(np.pad(plane, ((0, 0), (1, 1))).ravel()))
        runs = ends[1::2] - ends[::2]
        # Rules and solid areas would outweigh the letters.
        weights = np.minimum(runs, np.quantile(runs, 0.75))
        widths.append(np.quantile(runs, 0.4, weights=weights, method="inverted_cdf"))
    return float(min(widths))
