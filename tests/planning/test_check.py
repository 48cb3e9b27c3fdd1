"""The check on what a filter removed, its trial on a sample, and backing off."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from denoise_cli import NoiseModel, degrade
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.linear import Gaussian
from denoise_cli.filters.repair import Repair
from denoise_cli.noise import parse_noise
from denoise_cli.pipeline.apply import Slab
from denoise_cli.pipeline.steps import Step
from denoise_cli.planning import trial
from denoise_cli.planning.check import Verdict, _residual, judge
from denoise_cli.planning.subject import Subject

RAMP = np.tile(np.linspace(20, 220, 160, dtype="f4"), (1, 160, 1))


def context_of(noise, planes=RAMP, levels=(0, 1)):
    return Context(noise, Levels(0, 0, *levels), Workers(1)).spanning(planes)


def verdict(lost=0, noise="gaussian:sigma=5", clean=RAMP, missing=None):
    """For a filter that removed all the noise, and `lost` too."""
    noisy = degrade(clean, noise, channel_axis=0) + np.float32(lost)
    return judge(noisy, clean, context_of(parse_noise(noise).model()), missing)


def texture(sd, size=160):
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(size, size)), 1.5)
    return sd * grain / grain.std()


def spots(height, size=160):
    points = np.random.default_rng(1).random((size, size)) < 0.002
    return height * ndimage.gaussian_filter(points * 2 * np.pi, 1)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "noise",
    ["gaussian:sigma=5", "speckle:looks=1", "blurred:sigma=9", "model:constant=1,field=2/30/2/30"],
)
def test_noise_alone_raises_no_doubt(noise, channels):
    found = verdict(noise=noise, clean=RAMP.repeat(channels, 0))
    assert found.doubt == 0 and found.spread < 0.05 and found.skew < 0.15


def test_texture_that_is_lost_at_one_brightness_raises_the_spread():
    slight, plain = (verdict(texture(sd) * (RAMP > 170)) for sd in (4.3, 15))
    assert slight.spread < plain.spread and 0 < slight.doubt < 1 == plain.doubt


def test_texture_that_is_lost_everywhere_raises_the_excess_alone():
    none, slight, plain = (verdict(texture(sd)) for sd in (0, 5, 15))
    assert none.excess == pytest.approx(1, abs=0.02)
    assert slight.excess == pytest.approx(np.sqrt(2), abs=0.04)
    assert 0 < slight.doubt < 1 == plain.doubt and plain.spread < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_lost_spots_raise_the_skew(sign):
    slight, plain = verdict(spots(25 * sign) + 3), verdict(spots(90 * sign))
    assert 0 < slight.doubt < 1 == plain.doubt
    assert slight.skew < plain.skew


def test_missing_samples_and_untouched_parts_are_not_judged():
    lost = spots(90) * (RAMP > 170)
    assert verdict(lost, missing=np.vstack([RAMP > 165, RAMP < 0])).doubt == 0 < verdict(lost).doubt
    barely = texture(0.5) * (RAMP > 120) + degrade(0 * RAMP, "gaussian:sigma=5") * (RAMP <= 120)
    assert judge(RAMP + barely.astype("f4"), RAMP, context_of(NoiseModel(25)), None).spread < 0.1
    assert (
        verdict(noise="none") == verdict(spots(90)[:30, :30], clean=RAMP[:, :30, :30]) == Verdict()
    )


@pytest.mark.parametrize(
    ("shape", "least", "most"),
    [((100, 100), 1, 1), ((1000, 1000), 0.01, 0.1), ((4000, 90), 0.01, 0.1)],
)
def test_the_trial_takes_patches_from_all_over_the_plane(monkeypatch, shape, least, most):
    seen = []
    monkeypatch.setattr(trial, "judge", lambda noisy, *_: seen.append(noisy))
    planes = np.indices(shape, "f4")
    trial.tried([], Step(Gaussian()), subject_of(planes, NoiseModel(1)))
    assert least <= seen[0][0].size / planes[0].size <= most
    assert seen[0].mean(axis=(1, 2)) == pytest.approx(planes.mean(axis=(1, 2)), abs=1)
    assert (np.ptp(seen[0], axis=(1, 2)) > 0.75 * np.array(shape)).all()


def subject_of(planes, noise, levels=(0, 1)):
    return Subject(
        Slab(planes[None]), context_of(noise, planes, levels), False, None, planes[0], True
    )


def test_the_trial_repairs_first_so_that_impulses_are_not_lost_picture():
    noisy, noise = degrade(RAMP, "gaussian:sigma=3+salt-pepper:amount=0.01,salt=1"), NoiseModel(9)
    repair = Step(Repair(), noise=NoiseModel(9, salt_pepper=0.01))
    smoothing, subject = Step(Gaussian(sigma=2), noise=noise), subject_of(noisy, noise)
    assert [trial.tried(each, smoothing, subject).doubt for each in ([], [repair])] == [1, 0]


def test_the_trial_reads_the_noise_in_the_images_own_levels():
    noise, noisy = NoiseModel(quadratic=1), degrade(RAMP, "speckle:looks=1") + 0.0
    step = Step(Gaussian(sigma=5), noise=noise)
    plain = trial.tried([], step, subject_of(noisy, noise))
    moved = trial.tried([], step, subject_of(4 * noisy - 300, noise, (-300, 4)))
    assert vars(moved) == pytest.approx(vars(plain), abs=0.01)


def test_a_lost_code_has_no_tails_but_uniform_noise_has_enough():
    modules = np.random.default_rng(0).choice([-40, 40], RAMP.shape).astype("f4")
    assert judge(RAMP + modules, RAMP, context_of(NoiseModel(1600)), None).doubt == 1
    assert verdict(noise="uniform:sigma=9").doubt == 0


@pytest.mark.parametrize("channels", [1, 3])
def test_the_residual_is_in_sd_whatever_the_channels_and_the_field(channels):
    noise, clean = "model:constant=9,field=2/30/2/30", RAMP.repeat(channels, 0)
    noisy = degrade(clean, noise, channel_axis=0)
    residual = _residual(noisy, clean, context_of(parse_noise(noise).model()))[0]
    assert [half.std() for half in np.hsplit(residual, 2)] == pytest.approx([1, 1], rel=0.03)


def test_an_untouched_sample_or_a_shifted_mean_changes_no_verdict():
    noisy = degrade(RAMP, "gaussian:sigma=5") + np.float32(spots(90))
    noisy[0, 0, 0] = RAMP[0, 0, 0]
    assert judge(noisy, RAMP, context_of(NoiseModel(25)), None).doubt == 1
    assert verdict(RAMP / 20).spread < 0.06


def test_the_trial_merges_the_neighbours_that_the_filter_would(monkeypatch):
    seen = []
    monkeypatch.setattr(trial, "judge", lambda noisy, *_: seen.append(noisy))
    near = {at: degrade(RAMP, "gaussian:sigma=6", at + 9) for at in (-2, -1, 0, 1, 2)}
    subject = replace(subject_of(RAMP, NoiseModel(36)), slab=Slab(near.pop(0)[None], near))
    trial.tried([], Step(BM3D(depth=3), noise=NoiseModel(36)), subject)
    assert np.diff(seen[0], axis=1).std() == pytest.approx(6 * (2 / 3) ** 0.5, rel=0.05)
    thin = subject_of(RAMP[:, :20], NoiseModel(36))
    assert trial.tried([], Step(Gaussian()), thin) == Verdict() and len(seen) == 1
