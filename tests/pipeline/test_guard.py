"""The guard gives back point sources and the local mean, and nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from denoise_cli import degrade, denoise
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.base import Chained
from denoise_cli.kernels.guard import give_back, knot_sums
from denoise_cli.noise import parse_noise
from denoise_cli.noise.model.tails import noise_limits
from denoise_cli.pipeline import tile_chain
from denoise_cli.pipeline.destination import Destination
from denoise_cli.pipeline.drawn import drawn_samples
from denoise_cli.pipeline.guard import BLOCK, _local_ratios, guard_whole

FLAT = np.full((1, 128, 160), 100, "f4")
SOFT = "9/9/8/6/4/2/1/1/1/1"
DEMOSAICED = f"model:constant=100,spectrum={SOFT},red_blue={SOFT},green_magenta={SOFT}"


def context_of(noisy, noise, zero=0):
    return Context(parse_noise(noise).model(), Levels(0, 0, zero), Workers(1)).spanning(noisy)


def guarded(noisy, result, noise, zero=0):
    guard_whole(noisy, result := result.astype("f4"), context_of(noisy, noise, zero))
    return result


def test_the_limits_follow_each_tail():
    rng = np.random.default_rng(0)
    assert noise_limits(rng.normal(0, 0.1, 9999), 0.2) == (-1, 1)
    assert noise_limits(rng.laplace(size=10**6)) == pytest.approx((-13.1, 13.1), rel=0.02)
    assert noise_limits(rng.exponential(size=10**6) - 1) == pytest.approx((-5, 12.8), rel=0.02)


@pytest.mark.parametrize("noise", ["gaussian:sigma=5", "poisson:gain=2", "speckle:looks=1"])
def test_a_right_result_is_hardly_changed(noise):
    noisy = degrade(FLAT, noise)
    assert (guarded(noisy, FLAT, noise) - FLAT).std() < 0.03 * noisy.std()


@pytest.mark.parametrize("sign", [1, -1])
def test_points_come_back_gradually_beyond_the_noises_reach(sign):
    noisy, at = degrade(FLAT, "uniform:sigma=2"), (0, 60, [20, 60, 100, 140])
    noisy[at] = 100 + sign * 2 * np.array([4.5, 5.5, 6.2, 1000])
    heights = sign * (guarded(noisy, FLAT, "gaussian:sigma=2")[at] - 100) / 2
    assert heights[[0, 2, 3]] == pytest.approx([0, 6.2, 1000], abs=0.1) and 1 < heights[1] < 5


def test_a_restored_point_does_not_brighten_its_surroundings():
    noisy = degrade(FLAT, "gaussian:sigma=2")
    noisy[0, 64, 64] = 1e5
    assert np.abs(guarded(noisy, FLAT, "gaussian:sigma=2")[0, 66:] - 100).max() < 0.2


def test_a_halved_radar_target_comes_back_but_a_kept_one_is_left():
    noisy, result = degrade(FLAT, "speckle:looks=4"), FLAT.copy()
    noisy[0, 40:44, 40:44] = noisy[0, 90, 90] = 10_000
    result[0, 40:44, 40:44], result[0, 90, 90] = 5000, 9000
    result = guarded(noisy, result, "speckle:looks=4")
    assert_array_equal(result[0, 40:44, 40:44], 10_000)
    assert result[0, 90, 90] < 9800


@pytest.mark.parametrize("noise", ["gaussian:sigma=5", "model:constant=1,field=3/9/3/9", "poisson"])
def test_the_local_mean_comes_back(noise):
    error = np.linspace(-3, 3, 160)
    found = guarded(degrade(FLAT, noise), FLAT + error, noise) - FLAT
    assert np.abs(found.mean(axis=1))[0, 16:-16].max() < 0.7


def test_lost_light_returns_where_the_noise_is_loud():
    clean = np.where(np.indices(FLAT.shape)[2] // 20 % 2, 100, 1).astype("f4")
    result = guarded(degrade(clean, "speckle:looks=9"), 0.9 * clean, "speckle:looks=9")
    shares = [np.median(result[clean == level]) / level for level in (1, 100)]
    assert shares == pytest.approx([1, 1], abs=0.03)


@pytest.mark.parametrize("level", [3, 252])
def test_the_bias_of_clipping_is_not_put_back(level):
    clean = np.where(np.arange(160) < 120, level, 128) * np.ones((1, 256, 1))
    noisy = degrade(clean, "gaussian:sigma=10").clip(0, 255).astype("f4")
    assert abs(noisy[..., :90].mean() - level) > 2.3
    for error in (0, 2, -2):
        result = guarded(noisy, clean + error, "gaussian:sigma=10")
        assert result[..., :90].mean() == pytest.approx(level, abs=0.5)
    assert np.ptp(guarded(noisy, 2 * clean - 128, "gaussian:sigma=10")) <= 255


@pytest.mark.parametrize(
    ("level", "zero", "noise", "kept"),
    [
        (70, 0, DEMOSAICED, 1),
        (5000, 0, DEMOSAICED, 0),
        (70, -5000, DEMOSAICED, 0),
        (0, 0, DEMOSAICED, 0),
        (70, 0, "gaussian:sigma=10", 0),
    ],
)
def test_the_filters_mean_stays_only_where_a_tone_curve_may_have_moved_the_inputs(
    level, zero, noise, kept
):
    clean = np.full((3, 256, 256), level, "f4")
    result = guarded(degrade(clean, noise, channel_axis=0), clean + 4, noise, zero)
    assert (result - clean).mean() / 4 == pytest.approx(kept, abs=0.05)


@pytest.mark.parametrize(
    ("level", "zero", "noise", "depth"),
    [
        (90, 0, DEMOSAICED, 0),
        (5000, 0, DEMOSAICED, 90),
        (90, -5000, DEMOSAICED, 90),
        (-10, -100, DEMOSAICED, 0),
        (90, 0, "gaussian:sigma=10", 90),
    ],
)
def test_a_dip_that_a_tone_curve_deepened_is_not_taken_for_a_dark_point(level, zero, noise, depth):
    clean = np.full((3, 128, 128), level, "f4")
    noisy = degrade(clean, noise, channel_axis=0)
    noisy[0, 60, 60] = level - 90
    assert level - guarded(noisy, clean, noise, zero)[0, 60, 60] == pytest.approx(depth, abs=2)


def test_no_noise_means_no_change():
    assert_array_equal(guarded(degrade(FLAT, "gaussian:sigma=5"), FLAT, "none"), FLAT)
    assert_array_equal(guarded(FLAT, FLAT + 1, "gaussian:sigma=5"), FLAT + 1)


def test_a_step_can_ask_for_the_guard():
    noisy = degrade(FLAT[0], "gaussian:sigma=5")
    noisy[30, 30] = 300
    result = denoise(noisy, "median:guard=true", 5)
    assert result[30, 30] == 300 and result[40:].std() < 2.5
    assert denoise(noisy, "median", 5).max() < 120


class Shift(Chained):
    """It reaches as far as its overlap."""

    overlap = 20

    def prepared(self, planes, context):
        return lambda noisy, field, region: np.roll(noisy, (20, -20), (1, 2)) * field


def test_tiles_give_what_the_whole_plane_would(monkeypatch):
    planes = np.random.default_rng(0).random((2, 200, 330), "f4")
    context, results = context_of(planes, "model:constant=1,field=1/2/3/4"), []
    for side in (999, 70):
        monkeypatch.setattr(tile_chain, "_LARGEST_SIDE", side)
        results.append(np.full((1, *planes.shape), np.nan, "f4"))
        tile_chain.run_chain(Shift(), planes, context, False, Destination(results[-1]))
    assert_allclose(*(each[..., 20:, :-20] for each in results), rtol=1e-5, equal_nan=False)
    assert len(tile_chain._spans(330)) > 1


def test_a_few_dropouts_do_not_pass_for_the_clipping_that_a_wrong_model_predicts():
    noisy = degrade(FLAT, "speckle:looks=4")
    noisy[:, ::16, ::16] = 0
    result = guarded(noisy, FLAT, "model:constant=6000,quadratic=0.25")
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)


def test_even_a_large_loss_of_light_comes_back_in_full():
    noisy = degrade(FLAT / 500, "poisson:gain=1")
    assert guarded(noisy, FLAT / 1000, "poisson:gain=1").mean() == pytest.approx(noisy.mean(), 0.01)


def test_a_dark_point_in_a_bright_photograph_is_given_back():
    clean = np.full((3, 128, 128), 200, "f4")
    noisy = degrade(clean, DEMOSAICED, channel_axis=0)
    noisy[0, 60, 60], noisy[0, 90, 90] = 40, 135
    result = guarded(noisy, clean, DEMOSAICED)
    assert result[0, 60, 60] == 40 and result[0, 90, 90] > 190


def test_a_point_is_measured_in_the_noise_of_its_own_place():
    noise = "model:constant=4,field=1/9/1/9"
    noisy = degrade(FLAT, noise)
    noisy[0, 60, [2, -3]] = 140
    assert guarded(noisy, FLAT, noise)[0, 60, [2, -3]] == pytest.approx([140, 100], abs=3)


def test_a_halved_target_on_a_bright_background_comes_back():
    noisy, result = degrade(FLAT, "speckle:looks=100"), FLAT.copy()
    noisy[0, 40, 40], result[0, 40, 40] = 420, 325
    assert guarded(noisy, result, "speckle:looks=100")[0, 40, 40] == 420


def _local_ratio(above, below, weights):
    """What the two kernels add to a result of 0, whose sd is 1."""
    zeros, limits = np.zeros(above.shape, "f4"), (np.float32(-5), np.float32(5))
    planes, sums = (above.astype("f4"), zeros.copy(), zeros + 1, zeros), np.zeros((3, 5, 160), "f4")
    knot_sums(planes, (weights, zeros, below / weights), limits, BLOCK, sums)
    give_back(planes, zeros + 1, _local_ratios(sums), limits, np.float32(0.2), BLOCK)
    return planes[1]


def test_the_local_ratio_matches_a_slow_version():
    above, below = np.random.default_rng(0).uniform(1, 2, (2, 96, 160)).astype("f4")
    down, across = (
        (1 - np.abs((np.arange(size)[:, None] + 0.5) / BLOCK - np.arange(size // BLOCK + 1))).clip(
            0
        )
        for size in above.shape
    )
    expected = down @ (down.T @ above @ across / (down.T @ below @ across)) @ across.T
    assert_allclose(_local_ratio(above, below, 0 * above + 1), expected, rtol=1e-4)


def test_drawn_samples_match_a_slow_version():
    noisy = np.random.default_rng(0).choice([0, 3, 50], (30, 30), p=[0.6, 0.05, 0.35]).astype("f4")
    steps = {
        (y, x): np.abs(noisy[y - 1 : y + 2, x - 1 : x + 2] - noisy[y, x])
        for y, x in np.ndindex(29, 29)
        if y and x
    }
    expected = [at for at, step in steps.items() if 3 not in step and step.ravel()[1::2].any()]
    found = zip(*drawn_samples(noisy, 0 * noisy + 1), strict=True)
    assert [at for at in found if noisy[at] != 3] == [at for at in expected if noisy[at] != 3] != []


def test_the_local_ratio_is_centred_and_shrinks_where_few_samples_count():
    ramp, ones = np.tile(np.arange(160, dtype="f4"), (96, 1)), np.ones((96, 160), "f4")
    assert_allclose(_local_ratio(ramp, ones, ones)[:, 32:128], ramp[:, 32:128], atol=0.01)
    bump = _local_ratio(1 * (np.abs(ramp - 63.5) < 1), ones, ones)[40]
    assert_allclose(bump[:64], bump[127:63:-1], atol=1e-6)
    assert (
        _local_ratio(ones, ones, ones / 16)[48, 64] < 0.9 * _local_ratio(ones, ones, ones)[48, 64]
    )
