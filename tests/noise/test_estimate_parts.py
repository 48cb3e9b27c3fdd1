"""Sampling blocks, their features, the network, and the fit to its predictions."""

from dataclasses import replace
from importlib import resources

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import sample
from scipy import ndimage

from denoise_cli import ImageError, NoiseModel, degrade
from denoise_cli.noise import estimate_model
from denoise_cli.noise.estimating.blocks import (
    CORE,
    block_corners,
    box,
    cut,
    filled,
    sample_windows,
)
from denoise_cli.noise.estimating.features import describe
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.estimating.from_blocks import BlockEstimates
from denoise_cli.noise.estimating.impulses import impulse_levels, without_impulses
from denoise_cli.noise.model.field import field_at
from denoise_cli.noise.model.spectrum import KNOTS


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("name", ["grey", "colour"])
def test_the_shipped_weights_give_their_examples_result(name):
    example = np.load(resources.files("denoise_cli") / "weights/estimate-example.npz")
    found = BlockEstimates.of(*sample_windows([example[name]], -1, 24)).predicted
    assert_allclose(found.variance, example[f"{name}.variance"], atol=2e-3)
    assert_allclose(found.spectrum, example[f"{name}.spectrum"], atol=2e-3)


def test_a_window_is_its_block_in_mirrored_surroundings():
    plane, corners = noise(40, 50, 2), np.array([[0, 0], [24, 34], [10, 3]])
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
    plane[100:200, 100:200] = [0, 1] * noise(100, 100, 1)
    plane[20, 20] = 5
    corners = block_corners(plane, None, 30)
    assert len(corners) == 30 and corners.min() > 84 and corners.max() < 200


def test_a_picture_has_blocks_if_one_fits():
    assert [len(block_corners(noise(side, 99, 1), None, 3)) for side in (15, 16)] == [0, 3]


def test_the_box_mean_matches_scipy():
    values = noise(2, 9, 8)
    assert_allclose(box(values), ndimage.uniform_filter(values, (1, 3, 3))[:, 1:-1, 1:-1])


def test_gaps_take_their_neighbours_mean_or_else_the_windows():
    windows = 10 + noise(1, 1, 32, 32)
    windows[..., 3, 3] = windows[..., 10:20, 10:20] = np.nan
    result, known = filled(windows), ~np.isnan(windows)
    assert_array_equal(result[known], windows[known])
    assert result[0, 0, 3, 3] == pytest.approx(np.nanmean(windows[..., 2:5, 2:5]))
    assert result[0, 0, 15, 15] == pytest.approx(10, abs=0.1)


@given(st.integers(-30, 30), st.floats(-100, 100), st.sampled_from([1, 3]))
def test_features_do_not_depend_on_scale_or_offset(power, offset, channels):
    windows = sample_windows([degrade(sample("chelsea") * 1.0, "poisson")], None, 8)[0]
    windows, scale = windows[:, :channels] + noise(8, channels, 32, 32), 2.0**power
    plain, moved = describe(windows), describe((windows + offset) * scale)
    assert_allclose(moved.table, plain.table, atol=1e-3)
    assert_allclose(moved.levels / scale - offset, plain.levels, atol=1e-3)
    assert_allclose(moved.scales, plain.scales + 2 * np.log(scale), atol=1e-3)


def test_a_blocks_level_is_its_median_and_is_less_sure_on_a_slope():
    windows = 50 + 3 * noise(2, 1, 32, 32)
    windows[1] += 5 * (np.arange(32) - 15.5)
    found = describe(windows)
    assert found.levels[:, 0] == pytest.approx([50, 50], abs=2.5)
    assert found.level_errors[:, 0] == pytest.approx([0.33, 9.5], rel=0.3)
    assert np.exp(found.scales) == pytest.approx([9, 9], rel=0.3)


LEVELS = np.linspace(10, 200, 300)
PLACES = np.random.default_rng(0).random((300, 2))


def readings_of(variances, levels=LEVELS, skews=0.0):
    logs = np.log(variances) + 0.05 * noise(300)
    return Readings(levels, logs, np.full(300, 0.1), np.zeros(300), np.full(300, skews), PLACES)


