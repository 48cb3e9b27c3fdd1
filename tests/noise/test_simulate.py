"""The quantiles that stand for a noise model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from denoise_cli import NoiseModel
from denoise_cli.noise.model.simulate import simulate


@pytest.mark.parametrize("looks", [0.1, 1, 4, 100, 1e10])
def test_speckles_quantiles_are_scipys(looks):
    (draws,) = simulate(NoiseModel(quadratic=1 / looks), np.ones(1))
    expected = stats.gamma.ppf((np.arange(len(draws)) + 0.5) / len(draws), looks) / looks
    assert_allclose(draws - 1, expected - 1, rtol=1e-3, atol=1e-3 / looks**0.5)
