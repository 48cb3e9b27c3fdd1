"""`auto` may smooth on an estimate, but deletes only on evidence, and says what it did."""

import json
import re

import mrcfile
import numpy as np
import pytest
import tifffile
from defects import diffraction_pattern
from numpy.testing import assert_array_equal
from scenes import rms, sample
from scipy import ndimage

from denoise_cli import NoiseModel, degrade, denoise, estimate_noise
from denoise_cli.noise.estimating.border import constant_border
from denoise_cli.noise.estimating.estimate import estimate_planes
from denoise_cli.noise.estimating.holes import holes_in
from denoise_cli.noise.estimating.mosaic import mosaic_period
from denoise_cli.noise.estimating.noiseless import is_label_mask

FAST, APART = "auto:effort=fast", "auto:effort=fast,depth=1"
X_TRANS = ["110112", "112110", "201021", "112110", "110112", "021201"]
MOSAICS = {"Bayer": ["01", "12"], "quad-Bayer": ["0011"] * 2 + ["1122"] * 2, "X-Trans": X_TRANS}


@pytest.fixture
def run(cli, tmp_path):
    """The real program's result for an array, and what it printed."""

    def through(pixels, *flags):
        np.save(tmp_path / "a.npy", pixels)
        said = cli("run", "a.npy", "--effort", "fast", *flags).stderr
        return np.load(tmp_path / "denoised/a.npy"), said

    return through


@pytest.mark.parametrize("text", ["auto", FAST])
@pytest.mark.parametrize("pattern", [(0.3,), (0.45,), (0.25, 1500, 4), (0.35, 3000, 4)])
def test_bragg_peaks_keep_their_height_even_where_they_are_as_dense_as_impulses(text, pattern):
    counts = diffraction_pattern(1, *pattern)
    peaks = (counts == ndimage.maximum_filter(counts, 3)) & (counts > 10 * np.median(counts))
    assert np.mean(denoise(counts, text)[peaks] > 0.8 * counts[peaks]) >= 0.99


def test_peaks_with_nothing_to_compare_are_counted_and_left_until_the_user_says(run):
    counts, at = np.random.default_rng(0).poisson(40, (96, 96)), ([20, 50, 70], [30, 80, 10])
    counts[at] = 311_036
    result, said = run(counts)
    assert "left 3 lone bright samples" in said and "--hot-pixels all" in said
    assert result[at] == pytest.approx(counts[at], rel=0.01)
    result, said = run(counts, "--hot-pixels", "all")
    assert "repaired 3 hot samples" in said and result.max() < 60


def test_hot_pixels_in_a_photograph_are_repaired_unless_the_user_says_not():
    clean, rng = sample("coffee")[:160, :160].astype("f4"), np.random.default_rng(0)
    noisy = degrade(clean, "gaussian:sigma=5") + 600 * (rng.random(clean.shape) < 1 / 2000)
    assert rms(denoise(noisy, FAST) - clean) < rms(noisy - clean) / 10 ** (7 / 20)
    assert denoise(noisy, f"{FAST},hot_pixels=none").max() > 600


@pytest.mark.parametrize(("step", "is_repaired"), [(3, True), (0, False)])
def test_a_peak_that_stays_put_is_hot_only_if_the_scene_moves(step, is_repaired):
    clean = np.stack([sample()[40:136, 40 + step * t :][:, :96] for t in range(5)]).astype("f4")
    clean[:, 10, 69:72] += 150, 900, 150  # It spills, so one picture cannot tell.
    result = denoise(degrade(clean, "gaussian:sigma=5"), FAST, axes="TYX")
    assert ((result[:, 10, 70] < 500) == is_repaired).all()


def test_known_hot_pixels_are_checked(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((20, 20)))
    for at, cause in (("0/1", "three numbers"), ("0/1/20", "outside the picture")):
        assert cause in cli("run", "a.npy", "-f", f"hot-pixels:at={at}", status=1).stderr


