"""The median's quick ways give the same bytes as the obvious one."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from denoise_cli import denoise


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(["u1", "i1", "u2", "i2", "f4"]),
    st.sampled_from([3, 5, 7]),
    st.tuples(st.integers(1, 90), st.integers(1, 90)),
    st.sampled_from([(), (3,)]),
)
def test_it_matches_scipy(dtype, window, size, channels):
    pixels = np.random.default_rng(0).integers(-30_000, 30_000, size + channels).astype(dtype)
    expected = ndimage.median_filter(pixels, window, mode="nearest", axes=(0, 1))
    result = denoise(pixels, f"median:window={window}", channel_axis=-1 if channels else None)
    np.testing.assert_array_equal(result, expected, strict=True)


@pytest.mark.parametrize(("dtype", "window"), [("u1", 5), ("u2", 3), ("f4", 3), ("f4", 7)])
def test_strips_leave_no_seam(dtype, window):
    pixels = np.random.default_rng(1).integers(0, 256, (601, 517)).astype(dtype)
    expected = ndimage.median_filter(pixels, window, mode="nearest")
    np.testing.assert_array_equal(denoise(pixels, f"median:window={window}"), expected)


def test_a_small_job_does_not_load_a_kernel():
    code = (
        "import sys, numpy, denoise_cli\n"
        "denoise_cli.denoise(numpy.eye(256, dtype='u1'), 'median')\n"
        "print('numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "False\n"
