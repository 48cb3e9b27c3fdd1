"""Any small stack goes through `auto` and the cube filters, whatever it holds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

from denoise_cli import denoise

SIZES = {"Y": (1, 2, 9, 33), "X": (1, 4, 16, 35), "C": (2, 3, 13), "T": (1, 3, 9), "Z": (1, 2, 5)}
SCENES = {
    "flat": lambda base: 0 * base + 100,
    "smooth": lambda base: 100 + 200 * ndimage.gaussian_filter(base, 2),
    "rough": lambda base: 100 + 40 * base,
    "points": lambda base: 1e4 * (base > 2.5),
}
NOISES = {
    "none": lambda rng, clean: clean,
    "white": lambda rng, clean: rng.normal(clean, 8),
    "photons": lambda rng, clean: rng.poisson(np.abs(clean) / 30 + 0.05),
    "impulses": lambda rng, clean: np.where(rng.random(clean.shape) < 0.05, 7, clean),
    "holes": lambda rng, clean: np.where(rng.random(clean.shape) < 0.3, np.nan, rng.normal(clean)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(
    st.sampled_from(["YXC", "TYX", "ZYX", "TZYX", "TYXC", "CYX"]),
    st.sampled_from(list(SCENES)),
    st.sampled_from(list(NOISES)),
    st.sampled_from(["auto:effort=fast", "low-rank", "bm4d"]),
    st.integers(0, 999),
)
def test_the_shape_and_the_missing_samples_are_kept(axes, scene, noise, text, seed):
    rng = np.random.default_rng(seed)
    shape = [rng.choice(SIZES[axis]) for axis in axes]
    varying = [
        size if axis in "YX" or seed % 2 else 1 for axis, size in zip(axes, shape, strict=True)
    ]
    clean = np.broadcast_to(SCENES[scene](rng.normal(size=varying)), shape)
    noisy = NOISES[noise](rng, clean).astype("f4")
    assert_array_equal(np.isfinite(denoise(noisy, text, axes=axes)), np.isfinite(noisy))