def sky(pattern):
    """A star field through a colour mosaic: its light, its counts, and each pixel's colour."""
    rng, points = np.random.default_rng(0), np.zeros((160, 170))
    points[tuple(rng.integers(8, 152, (2, 25)))] = rng.uniform(2000, 30_000, 25)
    cell = np.array([list(map(int, row)) for row in MOSAICS[pattern]])
    colours = np.tile(cell, (90, 90))[1:161, 3:173]
    light = (250 + ndimage.gaussian_filter(points, 1.2)) * np.array([0.8, 1.1, 0.6])[colours]
    return light + 500, rng.poisson(light).astype("u2") + 500, colours


@pytest.mark.parametrize("pattern", MOSAICS)
def test_a_colour_pattern_is_no_stripes(run, pattern):
    clean, noisy, colours = sky(pattern)
    result, said = run(noisy)
    assert f"its {pattern} mosaic" in said and "stripes" not in said
    assert rms(result - clean) < 0.7 * rms(noisy - clean)
    for colour in range(3):
        assert result[colours == colour].mean() == pytest.approx(
            clean[colours == colour].mean(), 0.01
        )
    assert (
        not estimate_planes([noisy], period=1).noise.column_stripes
        + estimate_planes([noisy.T], period=1).noise.column_stripes
    )
    assert_array_equal(run(noisy, "--mosaic-period", len(MOSAICS[pattern]))[0], result)


@pytest.mark.parametrize("pattern", MOSAICS)
def test_hot_pixels_in_a_mosaic_go_and_its_stars_stay(pattern):
    clean, noisy, _ = sky(pattern)
    hot = np.arange(5, 155, 7), np.arange(5, 155, 7) * 37 % 165
    noisy[hot] += 4000
    result, stars = denoise(noisy, FAST), clean > 1500
    on_the_sky = ndimage.maximum_filter(clean, 3)[hot] < 800  # On a star, it would seem to spill.
    assert np.mean((result - clean)[hot][on_the_sky] > 500) <= 0.1
    stars[hot] = False
    assert result[stars] == pytest.approx(clean[stars], rel=0.15)


def test_the_line_says_how_much_of_the_stripes_went(run):
    y, x = np.mgrid[-80:80, -80:80]
    clean = np.where(np.hypot(y, x) < 40, 170.0, 100)
    noisy = degrade(clean, "gaussian:sigma=3+stripes:rows=6")
    result, said = run(noisy)
    assert int(re.search(r"removed (\d+)% of the row stripes$", said, re.M)[1]) > 70
    assert rms((result - clean).mean(axis=1)) < 0.4 * rms((noisy - clean).mean(axis=1))
    noisy[[30, 77, 131]] += [[90], [-80], [100]]
    assert "(the rest remain)" in run(noisy)[1]


def test_stripes_that_may_be_picture_are_named_with_a_command_that_removes_them(cli, tmp_path, run):
    offsets = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(0, 25, 200), 1.2)
    said = run(degrade(np.full((200, 160), 100.0), "gaussian:sigma=3") + offsets[:, None])[1]
    cli("run", "a.npy", *re.search(r"row stripes remain.* try (.*)\)", said)[1].split())
    assert np.diff(np.load(tmp_path / "denoised/a.npy").mean(axis=1)).std() < 1


def labels():
    rng, (y, x), mask = np.random.default_rng(0), np.mgrid[:128, :128], np.zeros((128, 128), "u2")
    for label, (row, column) in enumerate(rng.uniform(0, 128, (60, 2)), 1):
        mask[np.hypot(y - row, x - column) < 8] = label
    return mask


@pytest.mark.parametrize("is_coloured", [False, True])
def test_a_label_mask_is_left_alone_and_the_line_says_why(run, is_coloured):
    mask = np.uint8(255 * np.eye(4, 3))[labels() % 4] if is_coloured else labels()
    result, said = run(mask)
    assert_array_equal(result, mask)
    assert "label mask: left as it is" in said


