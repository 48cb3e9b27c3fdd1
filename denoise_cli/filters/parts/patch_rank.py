"""Local low rank: each patch, through all planes, as a few maps times their traces.

1. A patch is a matrix of DCT coefficients by planes. Its components are those whose singular values
   exceed the Marchenko-Pastur edge, sqrt(rows) + sqrt(columns). The lowest frequencies are searched
   first: the smaller matrix has a lower edge, so fainter smooth components are found.
2. Each component's map is Wiener-filtered, and its trace is fitted again and denoised.
3. Overlapping patches are averaged.

This follows penalised matrix decomposition (Buchanan et al. 2018) in its aim, with closed forms in
place of its optimisation.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.patch_basis import patch_dct, patch_starts, patch_variances
from denoise_cli.filters.parts.traces import denoised_traces, unmixing
from denoise_cli.noise import NoiseModel

# `benchmarks/cubes.py` measures these.
_LOW_SHARE = 0.15
"""Of a patch's coefficients, which are searched first."""
_EDGE_MARGIN = 1.03
"""On the squared edge, which noise alone passes in about one patch of six."""
_POWER_BLUR = 0.85
"""In frequency steps. A map's power is averaged over this, both nearby and at like frequencies."""
_POWER_MARGIN = 0.5
"""Standard errors that are taken off that power, so that noise alone gets almost no gain."""
_BATCH = 32
"""Patches whose traces are denoised in one call. It changes only the time and the memory."""


@dataclass(frozen=True)
class _Patch:
    """Coefficients are ordered by frequency."""

    basis: Array
    frequency_order: Array
    power_blur: Array
    least_power: Array
    taper: Array

    @classmethod
    @lru_cache(8)
    def of(cls, shape: tuple[int, ...]) -> Self:
        frequencies = np.array(list(np.ndindex(shape))) / shape * max(shape)
        radii = np.linalg.norm(frequencies, axis=1)
        order = np.argsort(radii, kind="stable")
        frequencies, radii = frequencies[order], radii[order]
        nearby = np.square(frequencies[:, None] - frequencies).sum(axis=2)
        blurs = (np.exp(-d / (2 * _POWER_BLUR**2)) for d in (nearby, (radii[:, None] - radii) ** 2))
        blur = np.mean([each / each.sum(axis=1, keepdims=True) for each in blurs], axis=0)
        blur[blur < 1e-6] = 0  # Denormal floats would be slow.
        least = 1 + _POWER_MARGIN * np.sqrt(2 * np.square(blur).sum(axis=1, keepdims=True))
        tapers = (np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in shape)
        taper = reduce(np.multiply.outer, tapers).astype(np.float32)
        return cls(patch_dct(shape)[order], order, blur.astype("f4"), least.astype("f4"), taper)


def patch_shape(depth: int, side: int | None) -> tuple[int, int, int]:
    """About 256 samples, unless `side` is given, and no deeper than it is wide."""
    deep = min(depth, side or 6)
    side = side or 2 * round((256 / deep) ** 0.5 / 2)
    return deep, side, side


def low_rank_part(
    changes: Array, shape: tuple[int, ...], noise: NoiseModel, slopes: Array | None = None
) -> Array:
    """The signal in `changes`: (planes, depth, height, width), less their mean, with an sd of 1.

    `noise` gives the spectrum. `slopes` is how each pixel's variance grows with `changes`.
    """
    shape = tuple(map(min, shape, changes.shape[1:]))
    patch, count = _Patch.of(shape), len(changes)
    sds = np.sqrt(patch_variances(noise, shape))[patch.frequency_order, None]
    forward, backward = patch.basis / sds, patch.basis * sds * patch.taper.ravel()
    starts = (
        patch_starts(size, side, -(-side // 2))
        for size, side in zip(changes.shape[1:], shape, strict=True)
    )
    boxes = [tuple(map(slice, at, np.add(at, shape))) for at in product(*starts)]
    total, weight = np.zeros_like(changes), np.zeros(changes.shape[1:], np.float32)
    for first in range(0, len(boxes), _BATCH):
        found = []
        for box in boxes[first : first + _BATCH]:
            samples = changes[:, *box].reshape(count, -1)
            # Photon noise is louder in the frames where the patch is bright.
            growth = np.zeros(count, "f4") if slopes is None else samples @ slopes[box].ravel()
            loudness = np.sqrt((1 + growth / samples.shape[1]).clip(0.25, 100))
            matrix = forward @ samples.T / loudness
            found.append((box, loudness, *_components(matrix, patch)))
            weight[box] += patch.taper
        traces = denoised_traces(np.vstack([each[3] for each in found]))
        for box, loudness, maps, own in found:
            own, traces = traces[: len(own)], traces[len(own) :]
            if len(own):
                total[:, *box] += ((own * loudness).T @ (maps.T @ backward)).reshape(count, *shape)
    total /= weight
    return total


def _components(matrix: Array, patch: _Patch) -> tuple[Array, Array]:
    """Orthonormal maps, as columns, and their noisy traces, as rows."""
    traces = significant_rows(matrix[: max(round(_LOW_SHARE * len(matrix)), 1)])
    traces = np.vstack([traces, significant_rows(matrix - matrix @ traces.T @ traces)])
    maps = matrix @ traces.T
    if len(traces):
        power = np.maximum(patch.power_blur @ np.square(maps) - patch.least_power, 0)
        maps, sizes, _ = np.linalg.svd(maps * (power / (power + 1)), full_matrices=False)
        maps = maps[:, sizes > 0.01]
    traces = maps.T @ matrix
    rotation = unmixing(traces)
    return maps @ rotation.T, rotation @ traces


def significant_rows(matrix: Array) -> Array:
    """The right singular vectors, strongest first, that white noise of sd 1 cannot explain."""
    from scipy.linalg import eigh, lapack

    rows, columns = matrix.shape
    edge = _EDGE_MARGIN * (rows**0.5 + columns**0.5) ** 2
    # Beside a component thousands of sd high, float32 would lose the faint ones.
    if float(np.vdot(matrix, matrix)) > 1e4 * edge:
        matrix = matrix.astype(np.float64)
    gram = matrix @ matrix.T if rows < columns else matrix.T @ matrix
    # Cholesky's method succeeds only if no eigenvalue passes the edge, and is much quicker to ask.
    if lapack.spotrf(edge * np.eye(len(gram), dtype=np.float32) - gram, clean=False)[1] == 0:
        return np.empty((0, columns), np.float32)
    powers, vectors = eigh(gram, subset_by_value=(edge, np.inf), check_finite=False)
    vectors = vectors.T @ matrix / np.sqrt(powers)[:, None] if rows < columns else vectors.T
    return np.array(vectors[::-1], np.float32)
