"""The three kernels of BM3D against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import patchwork
from scipy import fft

from denoise_cli.common.workers import Workers
from denoise_cli.filters.parts.patch_groups import Search, filter_groups, lane_matrices
from denoise_cli.kernels.collaborative import shrink_groups
from denoise_cli.kernels.matching import match_patches
from denoise_cli.kernels.ridge import regress_groups
from denoise_cli.noise.model.spectrum import dct_basis

TAPER = np.kaiser(8, 2)


def patch(image, y, x):
    return image[..., y : y + 8, x : x + 8].astype(float)


@pytest.mark.parametrize(("channels", "wanted"), [(1, 8), (1, 64), (3, 16)])
def test_matching_finds_the_nearest_patches(channels, wanted):
    guide = np.ascontiguousarray(np.moveaxis(patchwork(60, 100, channels), -1, 0))
    rows, columns = np.array([16, 27]), np.arange(16, 70, 2)
    matches, counts = (
        np.empty((2 * len(columns), wanted), np.int32),
        np.empty(2 * len(columns), int),
    )
    match_patches(guide, rows, columns, 16, matches, counts)
    assert (counts == wanted).all()
    for found, (y, x) in zip(matches, [(y, x) for y in rows for x in columns], strict=True):
        distances = {
            100 * b + a: np.sum((patch(guide, y, x) - patch(guide, b, a)) ** 2)
            for b in range(y - 16, y + 17)
            for a in range(x - 16, x + 16)
        }
        assert found[0] == 100 * y + x
        assert len(set(found)) == wanted
        # Twelve bits of each distance make room for its candidate's number.
        assert_allclose(
            [distances[at] for at in found], sorted(distances.values())[:wanted], 2**-10
        )


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return (
        np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5
    )


def shrunk(group, guess, variances, threshold):
    def spectrum(patches):
        return np.tensordot(haar(len(patches)), fft.dctn(patches, axes=(1, 2), norm="ortho"), 1)

    values, power = spectrum(group), spectrum(guess) ** 2
    gains = (
        abs(values) > threshold * np.sqrt(variances) if threshold else power / (power + variances)
    )
    kept = values * gains
    kept[0, 0, 0] = values[0, 0, 0]
    estimate = fft.idctn(np.tensordot(haar(len(group)).T, kept, 1), axes=(1, 2), norm="ortho")
    return estimate, 1 / max(np.sum(gains**2 * variances), variances[0, 0])


def regressed(group, guess, variance):
    noisy, pilot = ((each - each.mean(axis=0)).reshape(len(each), 64) for each in (group, guess))
    gram = pilot @ pilot.T
    mixed = np.linalg.solve(gram + 64 * variance * np.eye(len(group)), gram) @ noisy
    return mixed.reshape(group.shape) + group.mean(axis=0), 1


def slowly(noisy, pilot, size, estimate):
    height, width = noisy.shape
    totals, weights = np.zeros((2, height, width))
    for y in sorted({*range(0, height - 8, 5), height - 8}):
        for x in sorted({*range(0, width - 8, 5), width - 8}):
            near = [
                (b, a)
                for b in range(max(y - 8, 0), min(y + 8, height - 8) + 1)
                for a in range(max(x - 8, 0), min(x + 7, width - 8) + 1)
            ]
            near.sort(
                key=lambda at, y=y, x=x: np.sum((patch(pilot, y, x) - patch(pilot, *at)) ** 2)
            )
            groups = (
                np.stack([patch(image, *at) for at in near[:size]]) for image in (noisy, pilot)
            )
            patches, weight = estimate(*groups)
            for (b, a), values in zip(near, patches, strict=False):
                totals[b : b + 8, a : a + 8] += weight * np.outer(TAPER, TAPER) * values
                weights[b : b + 8, a : a + 8] += weight * np.outer(TAPER, TAPER)
    return totals / weights


@pytest.mark.parametrize("method", ["hard", "wiener", "ridge"])
def test_groups_are_estimated_and_averaged_across_blocks(method):
    noisy, pilot = patchwork(18, 150), patchwork(18, 150, noise="gaussian:sigma=5", seed=1)
    variances = np.linspace(250, 60, 64, dtype=np.float32)
    transforms = np.stack([lane_matrices(dct_basis(8)), lane_matrices(dct_basis(8).T)])
    threshold = 2.7 if method == "hard" else 0.0
    size = 64 if method == "ridge" else 8

    def quickly(groups):
        if method == "ridge":
            regress_groups(*groups.inputs, 144.0, *groups.outputs)
        else:
            rule = variances, method == "wiener", 2.7
            shrink_groups(*groups.inputs, transforms, *rule, *groups.outputs)

    def literally(group, guess):
        if method == "ridge":
            return regressed(group, guess, 144)
        return shrunk(group, guess, variances.reshape(8, 8), threshold)

    with Workers(2) as workers:
        images = noisy[None], pilot[None], pilot[None]
        ours = filter_groups(*images, 12.0, Search(5, 8, size), quickly, TAPER, workers)[0]
    # Near-ties in distance may change places, which moves a few pixels slightly.
    error = abs(ours - slowly(noisy, pilot, size, literally))
    assert np.median(error) < 2e-3
    assert error.mean() < 0.05