def test_noise_that_has_flat_patches_is_no_label_mask():
    noise = degrade(np.full((40, 40), 100, "u1"), "gaussian:sigma=20")
    assert not is_label_mask(noise.repeat(4, axis=0).repeat(4, axis=1))
    assert not is_label_mask(degrade(labels().astype("u1"), "salt-pepper:amount=0.01"))
    assert not is_label_mask(np.random.default_rng(0).poisson(0.02, (99, 99)))


@pytest.mark.parametrize("marker", [0, -1])
@pytest.mark.parametrize("count", [1, 4])
def test_holes_stay_and_do_not_darken_their_rims(marker, count):
    clean = np.stack([1000 + 2 * sample()[:128, :128].astype("i2")] * count)
    holes = np.isin(labels(), (50, 55, 60))
    holes[[5, 90], [99, 20]] = True
    result = denoise(np.where(holes, marker, degrade(clean, "gaussian:sigma=15")), FAST, axes="ZYX")
    assert_array_equal(result == marker, [holes] * count)
    assert rms((result - clean)[:, ndimage.binary_dilation(holes) & ~holes]) < 15


def test_clipped_noise_and_the_dark_between_photons_are_no_holes():
    ramp = np.tile(np.linspace(-30, 60, 128), (128, 1))
    assert holes_in(degrade(ramp, "gaussian:sigma=10").clip(0).astype("u1")) is None
    assert holes_in(np.random.default_rng(0).poisson((ramp / 20).clip(0.01))) is None


def test_pepper_beside_a_black_region_is_still_repaired():
    clean = sample()[:128, :128].copy()
    clean[40:90, 40:90] = 0
    noisy = degrade(clean, "salt-pepper:amount=0.01")
    pepper = (noisy == 0) & ~ndimage.binary_dilation(clean < 50, iterations=2)
    assert denoise(noisy, FAST)[pepper].min() > 20


