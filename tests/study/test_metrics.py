import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import mean_squared_error, peak_signal_noise_ratio, structural_similarity

from denoise_cli.errors import DenoiseWarning, UsageError
from denoise_cli.study.scoring.metrics import pooled, score


def pair(shape, seed=0):
    rng = np.random.default_rng(seed)
    clean = rng.integers(40, 216, shape)
    return (clean + rng.integers(-40, 40, shape)).astype(np.uint8), clean.astype(np.uint8)


@given(st.sampled_from([7, 8, 31, 256, 259, 263, 530]), st.integers(7, 30), st.sampled_from([0, 3]))
def test_agrees_with_scikit_image(height, width, channels):
    noisy, clean = pair((height, width, channels) if channels else (height, width))
    found = score(noisy, clean)
    assert found.mse == pytest.approx(mean_squared_error(clean, noisy))
    assert found.rms == pytest.approx(math.sqrt(found.mse))
    assert found.psnr == pytest.approx(peak_signal_noise_ratio(clean, noisy))
    axis = -1 if channels else None
    assert found.ssim == pytest.approx(structural_similarity(clean, noisy, channel_axis=axis))


@pytest.mark.parametrize(
    ("dtype", "factor"), [("u2", 257), ("f4", 1 / 255), ("f8", 1), ("i8", 1), ("i4", 257)]
)
def test_psnr_and_ssim_do_not_depend_on_the_sample_type(dtype, factor):
    noisy, clean = pair((20, 20))
    expected = score(noisy, clean)
    found = score(*((image.astype(float) * factor).astype(dtype) for image in (noisy, clean)))
    assert (found.psnr, found.ssim) == pytest.approx((expected.psnr, expected.ssim), rel=1e-5)
    assert found.rms == pytest.approx(expected.rms * factor, rel=1e-5)


def test_channel_axis():
    noisy, clean = pair((12, 14, 3))
    first = score(noisy.transpose(2, 0, 1), clean.transpose(2, 0, 1), channel_axis=0)
    assert first == score(noisy, clean)


@pytest.mark.parametrize("marker", [np.nan, np.inf, -9999.0])
def test_missing_samples_are_left_out(marker):
    noisy, clean = (image.astype(float) for image in pair((20, 20)))
    expected = score(noisy[5:], clean[5:])
    clean[:5] = marker
    assert vars(score(noisy, clean, nodata=-9999)) == pytest.approx(vars(expected))


def test_warns_of_holes_in_the_result_and_of_different_scales():
    noisy, clean = pair((10, 10))
    with pytest.warns(DenoiseWarning, match="one scale"):
        score(noisy / 255, clean)
    with pytest.warns(DenoiseWarning, match="10 samples are missing"):
        score(np.where(np.eye(10), np.nan, noisy), clean)


def test_identical_and_tiny_images():
    noisy, clean = pair((2, 9))
    assert score(clean, clean).psnr == math.inf
    assert math.isnan(score(noisy, clean).ssim)
    noisy, clean = pair((6, 9))
    assert score(noisy, clean).ssim == pytest.approx(
        structural_similarity(clean, noisy, win_size=5)
    )


def test_a_stack_pools_its_squared_errors():
    (a, b), (c, d) = pair((9, 9)), pair((9, 9), seed=1)
    whole = score(np.dstack([a, c]), np.dstack([b, d]))
    assert vars(pooled([score(a, b), score(c, d)])) == pytest.approx(vars(whole))


@pytest.mark.parametrize(
    ("result", "options"),
    [
        (np.zeros((4, 1)), {}),
        (np.zeros(4), {}),
        (np.zeros((4, 4), complex), {}),
        (np.zeros((4, 4)), {"peak": 0}),
        (np.zeros((4, 4)), {"channel_axis": 0}),
    ],
)
def test_refuses_what_it_cannot_compare(result, options):
    with pytest.raises(UsageError):
        score(result, np.zeros((4, 4)), **options)
