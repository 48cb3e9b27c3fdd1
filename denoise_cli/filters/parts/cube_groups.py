"""BM4D on a volume whose noise is even: group similar cubes, and shrink each group in a 4-D DCT."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.patch_basis import patch_dct, patch_starts, patch_variances
from denoise_cli.kernels import LANES
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.spectrum import dct_basis

_MEMBERS = (16, 32)
"""Cubes in a group, for thresholding and then for the Wiener filter."""
_THRESHOLD = 2.8
"""In sd."""
_REACH = 5
"""Voxels that the search goes up and down; sideways it is one vector wide."""
_BATCH = 32
"""Groups at a time, which stay in the cache."""


@dataclass(frozen=True)
class Cubes:
    shape: tuple[int, ...]
    depth_reach: int

    @classmethod
    def for_voxels(cls, thickness: float) -> "Cubes":
        """For slices this many pixels apart: about as deep as wide, in the world."""
        shape = (4, 4, 4) if thickness < 1.5 else (3, 5, 5) if thickness < 2.5 else (2, 6, 6)
        return cls(shape, max(round(_REACH / max(thickness, 1)), 2))


def filter_volume(noisy: Array, cubes: Cubes, noise: NoiseModel, field: Array | None) -> Array:
    """`noisy` is (depth, height, width), with an sd of 1, or of `field` at each pixel."""
    if len(noisy) == 1:
        cubes = Cubes((1, 8, 8), 0)
    pilot = _shrunk(noisy, None, cubes, noise, field)
    return _shrunk(noisy, pilot, cubes, noise, field)


def _shrunk(
    noisy: Array, pilot: Array | None, cubes: Cubes, noise: NoiseModel, field: Array | None
) -> Array:
    from denoise_cli.kernels.cubes import add_cubes, gather_cubes, match_cubes

    shape, members = tuple(map(min, cubes.shape, noisy.shape)), _MEMBERS[pilot is not None]
    margins = (cubes.depth_reach, _REACH, LANES // 2)
    padding = [(each, each) for each in margins]
    source = np.pad(noisy, padding)
    guide = np.pad(noisy if pilot is None else pilot, padding, constant_values=1e12)
    strides = np.array(source.strides) // source.itemsize
    starts = (
        patch_starts(size, side, min(max(side - 1, 1), 4))
        for size, side in zip(noisy.shape, shape, strict=True)
    )
    places = np.array(list(product(*starts)))
    corners, offsets = (places + margins) @ strides, np.array(list(np.ndindex(shape))) @ strides
    steps = sorted(product(*(range(-each, each + 1) for each in margins[:2])), key=np.linalg.norm)
    rows = np.array(steps) @ strides[:2] - LANES // 2
    basis, across = patch_dct(shape), dct_basis(members).astype(np.float32)
    variances = patch_variances(noise, shape)
    taper = np.einsum("i,j,k", *(np.kaiser(side, 2) for side in shape)).astype("f4").ravel()
    sums = np.zeros((source.size, 2), np.float32)

    def transformed(volume: Array, matches: Array) -> Array:
        groups = np.empty((members, len(matches), len(offsets)), np.float32)
        gather_cubes(volume.ravel(), matches, offsets, groups)
        spectra = (groups.reshape(-1, len(offsets)) @ basis.T).reshape(members, -1)
        return np.asarray((across @ spectra).reshape(groups.shape))

    for first in range(0, len(corners), _BATCH):
        batch = slice(first, first + _BATCH)
        matches = np.empty((len(corners[batch]), members), np.int64)
        match_cubes(guide.ravel(), corners[batch], offsets, rows, matches)
        own = variances
        if field is not None:
            own = variances * np.square(field[places[batch, 1], places[batch, 2], None])
        spectra = transformed(source, matches)
        if pilot is None:
            gains = (np.square(spectra) > _THRESHOLD**2 * own).astype(np.float32)
        else:
            power = np.square(transformed(guide, matches))
            gains = power / (power + own)
        gains[0, :, 0] = 1  # A group's brightness is never shrunk, so zero may be anywhere.
        spectra *= gains
        trust = 1 / (np.square(gains).sum(axis=0) * own).sum(axis=1)
        groups = (across.T @ spectra.reshape(members, -1)).reshape(-1, len(offsets)) @ basis
        add_cubes(groups.reshape(spectra.shape), matches, offsets, trust, taper, sums)
    inside = tuple(slice(m, m + size) for m, size in zip(margins, noisy.shape, strict=True))
    totals, weights = (each.reshape(source.shape)[inside] for each in sums.T)
    return np.asarray(totals / weights)
