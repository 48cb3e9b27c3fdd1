import itertools
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import ndimage

from denoise_cli.kernels import simd
from denoise_cli.kernels.fill import fill_from_nearest, relax_toward_smooth
from denoise_cli.kernels.maths import exp2, log2
from denoise_cli.kernels.sorting import sorting_network, stacked_medians


@pytest.mark.parametrize("count", range(1, 14))
def test_a_network_sorts_every_sequence_of_zeros_and_ones(count):
    rows = np.array(list(itertools.product((0, 1), repeat=count))).T
    for low, high in sorting_network(count):
        rows[[low, high]] = np.sort(rows[[low, high]], axis=0)
    assert (np.diff(rows, axis=0) >= 0).all()


@pytest.mark.parametrize("window", [3, 5, 7])
@pytest.mark.parametrize("levels", [2, 1000])
def test_stacked_windows_have_their_own_medians(window, levels):
    rows = np.random.default_rng(0).integers(levels, size=(window + 7, window, 20_000))
    found = stacked_medians(rows, lambda a, b: (np.minimum(a, b), np.maximum(a, b)))
    expected = [np.median(rows[top : top + window], axis=(0, 1)) for top in range(8)]
    assert np.array_equal(found, expected)


def elementary(values, powers, logarithms):
    for start in range(0, len(values), 16):
        simd.store(powers, (start,), exp2(simd.load(values, (start,))))
        simd.store(logarithms, (start,), log2(simd.load(powers, (start,))))


def test_exp2_and_log2():
    values = np.linspace(-59, 100, 4096, dtype=np.float32)
    powers, logarithms = np.empty((2, 4096), np.float32)
    numba.njit(elementary)(values, powers, logarithms)
    assert_allclose(powers, 2.0 ** values.astype(float), rtol=5e-6)
    assert_allclose(logarithms, values, atol=2e-5)


def test_vectors_stay_whole_in_the_compiled_code():
    compiled = numba.njit(elementary)
    compiled(*np.ones((3, 16), np.float32))
    assert re.search(r"fmul .*<16 x float>", compiled.inspect_llvm(compiled.signatures[0]))


def test_vector_loads_obey_the_bounds_check():
    with pytest.raises(IndexError):
        numba.njit(elementary, boundscheck=True)(*np.ones((3, 20), np.float32))


def test_every_kernel_runs_from_the_cache_in_a_fresh_process():
    code = """
import numpy, denoise_cli, denoise_cli.filters, denoise_cli.kernels
denoise_cli.kernels.on_first_compile(lambda: print("compiled"))
image = numpy.random.default_rng(0).integers(0, 256, (30, 30)).astype("f4")
image[3, 3] = numpy.nan
others = ["bm3d:effort=best", "median:window=9+mean+median:window=9"]
for text in [*denoise_cli.filters.FILTERS, *others]:
    denoise_cli.denoise(image, text, "gaussian:sigma=9+impulse:amount=0.1")
print("done")
"""
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed == "done\n"


@given(arrays(bool, (9, 11)).filter(lambda missing: not missing.all()))
def test_each_missing_sample_takes_a_nearest_valid_one(missing):
    plane = np.arange(99, dtype=np.float32).reshape(9, 11)
    fill_from_nearest(plane, missing)
    source = np.divmod(plane.astype(int), 11)
    assert not missing[source].any()
    travelled = abs(np.stack(source) - np.indices(plane.shape)).sum(axis=0)
    assert (travelled == ndimage.distance_transform_cdt(missing, "taxicab")).all()


def test_relaxation_recovers_a_surface_with_no_curvature_to_lose():
    y, x = np.mgrid[:20, :20]
    saddle = (y * y - x * x + 3 * x).astype(np.float32)
    missing = np.pad(np.random.default_rng(0).random((14, 14)) < 0.5, 3)
    plane = np.where(missing, 0, saddle)
    relax_toward_smooth(plane, missing, 1.0, 200)
    assert_allclose(plane, saddle, atol=1e-2)
