"""Test a sample of a stack's planes: do they show one scene, and do any peaks stay put?"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import compress, pairwise

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.align import LEAST_DRIFT, drift, guide_of, overlap
from denoise_cli.filters.parts.company import has_company
from denoise_cli.filters.parts.peaks import sharp_peaks
from denoise_cli.images import Image
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.spectrum import variance_of_means
from denoise_cli.pipeline.canvas import filled_planes
from denoise_cli.planning.findings import Place

_LARGEST_SIDE = 512
_CELLS = 12
"""Planes are compared as means over this many cells a side, which lifts faint scenes from noise."""
_SURE = 4.0
"""Standard errors."""
_MOST_UNSHARED = 0.1
"""Of the structure that two planes share. Different particles, all centred, differ by more."""


def shows_one_scene(pairs: Sequence[Sequence[Image]], noise: NoiseModel) -> bool:
    """Whether pairs of neighbouring planes share their structure, or differ less than far ones.

    That no difference stands out from the noise is not enough: in a noisy stack, none ever does.
    """
    middles = [[_middle(image) for image in pair] for pair in pairs]
    shared, near, noisy, cells = np.mean([_compared(a, b, noise) for a, b in middles], axis=0)
    chance = _SURE / math.sqrt(cells * len(pairs))
    if (
        shared > chance * (shared + near)
        and near - noisy < _MOST_UNSHARED * shared + chance * noisy / 2
    ):
        return True
    far = np.mean([_compared(a[0], b[1], noise)[1] for a, b in pairwise(middles)] or [0])
    return bool(far > near * (1 + _MOST_UNSHARED + 2 * chance))


def _middle(image: Image) -> Array:
    top, left = (max(size - _LARGEST_SIDE, 0) // 2 for size in image.colour.shape[:2])
    return _planes(image, np.s_[top : top + _LARGEST_SIDE, left : left + _LARGEST_SIDE])


def _planes(image: Image, crop: tuple[slice, ...] = ()) -> Array:
    return filled_planes(image.colour[crop], image.nodata)


def _unit_floats(planes: Array) -> Array:
    """For alignment, which works in float32 and needs no particular scale."""
    return np.asarray((planes - planes.mean()) / (planes.std() or 1), np.float32)


def _compared(first: Array, second: Array, noise: NoiseModel) -> tuple[float, float, float, int]:
    """In cell means: the covariance, half the difference's variance, the noise's, and the count."""
    side = max(min(first.shape[1:]) // _CELLS, 2)
    if min(first.shape[1:]) < 8:
        return 0.0, 0.0, 0.0, 1
    shift = drift(*(guide_of(_unit_floats(each)) for each in (first, second)))
    ours, theirs = (overlap(first.shape[1:], way * np.array(shift)) for way in (-1, 1))
    one, other = (_cell_means(each, side).ravel() for each in (first[0][ours], second[0][theirs]))
    band = noise.band(0)
    noisy = float(np.mean(band.variance(one))) * variance_of_means(band.spectrum, side, band.tilt)
    return float(np.cov(one, other)[0, 1]), float(np.var(one - other)) / 2, noisy, len(one)


def _cell_means(plane: Array, side: int) -> Array:
    down, across = (size // side for size in plane.shape)
    cells = plane[: down * side, : across * side].reshape(down, side, across, side)
    return np.asarray(cells.mean(axis=(1, 3)))


def fixed_peaks(images: Sequence[Image], noise: NoiseModel) -> tuple[Place, ...]:
    """The sharp peaks that all these planes have at one place, if the scene moves between them.

    The dots of a burnt-in label stay put too, but so do the letters beside them.
    """

    def peaks(image: Image) -> set[Place]:
        found = (sharp_peaks(each, noise.band(at)) for at, each in enumerate(_planes(image)))
        return {
            (channel, row, column)
            for channel, each in enumerate(found)
            for row, column in zip(each.rows.tolist(), each.columns.tolist(), strict=True)
        }

    fixed = reduce(lambda kept, image: kept and kept & peaks(image), images[1:], peaks(images[0]))
    if not fixed:
        return ()
    places, guides = np.array(sorted(fixed)), []
    (channels, rows, columns), is_drawn = places.T, np.ones(len(places), bool)
    for planes in map(_planes, images):
        is_drawn &= has_company(planes, places, places)
        # The peaks themselves would hold the match at no drift.
        planes[channels, rows, columns] = planes[channels, rows, np.abs(columns - 1)]
        guides.append(guide_of(_unit_floats(planes)))
    furthest = max(np.abs(drift(guides[0], guide)).max() for guide in guides[1:])
    return tuple(compress(sorted(fixed), ~is_drawn)) if furthest >= LEAST_DRIFT else ()
