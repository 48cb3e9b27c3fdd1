"""Averaging a plane with its neighbours, and the noise that this is said to leave."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import rms, sample

from denoise_cli import degrade
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.parts.merge import _match_brightness, merged
from denoise_cli.noise import parse_noise

CLEAN = sample()[None, 30:157, 60:189].astype("f4") + 20


def merge(frames, noise="gaussian:sigma=10", add=None, **context):
    """The first frame, merged with the rest, and the sd that is said to be left in it."""
    noisy = [degrade(each, add or noise, seed, channel_axis=0) for seed, each in enumerate(frames)]
    noisy = [each.astype("f4") for each in noisy]
    context = Context(parse_noise(noise).model(), Levels(0, 0), Workers(1), **context)
    mean, left = merged(noisy[0], noisy[1:], context.spanning(noisy[0]))
    field = left.field(mean.shape[1:])
    return mean, left.sd(frames[0]) * (1 if field is None else field)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    "noise",
    ["gaussian:sigma=10", "poisson:gain=2", "blurred:sigma=9", "model:constant=1,field=5/20/5/20"],
)
def test_four_frames_halve_the_noise_and_say_so(noise, channels):
    clean = CLEAN.repeat(channels, 0)
    (alone, _), (mean, sd) = merge([clean], noise), merge([clean] * 4, noise)
    assert rms(mean - clean) == pytest.approx(rms(alone - clean) / 2, rel=0.08)
    assert rms((mean - clean) / sd) == pytest.approx(1, abs=0.07)


def test_a_noise_map_is_carried_through():
    factors = np.full(CLEAN.shape[1:], 2, "f4")
    sd = merge([CLEAN] * 4, "gaussian:sigma=5", "gaussian:sigma=10", sd_factors=factors)[1]
    assert np.median(sd) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("gain", "offset"), [(0.75, 0), (1.3, -30), (1, 25)])
def test_bleaching_and_flicker_are_undone_despite_an_event(gain, offset):
    other = CLEAN * gain + offset
    other[:, :24, :24] += 90
    mean, sd = merge([CLEAN, other, other, other])
    assert rms((mean - CLEAN)[:, 40:]) < 6 * max(1 / gain, 1) and np.median(sd) < 5.6


def test_a_flat_scene_is_matched_by_its_offset_alone():
    mean = merge([0 * CLEAN + 100] + [0 * CLEAN + 130] * 3)[0]
    assert rms(mean - 100) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("side", "height"), [(1, 150), (5, 45), (20, 14)])
def test_an_event_of_any_size_stays_in_its_frame(side, height):
    event, at = CLEAN.copy(), np.s_[0, 60 : 60 + side, 60 : 60 + side]
    event[at] += height
    mean, sd = merge([event, CLEAN, CLEAN, CLEAN])
    assert (mean - CLEAN)[at].mean() > 0.75 * height and sd[at].mean() > 7.5 > 5.5 > np.median(sd)
    assert abs((merge([CLEAN, event, CLEAN, CLEAN])[0] - CLEAN)[at].mean()) < 0.12 * height


def test_parts_that_a_moved_neighbour_does_not_show_keep_their_noise():
    moved = sample()[None, 30:157, 72:201].astype("f4") + 20
    mean, sd = merge([CLEAN, moved, moved, moved])
    assert np.median(sd[..., :8]) == pytest.approx(10) and np.median(sd) < 5.5
    assert rms((mean - CLEAN) / sd) == pytest.approx(1, abs=0.07)


def test_a_fixed_pattern_is_said_to_remain():
    patterned = degrade(CLEAN, "gaussian:sigma=8", seed=99)
    mean, sd = merge([patterned] * 4, add="gaussian:sigma=6")
    assert np.median(sd) == pytest.approx(rms(mean - CLEAN), rel=0.06)


def test_other_pictures_copies_and_tiny_planes_change_nothing():
    other = sample("coffee")[None, :127, :129].astype("f4")
    for frames, noise in (([CLEAN, other], "gaussian:sigma=10"), ([CLEAN, CLEAN + 1], "none")):
        assert_array_equal(merge(frames, noise)[0], merge(frames[:1], noise)[0])
    for frames in ([CLEAN] * 3, [CLEAN[:, :7], CLEAN[:, 1:8]]):
        assert merge(frames, add="none")[1] == pytest.approx(10)


def test_a_neighbour_that_is_stored_twice_counts_once():
    first, second = (degrade(CLEAN, "gaussian:sigma=10", seed) for seed in (1, 2))
    sd = merge([first, second, second], add="none")[1]
    assert np.median(sd) == pytest.approx(10 / 2**0.5, rel=0.03)


def test_a_thin_plane_is_left_alone():
    assert merge([CLEAN[:, :7]] * 3)[1] == pytest.approx(10)


def test_one_unrelated_neighbour_does_not_stop_the_others():
    other = sample("coffee")[None, :127, :129].astype("f4")
    assert np.median(merge([CLEAN, other, CLEAN])[1]) == pytest.approx(10 / 2**0.5, rel=0.03)


def test_a_single_pixels_event_in_one_channel_stays_in_its_frame():
    still = CLEAN.repeat(3, 0) * 0 + 100
    event = still.copy()
    event[1, 60, 60] += 110
    assert merge([event, still, still, still])[0][1, 60, 60] > 185


def test_a_fixed_pattern_in_the_darks_is_not_hidden_by_the_bright_parts_noise():
    clean = np.where(np.arange(129) < 120, 25, 2500) + 0 * CLEAN
    pattern = degrade(0 * CLEAN, "gaussian:sigma=4", seed=99)
    sd = merge([clean + pattern] * 4, "poisson:gain=1", "poisson:gain=0.36")[1]
    assert np.median(sd) == pytest.approx(4.27, rel=0.06)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_brightness_is_matched_in_any_units_and_on_any_offset(scale):
    ours = scale * (CLEAN + 5000)
    theirs, inside = 0.8 * ours + 900 * scale, np.ones(CLEAN.shape[1:], bool)
    _match_brightness(theirs, ours, inside)
    assert rms(theirs - ours) < 0.01 * scale
    unrelated = scale * (CLEAN / 4 + 30 * np.sin(np.indices(CLEAN.shape).sum(axis=0) / 9))
    before = unrelated.std()
    _match_brightness(unrelated, ours, inside)
    assert unrelated.std() == pytest.approx(before, rel=1e-3)