@pytest.mark.parametrize("terms", [(25, 0, 0), (0, 3, 0), (0, 0, 0.01), (60, 2, 0), (90, -1, 0.02)])
def test_the_fit_finds_the_curve_with_no_needless_term(terms):
    truth = NoiseModel(*terms)
    model = fit_model(readings := readings_of(truth.variance(LEVELS)), 0)
    assert model.variance(LEVELS) == pytest.approx(truth.variance(LEVELS), rel=0.04)
    assert bool(model.quadratic) == bool(truth.quadratic) and not model.field
    assert np.count_nonzero([model.constant, model.linear]) == np.count_nonzero(terms[:2])
    errors = [readings.error_of(model.louder(factor)) for factor in (1, np.e)]
    assert errors == pytest.approx([0.093, 2], rel=0.05)


def test_textured_blocks_hardly_move_the_fit_and_uncertain_ones_less():
    is_textured = np.arange(300) % 4 == 0
    readings = readings_of(np.where(is_textured, 200, 25))
    assert 25.2 < fit_model(readings, 0).constant < 27
    unsure = replace(readings, uncertainties=np.where(is_textured, 1, 0.1))
    assert fit_model(unsure, 0).constant == pytest.approx(25, rel=0.007)


def test_a_few_bright_blocks_outvote_a_large_background():
    levels = np.append(np.full(290, 10.0), np.linspace(100, 200, 10))
    weights = readings_of(levels, levels).weights()
    assert weights.sum() == pytest.approx(1) and 0.15 < weights[290:].sum() < 0.35


def test_a_block_of_unsure_level_counts_less_only_where_the_curve_is_steep():
    readings = replace(readings_of(LEVELS), level_errors=np.full(300, 5.0))
    assert_allclose(readings.weights(NoiseModel(9)), readings.weights())
    shares = readings.weights(NoiseModel(linear=1)) / readings.weights()
    assert shares[0] / shares[-1] == pytest.approx(0.035, rel=0.15)


def test_noise_that_varies_with_place_gets_a_field():
    model = fit_model(readings := readings_of((5 + 10 * PLACES[:, 1]) ** 2), 0)
    sds = model.sd(0.0) * field_at(model.field, (3, 3), np.arange(3), np.arange(3))
    assert_allclose(sds, [[5, 10, 15]] * 3, rtol=0.05)
    assert readings.error_of(model) < 0.1


@pytest.mark.parametrize(("skew", "term"), [(0, 0), (0.4, 1), (0.75, 2)])
def test_at_a_single_level_the_skew_says_whether_noise_grows_with_it(skew, term):
    model = fit_model(readings_of(np.full(300, 4.0), np.full(300, 4.0), skew), 0)
    assert np.flatnonzero([model.constant, model.linear, model.quadratic]).tolist() == [term]


def test_a_curve_that_would_reach_zero_in_the_picture_has_a_floor():
    offset = readings_of(2 * (LEVELS - 8))
    assert fit_model(offset, 0).floor == pytest.approx(2, rel=0.15)
    assert fit_model(offset, 9).floor == fit_model(readings_of(2 * LEVELS), 0).floor == 0
    assert fit_model(readings_of(2 * LEVELS), -5).floor == pytest.approx(10, rel=0.05)
    assert fit_model(readings_of(300 - LEVELS), 0).floor == pytest.approx(50, rel=0.05)


def test_salt_and_pepper_are_found_inside_unclipped_noise():
    values = 128 + 60 * noise(10_000)
    assert impulse_levels(values) == (values.min(), values.max())
    values[:100], values[100:200] = 0, 255
    assert impulse_levels(values) == (0, 255)
    assert impulse_levels(values.clip(-5)) == (-5, 255)
    assert impulse_levels(values.round()) == (values.round().min(), values.round().max())


def test_impulses_are_set_aside():
    windows = 100 + noise(8, 1, 32, 32)
    hit = np.random.default_rng(1).random(windows.shape) < 0.05
    salted = np.where(hit, 255 * (noise(*hit.shape, seed=2) > 0), windows.round())
    assert_array_equal(np.isnan(without_impulses(salted, 0.05, 0)), hit)
    found = np.isnan(without_impulses(windows + 40 * hit * noise(*hit.shape, seed=2), 0, 0.05))
    assert found[hit].mean() > 0.85 and found[~hit].mean() < 0.015


