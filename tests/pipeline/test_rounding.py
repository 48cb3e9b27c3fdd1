"""Rounding that keeps each block's sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from denoise_cli.pipeline.rounding import round_keeping_sums

SIDES = st.integers(1, 300)


@given(SIDES, SIDES, st.floats(-50, 50), st.sampled_from([0, 0.01, 5]))
def test_each_sample_goes_to_a_nearest_level_and_the_sum_stays(height, width, level, spread):
    rng = np.random.default_rng(0)
    plane = rng.normal(level, spread, (height, width)).astype("f4")
    rounded = plane.copy()
    round_keeping_sums(rounded, plane + rng.normal(size=plane.shape).astype("f4"))
    assert ((rounded == np.floor(plane)) | (rounded == np.ceil(plane))).all()
    assert rounded.sum(dtype=float) == pytest.approx(plane.sum(dtype=float), abs=2)
    block = np.s_[8:16, 8:16]
    assert rounded[block].sum() == pytest.approx(plane[block].sum(), abs=1.01)


def test_an_ordinary_picture_loses_next_to_nothing():
    plane = np.random.default_rng(0).uniform(0, 255, (200, 200)).astype("f4")
    rounded = plane.copy()
    assert np.divide(*round_keeping_sums(rounded, plane)) < 0.001
    assert np.mean((rounded - plane) ** 2) < 1.03 / 12


def test_counts_stay_where_they_fell():
    counts = (np.random.default_rng(0).random((64, 64)) < 0.1).astype("f4")
    rounded = np.full_like(counts, 0.1)
    assert np.divide(*round_keeping_sums(rounded, counts)) == pytest.approx(1)
    assert rounded[counts > 0].mean() > 0.75


def test_the_largest_fractions_of_each_block_go_up():
    plane = np.random.default_rng(0).permutation(16 * 24).reshape(16, 24).astype("f4") / 389 + 7
    rounded, carried = plane.copy(), 0
    round_keeping_sums(rounded, plane)
    for row, column in np.ndindex(2, 3):
        at = np.s_[8 * row : 8 * row + 8, 8 * column : 8 * column + 8]
        count, carried = divmod(carried + (plane[at] - 7).sum(dtype=float) + 0.5, 1)
        carried -= 0.5
        least = np.sort(plane[at], axis=None)[-int(count)]
        np.testing.assert_array_equal(rounded[at], 7 + (plane[at] >= least))
