"""Sampling blocks, their features, and the choice of how to estimate."""

from importlib import resources

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import sample, white_noise
from scipy import ndimage

from denoise_cli import ImageError, NoiseModel, degrade, estimate_noise
from denoise_cli.noise.estimating import estimate
from denoise_cli.noise.estimating.blocks import (
    CORE,
    block_corners,
    box,
    cut,
    filled,
    sample_windows,
)
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.estimating.estimate import _without_constant_regions, estimate_planes
from denoise_cli.noise.estimating.features import describe
from denoise_cli.noise.estimating.from_blocks import BlockEstimates
from denoise_cli.noise.estimating.mosaic import mosaic_of

MIDDLE = np.full((1, 2), 0.5)


@pytest.mark.parametrize("name", ["grey", "colour"])
def test_the_shipped_weights_give_their_examples_result(name):
    example = np.load(resources.files("denoise_cli") / "weights/estimate-example.npz")
    found = BlockEstimates.of(*sample_windows([example[name]], -1, 24)).predicted
    assert_allclose(found.variance, example[f"{name}.variance"], atol=2e-3)
    assert_allclose(found.spectrum, example[f"{name}.spectrum"], atol=2e-3)


def test_a_window_is_its_block_in_mirrored_surroundings():
    plane, corners = white_noise(40, 50, 2), np.array([[0, 0], [24, 34], [10, 3]])
    padded = np.pad(plane, ((8, 8), (8, 8), (0, 0)), "reflect")
    for (top, left), window in zip(corners, cut(plane, corners), strict=True):
        assert_array_equal(np.moveaxis(window, 0, -1), padded[top:, left:][:32, :32])


def test_blocks_cover_the_picture_evenly_and_know_their_places():
    ramps = np.moveaxis(np.indices((200, 300)), 0, -1) / [199, 299]
    windows, places = sample_windows([ramps, ramps], None, 180)
    assert len(windows) == 180
    assert_allclose(windows[CORE].mean(axis=(2, 3)), places)
    assert np.histogram2d(*places.T, bins=3)[0].min() >= 14


@pytest.mark.parametrize("outside", [0, np.nan])
def test_blocks_are_sought_where_there_is_something(outside):
    plane = np.full((300, 300, 2), outside, float)
    plane[100:200, 100:200] = [0, 1] * white_noise(100, 100, 1)
    plane[20, 20] = 5
    corners = block_corners(plane, None, 30)
    assert len(corners) == 30 and corners.min() > 84 and corners.max() < 200


def test_a_few_dots_on_a_blocks_edge_are_no_noise():
    plane = np.zeros((16, 16))
    plane[0] = np.arange(16) % 4 == 0
    assert not len(block_corners(plane, None, 30))


def test_a_larger_picture_is_read_in_more_blocks_up_to_a_limit(monkeypatch):
    counts = []
    monkeypatch.setattr(
        estimate,
        "estimate_of_windows",
        lambda each, *_: counts.append(len(each)) or Estimate.exact(NoiseModel(1)),
    )
    for side in (200, 480, 1000, 1400):
        estimate_planes([white_noise(side, side)])
    small, medium, large, larger = counts
    assert small < medium < large == larger


def test_a_picture_has_blocks_if_one_fits():
    assert [len(block_corners(white_noise(side, 99, 1), None, 3)) for side in (15, 16)] == [0, 3]


def test_the_box_mean_matches_scipy():
    values = white_noise(2, 9, 8)
    assert_allclose(box(values), ndimage.uniform_filter(values, (1, 3, 3))[:, 1:-1, 1:-1])


def test_gaps_take_their_neighbours_mean_or_else_the_windows():
    windows = 10 + white_noise(1, 1, 32, 32)
    windows[..., 3, 3] = windows[..., 10:20, 10:20] = np.nan
    result, known = filled(windows), ~np.isnan(windows)
    assert_array_equal(result[known], windows[known])
    assert result[0, 0, 3, 3] == pytest.approx(np.nanmean(windows[..., 2:5, 2:5]))
    assert result[0, 0, 15, 15] == pytest.approx(10, abs=0.1)


