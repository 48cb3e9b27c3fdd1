"""Bring one shot on to another, whatever shift, turn and tilt of the camera lies between them.

Phase correlation at many angles gives a start. Gauss-Newton steps on ever finer copies then fit a
homography (Lucas and Kanade 1981), with weights that ignore whatever moved by itself. Matrices take
a place (row, column, 1) in the reference to its place in the other shot.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.align import blurred
from denoise_cli.noise.local_means import binned

_COARSEST = 192
"""In pixels: the longest side of the copy on which the start is found."""
_SMALLEST = 16
_DEGREES = (0, *(sign * each / 2 for each in range(3, 31, 3) for sign in (1, -1)))
_CLEAR = 7.0
"""In sd of the correlation. A lower peak is chance."""
_DETAIL_SHARE = 0.005
_MOST_POINTS, _STEPS = 20_000, 8
_STIFFNESS = np.array([1, 1, 0.01, 1, 1, 0.01, 10, 10])
"""A prior on each parameter, for scenes that show too little to fix it."""
_DISTANCES = np.arange(-2, 4) - np.linspace(0, 1, 65)[:, None]
_LANCZOS = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / 3)


class Aligner:
    def __init__(self, reference: Array) -> None:
        """Pictures are (channels, height, width)."""
        self._levels = _pyramid(reference)
        self._points = [_steepest(each) for each in self._levels]
        sizes = np.abs(self._levels[0])
        self._detailed = np.nonzero(sizes >= np.quantile(sizes[::3, ::3], 1 - _DETAIL_SHARE))

    def aligned(self, other: Array) -> Array:
        """NaN where `other` shows nothing."""
        if min(other.shape[1:]) < _SMALLEST:
            return other
        levels = _pyramid(other)
        matrix = _start(self._levels[-1], levels[-1])
        doubling = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])
        for at in reversed(range(len(levels))):
            matrix = _refined(matrix, self._levels[at], levels[at], self._points[at])
            matrix = doubling @ matrix @ np.linalg.inv(doubling) if at else matrix
        moved = warped(other, matrix)
        return other if np.isnan(moved[0]).all() else moved

    def likeness(self, aligned: Array) -> float:
        """The correlation of its detail with the reference's."""
        shows = ~np.isnan(aligned[0])
        own = _detail(np.where(shows, aligned.mean(axis=0), np.nanmean(aligned)))[shows]
        first = self._levels[0][shows]
        return float(own @ first / (np.linalg.norm(own) * np.linalg.norm(first) + 1e-30))

    def on_detail(self, plane: Array) -> float:
        """The mean of `plane` where the reference has most detail."""
        return float(plane[self._detailed].mean())


def warped(planes: Array, matrix: Array) -> Array:
    from denoise_cli.kernels.warping import warp

    taps = (_LANCZOS / _LANCZOS.sum(axis=1, keepdims=True)).astype(np.float32)
    planes = np.ascontiguousarray(planes, np.float32)
    warp(planes, np.ascontiguousarray(matrix), taps, out := np.empty_like(planes))
    return out


def _detail(plane: Array) -> Array:
    """Of one contrast, so that neither exposure, shading nor a few bright stars count for much."""
    detail = blurred(plane, 1.2) - blurred(plane, 5)
    return np.asarray(np.arcsinh(detail / (4 * np.abs(detail).mean() + 1e-30)))


def _pyramid(planes: Array) -> list[Array]:
    plane, levels = planes.mean(axis=0, dtype=np.float32), []
    while True:
        levels.append(_detail(plane))
        if max(plane.shape) <= _COARSEST or min(plane.shape) < 2 * _SMALLEST:
            return levels
        plane = binned(plane)


def _steepest(plane: Array) -> Array:
    """(2, points): the steepest place in each cell of a grid."""
    side = max(int(np.sqrt(plane.size / _MOST_POINTS)), 1)
    down, across = ((size - 2) // side for size in plane.shape)
    slopes = np.abs(plane[2:, 1:-1] - plane[:-2, 1:-1]) + np.abs(plane[1:-1, 2:] - plane[1:-1, :-2])
    cells = slopes[: down * side, : across * side].reshape(down, side, across, side).swapaxes(1, 2)
    inside = np.divmod(cells.reshape(down, across, side * side).argmax(axis=2), side)
    return np.asarray(1 + side * np.indices((down, across)) + inside).reshape(2, -1)


def _start(reference: Array, other: Array) -> Array:
    """A half turn is tried too, as a telescope makes one when it crosses the meridian."""
    from scipy import fft

    shape = np.array(reference.shape)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in shape)).astype(np.float32)
    spectrum, best, highest = fft.rfft2(reference * taper).conj(), np.eye(3), _CLEAR
    for angle in np.radians([*_DEGREES, *np.add(_DEGREES[:5], 180)]):
        turn = np.eye(3)
        turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        turn[:2, 2] = (np.eye(2) - turn[:2, :2]) @ (shape - 1) / 2
        products = fft.rfft2(np.nan_to_num(warped(other[None], turn)[0]) * taper) * spectrum
        likeness = fft.irfft2(products / (np.abs(products) ** 0.7 + 1e-12), reference.shape)
        if (height := likeness.max() / (likeness.std() + 1e-30)) > highest:
            shift = np.eye(3)
            peak = np.unravel_index(likeness.argmax(), reference.shape)
            shift[:2, 2] = (peak + shape // 2) % shape - shape // 2
            best, highest = turn @ shift, height
    return best


def _refined(matrix: Array, reference: Array, other: Array, points: Array) -> Array:
    from scipy import ndimage

    rows, columns = points
    # Steps are worked out about the middle, in units of half the longer side.
    unit, middle = max(reference.shape) / 2, (np.array(reference.shape) - 1) / 2
    to_pixels = np.array([[unit, 0, middle[0]], [0, unit, middle[1]], [0, 0, 1]])
    y, x = (points - middle[:, None]) / unit
    down = (reference[rows + 1, columns] - reference[rows - 1, columns]) / 2
    across = (reference[rows, columns + 1] - reference[rows, columns - 1]) / 2
    outward = -(down * y + across * x)
    slopes = np.array(
        [down * y, down * x, down, across * y, across * x, across, outward * y, outward * x]
    )
    for _ in range(_STEPS):
        places = matrix @ [rows, columns, np.ones(len(rows))]
        seen = ndimage.map_coordinates(other, places[:2] / places[2], order=1, cval=np.nan)
        errors = seen - reference[rows, columns]
        if np.count_nonzero(is_inside := np.isfinite(errors)) < 50:
            break
        errors = np.nan_to_num(errors)
        spread = 1.5 * np.median(np.abs(errors[is_inside])) + 1e-6
        weighted = slopes * (is_inside / (spread**2 + errors**2 / 4))
        step = np.linalg.solve(weighted @ slopes.T + np.diag(_STIFFNESS), weighted @ errors) / unit
        change = (
            to_pixels @ (np.eye(3) + np.append(step, 0).reshape(3, 3)) @ np.linalg.inv(to_pixels)
        )
        matrix = matrix @ np.linalg.inv(change)
    return matrix