def estimates_with(channels=1, **fields):
    found = BlockEstimates.of(*sample_windows([noise(64, 64, channels)], None, 12))
    return replace(found, predicted=found.predicted._replace(**fields))


@pytest.mark.parametrize(("tilt", "kept"), [(0.02, 0), (0.3, 1)])
def test_a_nearly_flat_spectrum_counts_as_white(tilt, kept):
    slope = -tilt * np.arange(len(KNOTS))
    sure = {"spectrum_uncertainty": np.full(30, -9.0), "direction": np.full(4, tilt)}
    rows, direction = estimates_with(spectrum=np.tile(slope, 3), **sure).shape()
    assert_allclose(np.diff(rows[0]), -tilt * kept, atol=1e-9)
    assert_allclose(direction, tilt * kept)


def test_an_uncertain_spectrum_is_lowered_toward_white_and_never_raised():
    slope = np.tile(np.linspace(1, -1, len(KNOTS)), 3)
    sure, unsure = (
        estimates_with(spectrum=slope, spectrum_uncertainty=np.full(30, each)).shape()[0][0]
        for each in (-9.0, 0.0)
    )
    assert_allclose(sure, slope[: len(KNOTS)])
    assert (unsure <= sure).all() and np.ptp(unsure) < 0.6 * np.ptp(sure) and unsure[-1] > -1.3


def test_impulses_need_even_odds():
    found = estimates_with(rates=np.log([0.1, 0.2]) + 3, odds=np.array([1.0, -1]))
    assert found.rates == pytest.approx([0.1, 0])


def test_grey_that_is_stored_as_colour_has_noise_in_luminance_alone():
    model = estimate_model([np.repeat(100 + 8 * noise(96, 96, 1), 3, axis=2)])
    assert model.band(0).sd(100.0) == pytest.approx(8, rel=0.05)
    assert np.max(model.spectrum[1:]) < 0.01


@pytest.mark.parametrize("channels", [2, 3])
def test_channels_share_a_model_unless_their_noise_differs(channels):
    alike = estimate_model([100 + 8 * noise(96, 96, channels)])
    assert not alike.bands and alike.sd(100.0) == pytest.approx(8, rel=0.05)
    sds = [3, 20, 9][:channels]
    bands = estimate_model([100 + sds * noise(96, 96, channels)]).bands
    assert [band.sd(100.0) for band in bands] == pytest.approx(sds, rel=0.25)


def test_a_picture_too_small_for_blocks_gets_one_sigma():
    strip = 5 * noise(12, 400) + 3 * np.arange(400)
    strip[5, ::9] = -9999
    assert estimate_model([strip], -9999).sd(0.0) == pytest.approx(5, rel=0.06)
    assert estimate_model([noise(2, 3)]).is_silent and estimate_model([noise(0, 9)]).is_silent


def test_noise_that_is_only_rounding_is_none_unless_the_samples_are_floats():
    shading = np.round(9 + np.linspace(0, 20, 128)[:, None] + 0.15 * noise(128, 128))
    assert estimate_model([shading.astype("u1")]).is_silent
    assert not estimate_model([shading]).is_silent


def test_values_whose_variance_would_overflow_are_refused():
    with pytest.raises(ImageError, match="rescale"):
        estimate_model([1e200 * noise(64, 64)])


@pytest.mark.parametrize("where", [np.s_[:, :50], np.s_[30:60, 30:90]])
def test_a_border_or_a_hole_does_not_change_the_estimate(where):
    plane = 1000 + 8 * noise(96, 128)
    plane[where] = 0
    assert estimate_model([plane]).sd(1000.0) == pytest.approx(8, rel=0.06)


@pytest.mark.xfail(strict=True, reason="6.9: colour at the edges is read as noise")
def test_a_mosaics_colours_are_not_noise():
    gains = np.tile([[0.5, 1], [1, 0.7]], (64, 64))
    mosaic = ndimage.gaussian_filter(sample()[:128, :128] * 4.0, 1) * gains + 6 * noise(128, 128)
    assert estimate_model([mosaic]).sd(500.0) == pytest.approx(6, rel=0.12)
