"""The fit of a curve and a field to the variances of blocks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import white_noise

from denoise_cli import NoiseModel
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.model.field import field_at

LEVELS = np.linspace(10, 200, 300)
PLACES = np.random.default_rng(0).random((300, 2))


def readings_of(variances, levels=LEVELS, skews=0.0):
    logs = np.log(variances) + 0.05 * white_noise(300)
    return Readings(levels, logs, np.full(300, 0.1), np.zeros(300), np.full(300, skews), PLACES)


@pytest.mark.parametrize("terms", [(25, 0, 0), (0, 3, 0), (0, 0, 0.01), (60, 2, 0), (90, -1, 0.02)])
def test_the_fit_finds_the_curve_with_no_needless_term(terms):
    truth = NoiseModel(*terms)
    model = fit_model(readings := readings_of(truth.variance(LEVELS)), 0)
    assert model.variance(LEVELS) == pytest.approx(truth.variance(LEVELS), rel=0.04)
    assert bool(model.quadratic) == bool(truth.quadratic) and not model.field
    assert np.count_nonzero([model.constant, model.linear]) == np.count_nonzero(terms[:2])
    quiet, fitted, loud = (readings.error_of(model.louder(factor)) for factor in (0.9, 1, 1.1))
    assert fitted < min(quiet, loud)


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
    assert (np.diff(shares) > 0).all() and shares[0] < shares[-1] / 10


def test_noise_that_varies_with_place_gets_a_field():
    model = fit_model(readings := readings_of((5 + 10 * PLACES[:, 1]) ** 2), 0)
    sds = model.sd(0.0) * field_at(model.field, (3, 3), np.arange(3), np.arange(3))
    assert_allclose(sds, [[5, 10, 15]] * 3, rtol=0.05)
    assert readings.error_of(model) < 0.1


@pytest.mark.parametrize(("skew", "term"), [(0, 0), (0.4, 1), (0.75, 2)])
def test_at_a_single_level_the_skew_says_whether_noise_grows_with_it(skew, term):
    model = fit_model(readings_of(np.full(300, 4.0), np.full(300, 4.0), skew), 0)
    assert np.flatnonzero([model.constant, model.linear, model.quadratic]).tolist() == [term]


@pytest.mark.parametrize(("uncertainty", "terms"), [(0.1, 2), (0.6, 1)])
def test_unsure_blocks_need_a_larger_gain_for_a_further_term(uncertainty, terms):
    readings = replace(readings_of(80 + 0.2 * LEVELS), uncertainties=np.full(300, uncertainty))
    model = fit_model(readings, 0)
    assert np.count_nonzero([model.constant, model.linear, model.quadratic]) == terms


@pytest.mark.parametrize(
    ("skew", "brightest", "grows"), [(2, 1200, True), (2, 1e7, False), (0.08, 1e7, True)]
)
def test_a_steep_curve_is_carried_far_only_if_the_skew_agrees(skew, brightest, grows):
    levels = np.linspace(1000, 1200, 300)
    model = fit_model(readings_of((0.05 * levels) ** 2, levels, skew), 0, brightest)
    assert (model.sd(brightest) > 0.025 * brightest) == grows


def test_a_curve_that_would_reach_zero_in_the_picture_has_a_floor():
    offset = readings_of(2 * (LEVELS - 8))
    assert fit_model(offset, 0).floor == pytest.approx(4, rel=0.15)
    assert fit_model(offset, 9).floor == fit_model(readings_of(2 * LEVELS), 0).floor == 0
    assert fit_model(readings_of(2 * LEVELS), -5).floor == pytest.approx(20, rel=0.05)
    assert fit_model(readings_of(300 - LEVELS), 0).floor == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("skew", [0.4, 0.75])
def test_the_fit_does_not_depend_on_the_units(scale, skew):
    for variances, levels in ((60 + 2 * LEVELS, LEVELS), (np.full(300, 4.0), np.full(300, 4.0))):
        plain = fit_model(readings_of(variances, levels, skew), 0)
        scaled = fit_model(readings_of(variances * scale**2, levels * scale, skew), 0)
        assert_allclose(scaled.sd(LEVELS * scale), scale * plain.sd(LEVELS), rtol=1e-3)


@pytest.mark.parametrize("offset", [-105, -1000, 1e5])
def test_a_curve_is_found_on_any_offset(offset):
    model = fit_model(readings_of(60 + 2 * LEVELS, LEVELS + offset), offset)
    assert_allclose(model.variance(LEVELS + offset), 60 + 2 * LEVELS, rtol=0.04)


def test_a_curve_and_a_field_are_found_together():
    model = fit_model(readings_of((20 + 2 * LEVELS) * (1 + PLACES[:, 0]) ** 2), 0)
    assert model.variance(190.0) / model.variance(40.0) == pytest.approx(4, rel=0.05)
    assert model.field[-1] / model.field[0] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("axis", [0, 1])
def test_knots_far_from_any_block_follow_their_neighbours(axis):
    places = PLACES * np.where(np.arange(2) == axis, 0.3, 1)
    readings = replace(readings_of((1 + 3 * places[:, 1 - axis]) ** 2), places=places)
    knots = np.moveaxis(np.reshape(fit_model(readings, 0).field, (4, 4)), axis, 0)
    assert knots[2, -1] / knots[2, 0] > 1.5 and (np.diff(knots) > 0).all()


def test_a_dark_block_of_unsure_level_does_not_hold_the_curve_up():
    levels, errors = np.append(-30, LEVELS[1:]), np.append(45, np.zeros(299))
    readings = replace(readings_of(2 * (LEVELS - 8), levels), level_errors=errors)
    assert fit_model(readings, -30).variance(12.0) == pytest.approx(8, rel=0.1)


def test_a_block_whose_level_may_have_no_noise_still_counts():
    readings = replace(readings_of(LEVELS), level_errors=np.full(300, 10.0))
    shares = readings.weights(NoiseModel(linear=1)) / readings.weights()
    assert shares[-1] / 1000 < shares[0] < shares[-1]


def test_only_a_curve_that_bends_or_falls_toward_zero_has_a_floor():
    for variances in (25 + 0 * LEVELS, 60 + 2 * LEVELS, 60 + LEVELS + 0.02 * LEVELS**2):
        assert fit_model(readings_of(variances), 0).floor == 0
    assert fit_model(readings_of(20 + LEVELS * (210 - LEVELS) / 20), 9).floor > 100


@pytest.mark.parametrize(("skew", "sd_at_black"), [(0.4, 0), (-0.3, 10)])
def test_a_curve_reaches_zero_only_if_the_noise_leans_as_speckle_does(skew, sd_at_black):
    levels = np.linspace(40, 60, 300)
    model = fit_model(readings_of((levels / 4) ** 2, levels, skew), 0)
    assert model.sd(0.0) == pytest.approx(sd_at_black, rel=0.1)