@given(st.integers(-30, 30), st.floats(-100, 100), st.sampled_from([1, 3]))
def test_features_do_not_depend_on_scale_or_offset(power, offset, channels):
    windows = sample_windows([degrade(sample("chelsea") * 1.0, "poisson")], None, 8)[0]
    windows, scale = windows[:, :channels] + white_noise(8, channels, 32, 32), 2.0**power
    plain, moved = describe(windows, MIDDLE), describe((windows + offset) * scale, MIDDLE)
    assert_allclose(moved.table, plain.table, atol=1e-3)
    assert_allclose(moved.levels / scale - offset, plain.levels, atol=1e-3)
    assert_allclose(moved.scales, plain.scales + 2 * np.log(scale), atol=1e-3)


def test_a_blocks_level_is_its_median_and_is_less_sure_on_a_slope():
    windows = 50 + 3 * white_noise(2, 1, 32, 32)
    windows[1] += 5 * (np.arange(32) - 15.5)
    found = describe(windows, MIDDLE)
    assert found.levels[:, 0] == pytest.approx([50, 50], abs=2.5)
    assert found.level_errors[:, 0] == pytest.approx([0.33, 9.5], rel=0.3)
    assert np.exp(found.scales) == pytest.approx([9, 9], rel=0.3)


def test_blocks_on_one_background_have_exactly_its_level():
    windows = np.full((20, 1, 32, 32), 0.3)
    windows[:, 0, 12:15, 12:15] += np.abs(white_noise(20, 3, 3))
    assert (describe(windows, MIDDLE).levels == 0.3).all()


def test_a_constant_block_beside_loud_ones_has_finite_features():
    windows = 1e8 * white_noise(3, 3, 32, 32)
    windows[0], windows[1, 1:] = 5, 7
    found = describe(windows, MIDDLE)
    assert np.isfinite(found.table).all() and found.scales[0] < found.scales[2] - 30


def test_a_narrow_picture_has_no_blocks_and_a_small_one_has_few():
    assert [
        len(block_corners(white_noise(*shape, 1), None, 99)) for shape in ((9, 40), (31, 31))
    ] == [0, 16]


def test_grey_that_is_stored_as_colour_has_noise_in_luminance_alone():
    model = estimate_planes([np.repeat(100 + 8 * white_noise(96, 96, 1), 3, axis=2)]).noise
    assert model.band(0).sd(100.0) == pytest.approx(8, rel=0.05)
    assert np.max(model.spectrum[1:]) < 0.01


@pytest.mark.parametrize("channels", [2, 3])
def test_channels_share_a_model_unless_their_noise_differs(channels):
    alike = estimate_planes([100 + 8 * white_noise(96, 96, channels)]).noise
    assert not alike.bands and alike.sd(100.0) == pytest.approx(8, rel=0.05)
    sds = [3, 20, 9][:channels]
    bands = estimate_planes([100 + sds * white_noise(96, 96, channels)]).noise.bands
    assert [band.sd(100.0) for band in bands] == pytest.approx(sds, rel=0.25)


def test_a_picture_too_small_for_blocks_gets_one_sigma():
    strip = 5 * white_noise(12, 400) + 3 * np.arange(400)
    strip[5, ::9] = -9999
    assert estimate_planes([strip], -9999).noise.sd(0.0) == pytest.approx(5, rel=0.06)
    strip[:, 200:] = -9999
    assert estimate_planes([strip], -9999).noise.sd(0.0) == pytest.approx(5, rel=0.06)
    assert (
        estimate_planes([white_noise(2, 3)]).noise.is_silent
        and estimate_planes([white_noise(0, 9)]).noise.is_silent
    )