def particles():
    """Centred, as picked particles are, and each turned its own way."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[-48:48, -48:48]
    angles = rng.uniform(0, 6.3, (9, 1, 1))
    lobes = np.exp(-((y - 20 * np.sin(angles)) ** 2 + (x - 20 * np.cos(angles)) ** 2) / 200)
    clean = 0.6 * (np.exp(-(y * y + x * x) / 200) + lobes)
    return (clean + rng.normal(size=clean.shape)).astype("f4")


def test_particles_are_not_merged_unless_the_user_says_that_they_are_frames(run):
    result, said = run(particles())
    assert "kept the planes apart" in said
    assert_array_equal(result, denoise(particles(), APART))
    assert "used neighbouring planes" in run(particles(), "--axes", "TYX")[1]


def test_a_particle_file_is_not_merged_however_alike_its_particles(cli, tmp_path):
    alike = degrade(np.stack([sample()[:64, :64].astype("f4")] * 5), "gaussian:sigma=20")
    with mrcfile.new(tmp_path / "a.mrcs", alike) as file:
        file.set_image_stack()
    cli("run", "a.mrcs", "--effort", "fast")
    assert_array_equal(mrcfile.read(tmp_path / "denoised/a.mrcs"), denoise(alike, FAST, axes="IYX"))


def test_spots_that_move_on_an_empty_ground_are_one_scene(run):
    y, x = np.mgrid[:96, :96]
    clean = np.stack([60 * np.exp(-((y - 40) ** 2 + (x - 9 - 3 * t) ** 2) / 60) for t in range(24)])
    clean = clean + clean[:, ::-1, ::-1]
    noisy = degrade(clean, "gaussian:sigma=9")
    together, apart = run(noisy)[0], denoise(noisy, FAST, axes="IYX")
    assert np.std(together - clean) < 0.9 * np.std(apart - clean)


@pytest.mark.parametrize(("shape", "rate"), [((128, 128), 1.4), ((8, 64, 64), 0.16)])
@pytest.mark.parametrize("flags", [(), ("--dtype", "uint8")])
def test_rounding_keeps_the_light_of_sparse_counts(run, shape, rate, flags):
    counts = np.random.default_rng(0).poisson(rate, shape).astype("u1")
    result, said = run(counts, "-j", 1, *flags)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.03)
    assert result[..., :32, :32].mean() == pytest.approx(rate, rel=0.15)
    assert "--dtype float32" in said
    assert_array_equal(run(counts, "-j", 3, *flags)[0], result)


def test_an_ordinary_picture_gets_no_warning_about_rounding(run):
    assert "warning" not in run(degrade(sample()[:96, :96], "gaussian:sigma=10"))[1]


def test_zeros_and_ones_from_a_counting_detector_are_counts(run):
    rate = np.where(labels() % 3, 0.06, 0.024)
    frames = (np.random.default_rng(0).random((8, 128, 128)) < rate).astype("u1")
    result, said = run(frames, "--dtype", "float32", "--axes", "TYX")
    assert rms(result - rate) < 0.05
    assert "Poisson" in said and "warning" not in said.lower()


@pytest.mark.parametrize("gain", [1, 2.5])
@pytest.mark.parametrize("rate", [0.01, 0.2, 1.5])
def test_sparse_counts_are_read_exactly(gain, rate):
    light = rate * sample()[:192, :192] / 100
    assert estimate_noise(gain * np.random.default_rng(0).poisson(light)) == NoiseModel(linear=gain)


def test_a_dark_picture_with_little_noise_is_not_read_as_counts():
    clean = np.where(labels() > 40, 150, 1).astype("u1")
    assert estimate_noise(degrade(clean, "gaussian:sigma=1.1")).sd(150.0) < 4


def test_the_line_describes_the_whole_file(cli, tmp_path):
    planes = degrade(np.full((4, 64, 64), 100, "f4"), "gaussian:sigma=10")
    planes[0] = 0
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, metadata={"axes": "ZYX"})
    row = json.loads(cli("run", "a.ome.tif", "--effort", "fast", "--json").stdout)
    (line,) = row["notes"]
    assert line.endswith("(fast) in 3 of 4 planes, left as it is in 1 of 4 planes")
    assert estimate_noise(planes, axes="ZYX").sd(100.0) == pytest.approx(10, rel=0.03)
    assert row["steps"][0]["steps"]


@pytest.mark.parametrize(("count", "lines"), [(2, 2), (6, 1)])
def test_channels_get_a_line_each_if_they_are_few(cli, tmp_path, count, lines):
    flat = np.full((48, 48), 100, "f4")
    planes = np.stack([degrade(flat, f"gaussian:sigma={4 + 4 * at}") for at in range(count)])
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, metadata={"axes": "CYX"})
    notes = json.loads(cli("run", "a.ome.tif", "--effort", "fast", "--json").stdout)["notes"]
    assert len(notes) == lines and notes[-1].startswith(
        "channel 1: " if lines > 1 else "6 channels"
    )


@pytest.mark.parametrize("side", [32, 40, 48, 64, 110])
def test_noise_is_never_taken_for_a_mosaic_however_small_the_picture(side):
    noises = np.random.default_rng(0).normal(size=(150, side, side))
    assert {mosaic_period(each) for each in noises} == {1}
    assert mosaic_period(noises[0] + 8 * (np.indices((side, side)).sum(axis=0) % 2)) == 2


@pytest.mark.parametrize("rate", [0.01, 0.06])
def test_the_dark_around_very_sparse_counts_is_no_border(rate):
    counts = np.random.default_rng(0).poisson(rate, (64, 64))
    counts[30, 30] = 2
    assert constant_border(counts) is None


def test_impulses_that_are_all_dark_are_repaired():
    clean = np.broadcast_to(np.linspace(150, 220, 96), (96, 96))
    noisy = degrade(clean, "gaussian:sigma=3")
    hit = np.random.default_rng(0).random(noisy.shape) < 0.02
    noisy[hit] = np.random.default_rng(1).uniform(0, 100, hit.sum())
    assert np.std(denoise(noisy, FAST) - clean) < 3
