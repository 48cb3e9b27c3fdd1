"""Passes, domains, noise handed between steps, and awkward sample types."""

import gc
import json
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from one_plane import run_pipeline
from scenes import patchwork, psnr, sample
from scipy import ndimage

from denoise_cli import DenoiseWarning, ImageError, degrade, denoise
from denoise_cli.filters import FILTERS
from denoise_cli.pipeline import Pipeline, pipeline_from_text


def test_passes_feed_the_output_back_with_the_same_settings():
    image = patchwork()
    twice = denoise(denoise(image, "sigma", 12), "sigma", 12)
    assert_array_equal(denoise(image, "sigma:passes=2", 12), twice)


def test_integers_are_rounded_once_at_the_end():
    image = patchwork().astype(np.uint8)
    assert_array_equal(
        denoise(image, "mean+mean"), np.rint(denoise(image.astype("f4"), "mean+mean"))
    )


def test_a_later_step_estimates_what_is_left_unless_it_is_told():
    image = patchwork(64, 64)
    first = denoise(image, "lee", 12)
    assert_array_equal(denoise(image, "lee+sigma", 12), denoise(first, "sigma"))
    told = denoise(image, "lee+sigma:noise=gaussian:sigma=4", 12)
    assert_array_equal(told, denoise(first, "sigma", 4))


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("name", ["mean", "median", "mean:window=7,passes=2", "lee"])
def test_the_log_domain_keeps_mean_brightness_with_zeros_in_the_image(name, dtype):
    clean = (sample() // 6).astype(dtype)
    clean[:30, :90] = 0
    noisy = degrade(clean, "speckle:looks=1")
    result = denoise(noisy, f"{name}{',' if ':' in name else ':'}domain=log", "speckle")
    assert result.mean() == pytest.approx(clean.mean(), rel=0.03)
    assert abs(result[:20, :80]).max() < 0.01


def test_the_log_domain_takes_a_geometric_mean():
    image = patchwork(noise="speckle:looks=4")
    geometric = np.exp(ndimage.uniform_filter(np.log(image), 3, mode="nearest"))
    assert_allclose(
        denoise(image, "mean:domain=log"), geometric * image.mean() / geometric.mean(), 0.01
    )


def test_a_bright_target_does_not_brighten_the_rest():
    noisy = degrade(np.ones((128, 128), "f4"), "speckle")
    noisy[5, 5] = 1e5
    assert denoise(noisy, "median:window=5,domain=log").mean() == pytest.approx(1, abs=0.03)


def test_the_noise_is_carried_into_the_log_domain():
    noisy = degrade(sample().astype("f4"), "speckle:looks=4")
    carried = denoise(noisy, "sigma:domain=log", "speckle:looks=4")
    by_hand = np.exp(denoise(np.log(noisy + 1e-9), "sigma", 0.2838**0.5))
    assert np.median(abs(carried / by_hand / (carried.mean() / by_hand.mean()) - 1)) < 0.003


def test_one_domain_around_all_the_steps():
    image = patchwork(noise="speckle:looks=4")
    around = Pipeline(pipeline_from_text("median+median").steps, domain="log")
    assert_array_equal(
        run_pipeline(image, around).pixels, denoise(image, "median:passes=2,domain=log")
    )


@pytest.mark.parametrize("photons", [0.5, 2, 20])
@pytest.mark.parametrize("noise", ["poisson:gain=4", "poisson:gain=4+gaussian:sigma=3", "speckle"])
def test_the_anscombe_inverse_is_unbiased(photons, noise):
    noisy = degrade(np.full((256, 256), 4.0 * photons), noise)
    result = denoise(noisy, "mean:window=31,domain=anscombe", noise)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.02)


def test_a_filter_that_needs_even_noise_gets_it_by_default():
    noisy = degrade(sample().astype("f4"), "speckle:looks=8")
    plain, forced = (
        denoise(noisy, f"wavelet{key}", "speckle:looks=8") for key in ("", ":domain=linear")
    )
    assert psnr(plain, sample()) > psnr(forced, sample()) + 1


@given(
    arrays(np.int64, (5, 6), elements=st.integers(0, 10**6)),
    st.sampled_from([2**31, 2**62, -(2**62)]),
)
def test_large_integers_stay_exact(image, offset):
    assert_array_equal(
        denoise(image + offset, "median"), ndimage.median_filter(image, 3, mode="nearest") + offset
    )


def test_a_range_beyond_float32_is_announced_and_does_not_wrap():
    image = np.repeat(np.uint32([[1, 2**32 - 1]]), 9, axis=1)
    with pytest.warns(DenoiseWarning, match="24 bits"):
        assert_array_equal(denoise(image, "median"), image)


@pytest.mark.parametrize(("scale", "offset"), [(1e200, 0), (1e-200, 0), (1e-6, 1e3)])
def test_float64_beyond_float32(scale, offset):
    image = patchwork().astype(float)
    result = denoise(image * scale + offset, "median")
    assert_allclose((result - offset) / scale, denoise(image, "median"), atol=1e-3)


def test_nodata_spreads_nowhere_and_is_never_made():
    image = np.tile(np.int16([-1, 1]), (12, 9))
    image[:3] = 0
    result = denoise(image, "mean", nodata=0)
    assert_array_equal(result[3:], image[3:])
    assert not result[:3].any()
    ground = np.full((12, 12), 50, "f4")
    ground[4:6] = -3.4e38
    assert_array_equal(denoise(ground, "mean:window=7", nodata=-3.4e38), ground)


def test_a_sigma_on_the_wrong_scale_is_pointed_out():
    with pytest.warns(DenoiseWarning, match="exceeds values that run from 0 to 1"):
        denoise(np.eye(9), "lee", 15)
    for name in ("lee", "bm3d", "wavelet", "nl-means"):
        with pytest.warns(DenoiseWarning, match="own levels"):
            result = denoise(np.eye(9) * 1e-30, name, 15)
        assert np.abs(result).max() < 1e-30


def test_an_infinite_threshold_of_no_noise_is_no_threshold():
    assert_array_equal(denoise(patchwork(), "sigma:threshold=inf", "none"), patchwork())


def test_noise_for_the_wrong_number_of_bands_is_refused():
    with pytest.raises(ImageError, match="given for 2 bands but the image has 3"):
        denoise(patchwork(channels=3), "lee", "model:band=0,constant=4+model:band=1,constant=9")


def test_resolved_steps_are_strict_json_in_the_images_own_levels():
    for name in FILTERS:
        json.dumps(run_pipeline(patchwork(), pipeline_from_text(name)).steps, allow_nan=False)
    image = np.float64([[0, 255e9]])
    (step,) = run_pipeline(image, pipeline_from_text("cpi")).steps
    assert step["max_spread"] == pytest.approx(32e9)


@pytest.mark.parametrize("text", ["auto:effort=fast", "median+auto:effort=fast,domain=log", "lee"])
def test_no_plane_waits_for_the_garbage_collector(text):
    pixels = np.random.default_rng(0).normal(100, 10, (64, 64)).astype("f4")
    run_pipeline(pixels.copy(), pipeline_from_text(text))  # Loading a kernel leaves cycles.
    gc.disable()
    try:
        result = run_pipeline(pixels, pipeline_from_text(text)).pixels
        planes = weakref.ref(pixels), weakref.ref(result)
        del pixels, result
        assert [plane() is None for plane in planes] == [True, True]
    finally:
        gc.enable()