def test_noise_that_is_only_rounding_is_none_unless_the_samples_are_floats():
    shading = np.round(9 + np.linspace(0, 20, 128)[:, None] + 0.15 * white_noise(128, 128))
    assert estimate_planes([shading.astype("u1")]).noise.is_silent
    assert not estimate_planes([shading]).noise.is_silent


def test_values_whose_variance_would_overflow_are_refused():
    with pytest.raises(ImageError, match="rescale"):
        estimate_planes([1e200 * white_noise(64, 64)])


@pytest.mark.parametrize("where", [np.s_[:, :50], np.s_[30:60, 30:90]])
def test_a_border_or_a_hole_does_not_change_the_estimate(where):
    plane = 1000 + 8 * white_noise(96, 128)
    plane[where] = 0
    assert estimate_planes([plane]).noise.sd(1000.0) == pytest.approx(8, rel=0.06)


def test_a_mosaics_colours_are_not_noise():
    gains = np.tile([[0.5, 1], [1, 0.7]], (64, 64))
    mosaic = ndimage.gaussian_filter(sample()[:128, :128] * 4.0, 1) * gains + 6 * white_noise(
        128, 128
    )
    assert estimate_noise(mosaic).sd(500.0) == pytest.approx(6, rel=0.12)


@pytest.mark.parametrize("channels", [1, 3])
def test_a_border_with_a_hole_and_missing_samples_is_all_left_out(channels):
    plane = 1000 + 8 * white_noise(96, 128, channels)
    plane[:, :20], plane[30:60, 50:90], plane[::7, 100:125:3] = 0, 0, -9999
    hidden = np.isnan(_without_constant_regions(plane, -9999))
    assert_array_equal(hidden, plane <= 0)


def test_a_pages_margin_is_its_background_and_is_kept():
    page = np.full((96, 128, 3), 255.0)
    page[20:70, 20:100] = np.where(white_noise(50, 80, 1) > 0, 255, 100 + white_noise(50, 80, 3))
    assert not np.isnan(_without_constant_regions(page, None)[:9]).any()
    page[20:70, 20:100, 0] = 100 + white_noise(50, 80)
    assert np.isnan(_without_constant_regions(page, None)[:9]).all()


def test_many_bands_with_gaps_are_measured_against_each_other():
    texture = 50 * white_noise(40, 40, 2) @ np.abs(white_noise(2, 40, seed=1))
    bands = texture + 3 * white_noise(40, 40, 40, seed=2)
    for nodata in (None, -9999):
        bands[::5, ::5, 3] = nodata or bands[::5, ::5, 3]
        sds = [band.sd(0.0) for band in estimate_planes([bands], nodata).noise.bands]
        assert np.median(sds) == pytest.approx(3, rel=0.06)
        assert sds[3] == pytest.approx(3, rel=0.15)


def test_a_mosaic_is_read_by_site_where_its_colours_are_sharp():
    sites = 500 + 100 * ndimage.gaussian_filter(white_noise(48, 48, 4), (3, 3, 0)) * 30
    mosaic = mosaic_of(sites + 6 * white_noise(48, 48, 4, seed=1), (96, 96))
    assert estimate_planes([mosaic], period=2).noise.sd(500.0) == pytest.approx(6, rel=0.15)


@pytest.mark.xfail(strict=True, reason="0.49: the noise is read as part of the detail")
def test_a_mosaic_is_read_whole_where_its_detail_is_fine():
    detail = 30 * np.sin(np.square(np.indices((96, 96)) + 99).sum(axis=0) / 300)
    mosaic = detail + np.tile([[100, 500], [500, 300]], (48, 48)) + 3 * white_noise(96, 96, seed=1)
    assert 1.5 < estimate_planes([mosaic], period=2).noise.sd(300.0) < 3.5


def test_one_noisy_channel_is_not_taken_for_rounding():
    shading = 99 + np.linspace(0, 20, 96)[:, None, None] + [0.15, 9] * white_noise(96, 96, 2)
    assert estimate_planes([shading.round().astype("u1")]).noise.band(1).sd(110.0) > 8
