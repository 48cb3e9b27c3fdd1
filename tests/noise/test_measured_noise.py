"""What is measured without the network: counts, bands, repeats, stripes, mosaics and masks."""

import numpy as np
import pytest
from cube_scenes import rician
from numpy.testing import assert_allclose, assert_array_equal
from scenes import sample
from scipy import ndimage, stats

from denoise_cli import NoiseModel
from denoise_cli.noise.estimating.bands import band_noise, sample_squares
from denoise_cli.noise.estimating.counts import count_size
from denoise_cli.noise.estimating.enlarged import Enlargement, at_original_size
from denoise_cli.noise.estimating.mosaic import mosaic_of, mosaic_period, sites_of, uncoloured
from denoise_cli.noise.estimating.noiseless import has_two_levels, is_label_mask
from denoise_cli.noise.estimating.repeats import (
    _correlations,
    _readings,
    _without_changes,
    noise_of_repeats,
)
from denoise_cli.noise.estimating.stated import with_sensor
from denoise_cli.noise.estimating.stripes import (
    column_steps,
    shared_lines,
    stripe_sizes,
    stripe_strength,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("side", [48, 1100])
def test_sparse_counts_give_their_step(rng, side):
    light = np.where(np.arange(side) < side / 2, 0.4, 9) * np.ones((side, 1))
    counts = 2.5 * rng.poisson(light)[..., None]
    assert count_size([counts]) == 2.5
    counts[5, 5] = np.nan
    assert count_size([counts, counts]) == 2.5


def test_a_detector_that_counts_at_most_one_gives_counts(rng):
    assert count_size([1 * (rng.random((96, 96, 1)) < 0.4)]) == 1


def in_one_half(first, second):
    return np.hstack([first[:, :48], second[:, 48:]])


NOT_COUNTS = {
    "bright": lambda rng: rng.poisson(4, (96, 96)),
    "on an offset": lambda rng: rng.poisson(0.5, (96, 96)) + 1,
    "negative": lambda rng: rng.poisson(0.5, (96, 96)) - (rng.random((96, 96)) < 0.01),
    "too few": lambda rng: rng.poisson(0.004, (96, 96)),
    "tiny": lambda rng: rng.poisson(0.9, (12, 96)),
    "of any size": lambda rng: rng.poisson(0.3, (96, 96)) * rng.uniform(1, 1.1, (96, 96)),
    "in bursts": lambda rng: rng.geometric(0.5, (96, 96)) - 1,
    "too even": lambda rng: rng.binomial(2, 0.6, (96, 96)),
    "quiet where bright": lambda rng: in_one_half(
        rng.poisson(0.5, (96, 96)), 50 + rng.poisson(0.5, (96, 96))
    ),
    "dithered": lambda rng: np.indices((96, 96)).sum(axis=0) % 2 * (rng.random((96, 96)) < 0.5),
}


@pytest.mark.parametrize("case", NOT_COUNTS)
def test_other_small_numbers_are_not_counts(rng, case):
    assert count_size([NOT_COUNTS[case](rng)[..., None]]) is None


def cube(rng, side=48):
    maps = np.stack([sample(name)[:side, 99:][:, :side] for name in ("camera", "coffee")])
    return np.tensordot(rng.uniform(0.5, 2, (60, 2)), maps, 1)


@pytest.mark.parametrize("side", [26, 48])
def test_each_bands_noise_is_what_the_others_cannot_predict(rng, side):
    sds = np.linspace(4, 9, 60)
    noisy = cube(rng, side) + sds[:, None, None] * rng.normal(size=(60, side, side))
    noisy[3, :2, :4], noisy[7], sds[7] = np.nan, 5, 0
    found = np.array([band.sd(0.0) for band in band_noise(noisy[:, None]).bands])
    assert found == pytest.approx(sds, rel=0.15)
    assert found.sum() == pytest.approx(sds.sum(), rel=0.025)


def test_bands_say_nothing_if_they_are_few_unlike_or_hit_by_impulses(rng):
    noisy = cube(rng) + rng.normal(size=(60, 48, 48))
    unlike = ndimage.gaussian_filter(rng.normal(0, 30, noisy.shape), (0, 0, 1))
    impulses = 50 * (rng.random(noisy.shape) < 0.01)
    dead = noisy * (np.arange(60) < 5)[:, None, None]
    for each in (noisy[:11], noisy[:, :9, :9], noisy + unlike, noisy + impulses, dead):
        assert band_noise(each[:, None]) is None


def test_squares_span_a_large_band_and_hold_all_of_a_small_one():
    band = np.arange(500 * 150).reshape(500, 150)
    taken = np.ravel(sample_squares(band))
    assert {band[0, 0], band[250, 75], band[-1, -1]} <= set(taken) and len(taken) < band.size / 2
    assert_array_equal(np.unique(sample_squares(band[:40, :30])), band[:40, :30].ravel())


def repeats(rng, planes=9, count=40):
    """Blocks of still detail that is as fine as noise, with their places."""
    levels = np.linspace(50, 400, count)[:, None, None, None]
    return levels * rng.uniform(0.8, 1.2, (count, 1, 16, 16)) * np.ones((planes, 1, 1)), rng.random(
        (count, 2)
    )


@pytest.mark.parametrize("planes", [3, 9, 30])
def test_repeats_give_the_noise_whatever_stands_still_or_flickers(rng, planes):
    clean, places = repeats(rng, planes)
    clean = clean * rng.uniform(1, 1.5 if planes > 3 else 1, (40, planes, 1, 1))
    noisy = 2.0 * rng.poisson(clean / 2)
    noisy[0], noisy[1, 2, 3, 4] = 7, np.nan
    found = noise_of_repeats(noisy, places)
    assert found.is_white and found.rician is None and not found.model.spectrum
    assert found.model.variance(np.array([100, 350])) == pytest.approx([200, 700], rel=0.08)


@pytest.mark.parametrize("blur", [(0.8, 0), (0, 0.8)])
def test_repeats_show_correlated_noise_and_its_direction(rng, blur):
    clean, places = repeats(rng)
    grain = ndimage.gaussian_filter(rng.normal(size=clean.shape), (0, 0, *blur), mode="wrap")
    found = noise_of_repeats(clean + 6 * grain / grain.std(), places)
    assert not found.is_white and found.model.sd(200.0) == pytest.approx(6, rel=0.08)
    assert (found.model.direction[2] > 1) == bool(blur[0])


def test_white_noise_is_white_in_few_repeats(rng):
    clean, places = repeats(rng, planes=3, count=12)
    found = (noise_of_repeats(clean + rng.normal(0, 6, clean.shape), places) for _ in range(12))
    assert all(each.is_white for each in found)


def test_smooth_changes_of_the_scene_are_not_noise(rng):
    clean, places = repeats(rng)
    changes = ndimage.gaussian_filter(rng.normal(0, 60, clean.shape), (0, 0, 3, 3))
    found = noise_of_repeats(clean + changes + rng.normal(0, 6, clean.shape), places)
    assert found.is_white and found.model.sd(200.0) == pytest.approx(6, rel=0.05)


def test_repeats_recognise_rician_noise(rng):
    clean, places = repeats(rng)
    clean[::2] = 0
    found = noise_of_repeats(rician(clean, 10), places)
    assert (found.rician, found.model.sd(0.0)) == pytest.approx((10, 10), rel=0.04)


def test_a_plane_that_is_saturated_in_one_place_is_still_a_repeat(rng):
    clean, places = repeats(rng, planes=3)
    noisy = clean + rng.normal(0, 6, clean.shape)
    noisy[-1, 1] = 500
    assert noise_of_repeats(noisy, places).model.sd(100.0) == pytest.approx(6, rel=0.08)


def test_too_little_gives_no_repeats(rng):
    noisy, places = rng.normal(size=(4, 5, 16, 16)), rng.random((4, 2))
    for blocks in (noisy[:, :2], noisy[..., :7], noisy[:1], noisy[:, [0, 0, 0]]):
        assert noise_of_repeats(blocks, places[: len(blocks)]) is None


@pytest.mark.parametrize(
    ("gain", "read_noise", "is_used"),
    [(2, 3, True), (None, 3, True), (0.5, 3, False), (4, 3, False), (2, 15, False)],
)
def test_a_stated_sensor_is_used_only_if_the_picture_agrees(gain, read_noise, is_used):
    levels, estimate = np.array([110.0, 200, 600]), NoiseModel(9 - 210, 2.1)
    model = with_sensor(estimate, levels, 100, gain, read_noise)
    if not is_used:
        assert model == estimate
    else:
        assert model.variance(np.array([0.0, 100, 200])) == pytest.approx(
            [9, 9, 9 + 100 * (gain or 2.1)]
        )


@pytest.mark.parametrize(
    "estimate",
    [
        NoiseModel(),
        NoiseModel(9, field=(1, 2, 1, 2)),
        NoiseModel(9, spectrum=((1.4,) * 7 + (1.1, 0.8, 0.6),)),
    ],
)
def test_a_stated_sensor_does_not_describe_processed_noise(estimate):
    assert with_sensor(estimate, np.array([5.0]), 0, 0, 2.9) == estimate


@pytest.mark.parametrize("shape", [(256, 256), (900, 1300)])
def test_stripes_are_measured_over_a_picture_with_gaps(rng, shape):
    plane = np.pad(sample() * 1.0, [(0, size - 256) for size in shape], "symmetric")
    plane += rng.normal(0, 5, shape)
    assert stripe_sizes([plane[..., None]], None) == (0, 0)
    plane += rng.normal(0, 8, shape[1])
    plane[rng.random(shape) < 0.05] = -9999
    # The estimate is a lower bound, so that no picture is taken with them.
    assert stripe_sizes([plane[..., None]], -9999) == pytest.approx((0, 7), rel=0.17)
    assert stripe_sizes([plane.T[..., None]] * 4, -9999) == pytest.approx((7, 0), rel=0.17)
    assert stripe_sizes([plane[:31, :, None]], -9999) == (0, 0)


@pytest.mark.parametrize("period", [2, 3, 4, 9])
def test_a_grating_is_shared_lines_but_no_stripes(rng, period):
    plane = rng.normal(size=(128, 200, 1)) + rng.normal(0, 9, (period, 1))[np.arange(200) % period]
    assert shared_lines(plane) > 1
    assert stripe_sizes([plane], None)[1] == 0 or period == 9


def test_stripe_strength_ignores_noise_and_shading(rng):
    plane = rng.normal(0, 20, (2000, 600, 1)) + np.linspace(0, 200, 600)[:, None]
    assert stripe_strength(plane) < 0.4 and shared_lines(plane) == 0
    striped = plane + rng.normal(0, 6, (600, 1))
    assert (stripe_strength(striped), shared_lines(striped)) == pytest.approx((6, 6), rel=0.17)


@pytest.mark.parametrize("side", [48, 200])
@pytest.mark.parametrize("period", [2, 4, 6])
def test_a_mosaics_period_is_found_even_beside_padding(rng, period, side):
    cell = np.kron([[0.5, 1], [1, 0.7]], np.ones((period // 2,) * 2))
    plane = (sample()[:side, :side] + 200) * np.tile(cell, (100, 100))[:side, :side]
    plane += rng.normal(0, 2, plane.shape)
    if side > 48:
        plane[: side // 2] = 0
    plane[-1, -1] = np.nan
    assert mosaic_period(plane) == period
    assert mosaic_period(np.dstack([plane] * 3)) == mosaic_period(plane[-31:]) == 1


def test_lines_of_both_directions_are_a_mosaic_but_stripes_and_dither_are_not(rng):
    (y, x), noise = np.indices((128, 128)) % 2, rng.normal(size=(128, 128))
    found = [mosaic_period(each) for each in (noise + 9 * (x + y), noise + 9 * x, noise + 9 * y)]
    assert found == [2, 1, 1] and mosaic_period(x ^ y) == mosaic_period(0 * x) == 1


@pytest.mark.parametrize("period", [2, 6])
def test_sites_come_apart_and_together(period):
    cell = np.arange(period**2).reshape(period, period)
    plane = np.tile(cell, (20, 20))[:31, :35]
    sites = sites_of(plane, period)
    assert (sites == cell.ravel()).all()
    assert_array_equal(mosaic_of(sites, plane.shape), plane)
    assert_allclose(uncoloured(np.tile(cell, (1, 1, 16, 16))[..., :32, :32], period), cell.mean())


@pytest.mark.parametrize("factors", [(2, 2), (3, 1), (1, 4)])
@pytest.mark.parametrize("cut", [0, 1])
def test_repeated_pixels_are_found_at_any_phase(rng, factors, cut):
    small = rng.normal(size=(20, 300, 2))
    large = small.repeat(factors[0], 0).repeat(factors[1], 1)
    top, left = (cut if factor > 1 else 0 for factor in factors)
    large = large[top:, left:]
    assert_array_equal(at_original_size(large), small)
    assert Enlargement.of(small) is None
    assert Enlargement.of(small.repeat(6, 0)) is Enlargement.of(small[:8].repeat(2, 0)) is None


def test_detail_and_gaps_inside_a_cell_are_kept(rng):
    large = rng.integers(100, size=(30, 30)).repeat(2, 0).repeat(2, 1)
    large[5, 5], large[9, 9] = large[5, 5] + 50, -1
    found = Enlargement.of(large)
    result = found.enlarged(found.reduced(large) + 7, large, -1, None)
    assert_array_equal(result, np.where(large == -1, -1, large + 7))


def test_two_levels():
    page = np.indices((30, 30)).sum(axis=0) % 3 // 2
    assert has_two_levels(page) and not has_two_levels(0 * page)
    page[1, 1] = 2
    assert not has_two_levels(page)


@pytest.mark.parametrize("channels", [1, 3])
def test_regions_and_thin_lines_are_a_mask_until_they_have_specks(rng, channels):
    y, x = np.mgrid[:120, :120]
    regions = (np.hypot(y - 50, x - 70) // 23).astype(int)
    regions[17], regions[np.arange(120), np.arange(120)] = 9, 8
    mask = regions[..., None] * ([1] if channels == 1 else [2, 1, 0])
    assert is_label_mask(mask) and is_label_mask(mask[::-1])
    assert not (is_label_mask(0 * mask) or is_label_mask(mask[:2]))
    assert not is_label_mask(mask + 20 * (rng.random((120, 120, 1)) < 0.004))
    assert not is_label_mask(rng.integers(9, size=(120, 1, channels)).repeat(120, 1))


def test_counts_are_found_beside_darkness_and_under_lines_of_light(rng):
    light = np.add.outer(*rng.uniform(0, 0.8, (2, 96))) * (np.arange(96) < 16)
    assert count_size([rng.poisson(light)[..., None]]) == 1
    bright = rng.poisson(0.5, (96, 96, 1)) * 1.0
    bright[0, 0] = 1e9  # Beside so small a step, any float is nearly a whole multiple.
    assert count_size([bright]) is None


def test_bands_on_an_offset_and_bands_of_one_row(rng):
    noisy = 1e4 + cube(rng) + 5 * rng.normal(size=(60, 48, 48))
    noisy[1] = noisy[0]
    sds = [band.sd(0.0) for band in band_noise(noisy[:, None]).bands]
    assert np.median(sds) == pytest.approx(5, rel=0.04) and sds[0] < 0.01
    assert band_noise(noisy.reshape(60, 1, 1, -1)) is None
    for axis in (1, 2):
        grain = ndimage.gaussian_filter1d(rng.normal(0, 30, noisy.shape), 1, axis)
        assert band_noise((noisy + grain)[:, None]) is None


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_repeats_below_zero_in_any_units(rng, scale):
    clean, places = repeats(rng)
    noisy = (2.0 * rng.poisson(clean / 2) - 100) * scale
    assert noise_of_repeats(noisy[:, [0, 0, 1, 2]], places)
    found = noise_of_repeats(noisy, places)
    assert found.is_white and found.rician is None
    assert found.model.sd(100.0 * scale) / scale == pytest.approx(20, rel=0.08)


def test_magnitudes_are_never_negative(rng):
    clean, places = repeats(rng)
    clean[::2] = 0
    noisy = rician(clean, 10)
    noisy[0, 0, 0, 0] = -1
    assert noise_of_repeats(noisy, places).rician is None


def test_the_spectrum_of_repeats_is_not_that_of_the_loudest_block(rng):
    clean, places = repeats(rng)
    grain = ndimage.gaussian_filter(rng.normal(0, 9, clean.shape), (0, 0, 0.8, 0.8), mode="wrap")
    plain = noise_of_repeats(clean + grain, places).model.spectrum
    grain[7] = rng.normal(0, 100, clean.shape[1:])
    spectrum = noise_of_repeats(clean + grain, places).model.spectrum
    assert_allclose(spectrum[0][:8], plain[0][:8], rtol=0.2)


def test_correlations_down_and_across(rng):
    unit = ndimage.uniform_filter1d(rng.normal(0, 2, (9, 9, 32, 32)), 4, axis=2, mode="wrap")
    assert _correlations(unit, 1) == pytest.approx([0.75, 0], abs=0.03)
    assert _correlations(unit.mT, 3) == pytest.approx([0, 0.25], abs=0.03)


def test_only_blocks_with_picture_left_are_read_at_their_finest_and_trusted_less(rng):
    levels, residual = rng.random((2, 9, 16, 16)), rng.normal(size=(2, 9, 16, 16))
    residual[1] += 2 * rng.normal(size=(9, 1, 1))
    plain = _readings(levels, residual, np.zeros((2, 2)))
    found = _without_changes(plain, levels, residual, residual)
    still, changing = np.split(np.arange(len(plain.levels)), 2)
    assert_array_equal(found.log_variances[still], plain.log_variances[still])
    assert_array_equal(found.uncertainties[still], plain.uncertainties[still])
    assert_allclose(found.log_variances[changing], 0, atol=0.3)
    assert (found.uncertainties > 2 * plain.uncertainties)[changing].all()
    louder = _without_changes(plain, levels, residual, 3 * residual)
    assert_allclose(louder.uncertainties, found.uncertainties)


def test_a_stated_sensor_must_agree_at_every_level():
    levels, estimate = np.array([1.0, 100]), NoiseModel(100, 1)
    assert with_sensor(estimate, levels, 0, 2, 1) == estimate
    assert with_sensor(NoiseModel(linear=1), levels - 1, 0, 1, 0.1) == NoiseModel(linear=1)
    assert with_sensor(estimate, levels, 0, 0, 11) == NoiseModel(121)


def test_a_missing_gain_is_fitted_by_relative_error():
    estimate, levels = NoiseModel(4, 1, 1e-4), np.array([10.0, 100, 3000])
    assert with_sensor(estimate, levels, 0, None, 2).linear == pytest.approx(1.08, abs=0.02)


def test_column_steps_are_the_means_of_the_middle_half(rng):
    plane = rng.standard_cauchy((50, 9, 2))
    parts = np.diff(plane[:48], axis=1).reshape(4, 12, 8, 2)
    assert_allclose(column_steps(plane), stats.trim_mean(parts, 0.25, axis=1))


@pytest.mark.parametrize(
    ("blur", "least", "most"), [(0, 0.8, 1), (0.6, 0.55, 0.72), (0.9, 0.1, 0.33), (1.2, 0, 0)]
)
def test_lines_count_as_stripes_less_the_wider_they_are(rng, blur, least, most):
    lines = ndimage.gaussian_filter(rng.normal(size=(600, 1)), (blur, 0))
    plane = rng.normal(size=(64, 600, 1)) + 9 * lines / lines.std()
    assert least <= stripe_sizes([plane], None)[1] / 9 <= most


@pytest.mark.parametrize("scale", [1e-20, 1e160])
def test_a_mosaic_is_found_in_any_units_and_beside_a_constant(rng, scale):
    plane = np.tile([[0, 9], [9, 18]], (20, 100)) + rng.normal(size=(40, 200))
    plane[:, :120] = 5
    assert mosaic_period(plane * scale) == 2


@pytest.mark.parametrize("side", [32, 40, 64])
def test_a_small_picture_is_no_mosaic_by_chance(rng, side):
    assert {mosaic_period(rng.normal(size=(side, side))) for _ in range(150)} == {1}


def test_a_slanted_edge_or_a_single_chequerboard(rng):
    y, x = np.indices((128, 128))
    noise = rng.normal(size=x.shape)
    assert mosaic_period(noise + 9 * ((x + y) % 2)) == 2
    assert mosaic_period(noise + 9 * np.cos(2 * np.pi * (x + y) / 3)) == 6
    assert mosaic_period(noise + 99 * (x % 37 < 5) + 99 * (y % 41 < 5)) == 1


def test_a_mask_that_is_flat_but_for_lone_pixels_or_too_thin_is_none():
    mask = (np.indices((120, 120)) // 29).sum(axis=0)
    assert is_label_mask(mask) and not is_label_mask(mask[:, :2])
    mask[3::19, 3::19] = 99
    assert not is_label_mask(mask)
    page = np.zeros((30, 30))
    page[1, 1] = 1
    assert has_two_levels(page)
