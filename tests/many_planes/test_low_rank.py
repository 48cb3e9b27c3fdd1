"""Low rank along time and along bands, on data whose noise has an sd of 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import rms, sample
from scipy import ndimage

from denoise_cli import NoiseModel
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.parts.band_rank import BandRank
from denoise_cli.filters.parts.outliers import with_outliers, with_spike_heights
from denoise_cli.filters.parts.patch_rank import _Patch, low_rank_part, patch_shape
from denoise_cli.filters.parts.traces import denoised_traces, unmixing
from denoise_cli.noise import parse_noise
from denoise_cli.noise.model.spectrum import correlated_noise

UNIT, PATCH = NoiseModel(1), (1, 16, 16)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, "f4")


def blinking(height, frames=120):
    """Two blobs, each with its own events, less their mean."""
    y, x = np.mgrid[:30, :37]
    maps = [np.exp(-((y - 14) ** 2 + (x - at) ** 2) / 18) for at in (14, 21)]
    traces = ndimage.uniform_filter1d(6.0 * (noise(2, frames, seed=1) > 1.7), 6)
    movie = height * np.tensordot(traces.T, maps, 1)[:, None].astype("f4")
    return movie - movie.mean(axis=0)


def test_a_patch_fits_the_volume_and_is_narrower_the_deeper_it_is():
    flat, thin, deep = (patch_shape(depth, None) for depth in (1, 3, 40))
    assert (flat[0], thin[0]) == (1, 3) and flat[1] > thin[1] > deep[1] == deep[0]
    assert patch_shape(40, 4) == (4, 4, 4)


@pytest.mark.parametrize(("height", "most"), [(0, 0.012), (1, 0.055), (5, 0.095), (1000, 0.2)])
def test_signals_of_any_height_come_out_of_the_noise(height, most):
    clean = blinking(height)
    assert rms(low_rank_part(clean + noise(*clean.shape), PATCH, UNIT) - clean) < most


def test_correlated_noise_is_no_component_if_its_spectrum_is_known():
    model = parse_noise("blurred:sigma=1,across=1").model()
    grain = correlated_noise(model.spectrum, noise(32, 32, 120), model.direction)
    grain = np.moveaxis(grain, -1, 0)[:, None]
    assert (
        rms(low_rank_part(grain, PATCH, model)) < 0.2 < 0.8 < rms(low_rank_part(grain, PATCH, UNIT))
    )


def test_photon_noise_in_bright_frames_is_no_component():
    light = np.where(np.arange(120) % 12, -0.7, 7.7)[:, None, None, None] * np.ones(PATCH, "f4")
    noisy = (5 * light + np.sqrt(1 + light) * noise(*light.shape)).astype("f4")
    errors = [
        rms(low_rank_part(noisy, PATCH, UNIT, slopes) - 5 * light)
        for slopes in (np.full(PATCH, 0.2, "f4"), None)
    ]
    assert errors[0] < 0.1 < errors[1] / 2


@pytest.mark.parametrize(
    ("trace", "most"),
    [
        (np.zeros(600), 0.165),
        (2 * np.sin(np.arange(600) / 9), 0.42),
        (5.0 * (np.arange(600) // 50 % 2), 0.36),
        (1.2 * np.sin(np.arange(600) * 2.8), 0.68),
        (-8.0 * (np.arange(600) % 90 == 40), 0.335),
    ],
    ids=["none", "slow", "steps", "faint and fast", "dips"],
)
def test_traces_of_each_kind(trace, most):
    assert rms(denoised_traces((trace + noise(8, 600)).astype("f4")) - trace) < most


def test_a_short_trace_is_left_alone():
    assert_array_equal(denoised_traces(noise(2, 7)), noise(2, 7))


def test_unmixing_gives_each_source_its_own_trace():
    sources = np.cumsum(4 * noise(2, 400) * (noise(2, 400, seed=1) > 1.6), axis=1)
    mixing = np.float32([[0.87, 0.5], [-0.5, 0.87]])
    assert_allclose(unmixing(mixing @ sources) @ mixing, np.eye(2), atol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("where", "height"),
    [
        (np.s_[4, 9, 9], 12),
        (np.s_[4, 9:12, 9:12], 4),
        (np.s_[2:7, 9:12, 9:12], 1.8),
        (np.s_[4, 9:16, 9:16], 1.7),
    ],
)
def test_an_event_that_the_filter_removed_is_put_back(where, height, sign):
    noisy = noise(9, 48, 48)
    noisy[where] += sign * height
    result = with_outliers(noisy, np.zeros_like(noisy))
    assert_array_equal(result[where], noisy[where])
    assert not result[:, 24:].any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("side", "height"), [(3, 4), (15, 0.8)])
def test_a_spike_gets_its_height_back_but_a_step_does_not(sign, side, height):
    clean, where = np.zeros((21, 48, 48), "f4"), np.s_[10, 9 : 9 + side, 9 : 9 + side]
    clean[where] = sign * height
    clean[15:, 30:45, 30:45] = 9
    shrunk = np.where(clean == 9, clean, clean / 2)
    result = with_spike_heights(clean + noise(21, 48, 48) / 4, shrunk.copy())
    assert result[10, 9 + side // 2, 9 + side // 2] == pytest.approx(sign * height, rel=0.1)
    assert_array_equal(np.delete(result - shrunk, 10, axis=0), 0)


def test_where_every_frame_differs_none_is_a_spike():
    clean = 9 * noise(21, 1, 1) * np.ones((32, 32), "f4")
    assert_array_equal(with_spike_heights(clean + noise(21, 32, 32), clean / 2), clean / 2)


def bands(count=30):
    maps = np.stack([sample(name)[60:109, 99:146] for name in ("camera", "coffee")])
    return np.tensordot(np.random.default_rng(0).uniform(0, 1, (count, 2)), maps, 1).astype("f4")


def denoised_bands(noisy, sds, strength=1):
    model = NoiseModel(bands=tuple(NoiseModel(sd**2) for sd in sds))
    found = BandRank.of(lambda: noisy, Context(model, Levels(0, 255), Workers(1)), strength)
    return found, np.stack([found.denoised(*each) for each in enumerate(noisy)])


def test_bands_of_two_materials_have_rank_two_and_keep_a_line_of_their_own():
    clean, sds = bands(), np.linspace(5, 30, 30, dtype="f4")
    clean[20, 9, 9] += 300
    found, result = denoised_bands(clean + sds[:, None, None] * noise(*clean.shape), sds)
    assert len(found.spectra) == 2 and found.sd_factors == pytest.approx(1, abs=0.15)
    assert rms((result - clean) / sds[:, None, None]) < 0.2
    assert 230 < result[20, 9, 9] - bands()[20, 9, 9] < 370


def test_what_the_spectra_leave_out_shows_where_the_noise_is_louder():
    sd = np.linspace(5, 20, 47, dtype="f4")
    found, result = denoised_bands(bands() + sd * noise(30, 49, 47), [rms(sd) / 1.2] * 30, 1.2)
    assert found.sd_factors.mean(axis=0)[2:-2] == pytest.approx(sd[2:-2] / rms(sd), rel=0.1)
    assert rms((result - bands()) / sd) < 0.3


def test_a_faint_smooth_map_is_found_and_pure_noise_has_none():
    faint = 0.075 * np.sin(np.arange(64) / 6) * np.sign(noise(30, 1, 1, seed=1))
    for clean, rank in ((faint, 1), (0 * faint, 0)):
        assert (
            len(denoised_bands((clean + noise(30, 64, 64)).astype("f4"), [1] * 30)[0].maps) == rank
        )


def test_a_patchs_squared_taper_sums_to_one_at_half_overlap():
    taper = _Patch.of((1, 1, 8)).taper.ravel()
    assert_allclose(taper[:4] ** 2 + taper[4:] ** 2, 1, rtol=1e-6)
    assert_allclose(taper, taper[::-1], rtol=1e-6)


def test_a_signal_keeps_its_size_under_correlated_noise():
    model, clean = parse_noise("blurred:sigma=1,across=1").model(), blinking(20)
    grain = correlated_noise(model.spectrum, noise(30, 37, 120), model.direction)
    noisy = clean + np.moveaxis(grain, -1, 0)[:, None]
    assert rms(low_rank_part(noisy, PATCH, model) - clean) < 0.45


def test_bands_on_an_offset_with_quiet_noise():
    clean = bands() + 5000
    clean[20, 9, 9] += 9
    found, result = denoised_bands(clean + noise(*clean.shape) / 2, [0.5] * 30)
    assert len(found.spectra) == 2 and rms(result - clean) < 0.15


def test_few_bands_cannot_show_where_the_noise_is_louder():
    noisy = bands(9) + np.linspace(5, 10, 47, dtype="f4") * noise(9, 49, 47)
    assert (denoised_bands(noisy, [8] * 9)[0].sd_factors == 1).all()


def test_a_spike_on_an_offset_gets_its_height_back():
    clean = np.full((21, 48, 48), 50, "f4")
    clean[10, 9:12, 9:12] += 4
    result = with_spike_heights(clean + noise(21, 48, 48) / 4, (clean + 50) / 2)
    assert result[10, 10, 10] == pytest.approx(54, abs=0.4)
