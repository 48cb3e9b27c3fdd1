"""From the network's predictions to a model: impulses, the spectrum, and the channels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import sample, white_noise

from denoise_cli import degrade
from denoise_cli.noise.estimating import caution, network
from denoise_cli.noise.estimating.blocks import CORE, sample_windows
from denoise_cli.noise.estimating.fit import Readings
from denoise_cli.noise.estimating.from_blocks import (
    BlockEstimates,
    Part,
    _shared_or_apart,
    estimate_of_windows,
)
from denoise_cli.noise.estimating.impulses import (
    counted_salt_pepper,
    impulse_levels,
    without_impulses,
)
from denoise_cli.noise.model.spectrum import KNOTS


def test_salt_and_pepper_are_found_inside_unclipped_noise():
    values = 128 + 60 * white_noise(10_000)
    assert impulse_levels(values) == (values.min(), values.max())
    values[:100], values[100:200] = 0, 255
    assert impulse_levels(values) == (0, 255)
    assert impulse_levels(values.clip(-5)) == (-5, 255)
    assert impulse_levels(values.round()) == (values.round().min(), values.round().max())


def test_impulses_are_set_aside():
    windows = 100 + white_noise(8, 1, 32, 32)
    hit = np.random.default_rng(1).random(windows.shape) < 0.05
    salted = np.where(hit, 255 * (white_noise(*hit.shape, seed=2) > 0), windows.round())
    assert_array_equal(np.isnan(without_impulses(salted, 0.05, 0)), hit)
    found = np.isnan(
        without_impulses(windows + 40 * hit * white_noise(*hit.shape, seed=2), 0, 0.05)
    )
    assert found[hit].mean() > 0.85 and found[~hit].mean() < 0.015


def estimates_with(channels=1, **fields):
    found = BlockEstimates.of(*sample_windows([white_noise(64, 64, channels)], None, 12))
    return replace(found, predicted=found.predicted._replace(**fields))


@pytest.mark.parametrize(("tilt", "kept"), [(0.02, 0), (0.3, 1)])
def test_a_nearly_flat_spectrum_counts_as_white(tilt, kept):
    slope = -tilt * np.arange(len(KNOTS))
    sure = {"bounds": np.zeros(120), "direction": np.full(4, tilt)}
    _, (rows, *_), direction = estimates_with(spectrum=np.tile(slope, 3), **sure).part()
    assert_allclose(np.diff(rows[0]), -tilt * kept, atol=1e-9)
    assert_allclose(direction, tilt * kept)


@pytest.mark.parametrize("channels", [1, 3])
def test_only_the_uncertain_frequencies_are_lowered(channels):
    slope, is_coarse = np.linspace(1, -1, len(KNOTS)), np.arange(len(KNOTS)) < 5
    below = np.tile(np.where(is_coarse, -2, -0.05), 3)
    bounds = np.arcsinh(np.concatenate([below] * 3 + [-below]) / network.BOUND_SCALE)
    found = estimates_with(channels, spectrum=np.tile(slope, 3), bounds=bounds)
    removed, likely, most = found.part().rows[:, -1]
    assert_allclose(likely, slope)
    assert_allclose(removed[~is_coarse], slope[~is_coarse])
    assert (slope - 2 <= removed).all() and (removed < slope - 1)[is_coarse].all()
    assert_allclose(most - slope, -below[: len(KNOTS)])


def test_only_blocks_that_are_much_less_sure_than_the_rest_are_lowered():
    logs = np.zeros(4)
    assert not caution.lowered_blocks(logs, np.full(4, 2.0)).any()
    *sure, unsure = caution.lowered_blocks(logs, np.array([0.1, 0.1, 0.3, 1]))
    assert not any(sure) and unsure < -1


def test_impulses_need_even_odds():
    found = estimates_with(rates=np.log([0.1, 0.2]) + 3, odds=np.array([1.0, -1]))
    assert found.rates == pytest.approx([0.1, 0])


def test_a_pile_must_be_common_and_is_sought_on_its_own_side():
    values = 1000 + 60 * white_noise(100_000)
    values[:70], values[100:300] = 900, 1100
    assert impulse_levels(values) == (values.min(), 1100)
    values[300:600] = 950
    assert impulse_levels(values) == (950, 1100)


@pytest.mark.parametrize("offset", [0, 5000])
@pytest.mark.parametrize(
    ("sd", "estimated", "counted"),
    [(1, 0.07, 0.1), (1, 0.02, 0.04), (1, 0.4, 0.2), (99, 0.07, 0.07)],
)
def test_salt_and_pepper_is_counted_where_noise_cannot_clip(offset, sd, estimated, counted):
    windows = np.linspace(0, 255, 40)[:, None, None, None] + 8 * white_noise(40, 1, 32, 32)
    draws = np.random.default_rng(1).random(windows.shape)
    windows = np.where(draws < 0.1, 255 * (draws < 0.05), windows.round().clip(0, 255))
    assert counted_salt_pepper(windows + offset, sd, estimated) == pytest.approx(counted, rel=0.08)


def test_a_reading_is_never_surer_than_its_samples_allow():
    sure = {"variance_uncertainty": np.full((12, 3), -9.0), "shift": np.zeros((12, 3))}
    found = estimates_with(variance=np.full((12, 3), np.log(1e-2)), **sure)
    sds = 0.1 * np.exp(found.features.scales / 2)
    features = replace(found.features, level_errors=np.zeros((12, 1)))
    (readings,) = replace(found, features=features).readings()
    # Near the standard errors of the log variance and the mean of a block's samples.
    samples = sample_windows([white_noise(64, 64, 1)], None, 1)[0][CORE][0].size
    assert (readings.uncertainties > 0.8 * np.sqrt(2 / samples)).all()
    assert (readings.level_errors > 0.5 * sds / np.sqrt(samples)).all()


def stated_part(sds, amplitudes, direction=(0, 0, 0, 0)):
    """In place of the network's predictions: each channel's sd, and each row of the spectrum."""
    zeros, places = np.zeros(50), np.random.default_rng(0).random((50, 2))
    readings = [
        Readings(zeros + 100, zeros + 2 * np.log(sd), zeros + 0.1, zeros, zeros, places)
        for sd in sds
    ]
    rows = np.log(np.reshape(amplitudes, (len(sds), -1)) * np.ones(len(KNOTS)))
    return Part(readings, np.array([rows] * 3), np.array(direction))


def combined(parts):
    return _shared_or_apart(parts, 0, 255).noise


@pytest.mark.parametrize(
    ("sds", "amplitudes", "is_apart"),
    [
        ((8, 8, 8), (1, 1, 1), False),
        ((7.5, 8, 8.5), (1, 1, 1), False),
        ((5, 8, 12), (1, 1, 1), True),
        ((5, 8, 12), (1.5, 0.6, 0.6), False),
        ((1, 8, 90), (1.1, 0.95, 0.95), True),
    ],
)
def test_colours_get_a_model_each_unless_they_share_their_noise(sds, amplitudes, is_apart):
    model = combined([stated_part(sds, amplitudes)])
    assert bool(model.bands) == is_apart
    if is_apart:
        assert [band.sd(100.0) for band in model.bands] == pytest.approx(sds, rel=0.02)


def test_bands_of_one_level_get_a_model_each_if_their_spectra_differ():
    soft = np.geomspace(2, 0.4, len(KNOTS))
    assert not combined([stated_part([8], soft)] * 2).bands
    white, grainy = combined([stated_part([7.7], 1), stated_part([8.3], soft)]).bands
    assert not white.spectrum and grainy.spectrum[0][0] / grainy.spectrum[0][-1] == pytest.approx(5)


def test_the_spectrums_size_goes_into_the_sd_and_a_direction_alone_is_kept():
    assert combined([stated_part([8], 0.5)]).sd(100.0) == pytest.approx(4, rel=0.01)
    model = combined([stated_part([8], 1, (0, 0, 0.5, 1))])
    assert np.log(model.direction) == pytest.approx([0, 0, 0.5, 1])


def model_of(plane):
    return estimate_of_windows(*sample_windows([np.atleast_3d(plane)], None, 40)).noise


@pytest.mark.parametrize("channels", [2, 3])
def test_a_constant_channel_has_no_noise(channels):
    plane = 100 + 8 * white_noise(80, 80, channels)
    plane[..., 0] = 50
    sds = [band.sd(100.0) for band in model_of(plane).bands]
    assert sds == pytest.approx([0, 8, 8][:channels], rel=0.06)


def test_three_channels_are_read_as_colour():
    shared = 100 + 8 * white_noise(80, 80, 1) + 2 * white_noise(80, 80, 3, seed=1)
    # Alone, grey grain is a surface, and only what differs between the colours is noise.
    assert model_of(shared).band(0).sd(100.0) == pytest.approx(2, rel=0.25)
    over_a_picture = shared + sample("camera")[40:120, 80:160, None]
    luminance, chroma = np.mean(model_of(over_a_picture).spectrum, axis=1)[:2]
    assert luminance > 4 * chroma


def test_a_picture_of_two_levels_has_no_impulses():
    model = model_of(1.0 * (white_noise(80, 80) > 1.5))
    assert not (model.salt_pepper or model.impulses)


@pytest.mark.parametrize("kind", ["salt-pepper", "impulse"])
def test_impulses_do_not_raise_the_other_noise(kind):
    shading = np.linspace(60, 200, 80).astype("u1") * np.ones((80, 1), "u1")
    model = model_of(degrade(shading, f"gaussian:sigma=6+{kind}:amount=0.1"))
    assert model.sd(128.0) == pytest.approx(6, rel=0.12)
    assert model.salt_pepper + model.impulses == pytest.approx(0.1, rel=0.2)
