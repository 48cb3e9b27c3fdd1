"""Hot pixels, hits and tracks go on evidence. What was drawn, or is light, stays."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from one_plane import run_as_found
from scenes import rms, sample
from scipy import ndimage

from denoise_cli import denoise
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.repair import HotPixels
from denoise_cli.noise import NoiseModel
from denoise_cli.pipeline.steps import pipeline_from_text

FAST = "auto:effort=fast"
ALL = f"{FAST},hot_pixels=all"
LABEL = [
    " #      ####  ## ",
    "##      #    #  #",
    " #      ###  #  #",
    " #         # #  #",
    " #         # #  #",
    "###  #  ###   ## ",
]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def spots(shape, places, height, width):
    y, x = np.indices(shape)
    return sum(height * np.exp(-((y - r) ** 2 + (x - c) ** 2) / (2 * width**2)) for r, c in places)


def cells(shape=(96, 96)):
    """Real points with a spread, against which a hot pixel can be proven."""
    return 60 + spots(shape, [(30, 70), (50, 25), (75, 60), (82, 15), (55, 85)], 110, 2.0)


def ink(shape=(96, 96)):
    marked = np.zeros(shape, bool)
    marked[5:11, 5:22] = np.array([list(row) for row in LABEL]) == "#"
    return marked


def replaced(pixels, sd, **settings):
    """The pixels that `hot-pixels` replaces, when the noise is known."""
    planes = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    with Workers(1) as workers:
        context = Context(NoiseModel(sd**2), Levels(0, 0), workers).spanning(planes)
        return {
            tuple(each[1:]) for each in HotPixels(**settings).found(planes, context)[0].tolist()
        }


@pytest.mark.parametrize("level", [255, 210])
def test_burnt_in_text_keeps_every_pixel_while_a_hot_pixel_goes(rng, level):
    noisy = rng.normal(cells(), 8).round().astype("u1")
    noisy[ink()] = noisy[35, 45] = level
    result = denoise(noisy, FAST)
    assert_array_equal(result[ink()], level)
    assert result[35, 45] < 90


@pytest.mark.parametrize("step", [0, 2])
def test_a_movies_label_stays_whether_or_not_the_scene_drifts(rng, step):
    wide = cells((96, 128)) + sample()[100:196, :128] / 3
    noisy = (
        rng.normal([wide[:, step * t :][:, :96] for t in range(12)], 8).clip(0, 255).astype("u1")
    )
    noisy[:, ink()] = 255
    assert_array_equal(denoise(noisy, FAST, axes="TYX")[:, ink()], 255)


def test_white_text_is_no_salt(rng):
    noisy = rng.normal(cells(), 8).clip(1, 254).astype("u1")
    noisy[ink()] = 255
    claimed = NoiseModel(64, salt_pepper=0.007)
    outcome = run_as_found(noisy, pipeline_from_text(FAST), claimed)
    assert "impulses" not in str(outcome.plans[0]) and outcome.pixels[ink()].min() == 255
    salt = (rng.random(noisy.shape) < 0.007) & ~ndimage.binary_dilation(ink(), iterations=2)
    noisy[salt], letters = 255, ink()
    letters[10, 10] = False  # Among real salt, nothing can tell the decimal point from it.
    result = run_as_found(noisy, pipeline_from_text(FAST), claimed).pixels
    assert result[salt].max() < 200 and result[letters].min() == 255


@pytest.mark.parametrize("sd", [1, 6])
def test_the_dots_of_a_colour_overlay_stay_near_its_patches_or_far_from_them(rng, sd):
    pixels = np.dstack([rng.normal(cells() - 30, 6)] * 3)
    pixels[10:16, 30:40] = pixels[8, 43] = pixels[19, 33] = pixels[60, 50] = (160, 8, 0)
    assert not replaced(pixels, sd)
    pixels[40, 45, 0] = 900
    assert replaced(pixels, sd) == {(40, 45)}


def test_a_point_in_every_colour_is_no_defect_unless_the_picture_is_grey(rng):
    grey = rng.normal(cells(), 3)
    grey[35, 45] += 150
    assert replaced(np.dstack([grey] * 3), 3) == {(35, 45)}
    assert not replaced(rng.normal(np.dstack([grey] * 3), 2), 3.6)


def test_a_lone_star_stays_if_its_kin_lie_in_a_crowd(rng):
    pixels = rng.normal(cells((128, 128)), 3)
    pixels[20, 110] += 150
    assert replaced(pixels, 3) == {(20, 110)}
    pixels[100:124:4, 70:120:5] += 150
    pixels[102:124:8, 72:120:10] += 150
    assert not replaced(pixels, 3)


def test_fireflies_go_on_request_though_the_noise_grows_with_them(rng):
    clean = (sample("chelsea")[:128, :128] / np.float32(255)) ** 2 + 0.02
    noisy, hit = clean * rng.gamma(12, 1 / 12, (128, 128, 1)), rng.random((128, 128)) < 0.004
    hit[60, 60:62] = True
    noisy[hit] *= 10 ** rng.uniform(1, 2.5, (hit.sum(), 1))
    stays = (denoise(noisy.astype("f4"), ALL) > 3 * clean).any(axis=2)
    assert stays[hit].mean() <= 0.1 and not stays[60, 60:62].any()


def test_tracks_go_on_request_and_a_spectrums_lines_and_stars_stay(rng):
    clean, tracks = np.full((120, 160), 40.0), np.zeros((120, 160))
    clean[:, 30:36] += 130
    clean[:, 100:102] += 900
    clean += spots(clean.shape, [(20, 70), (95.5, 130.5)], 2000, 0.8)
    along = np.linspace(0, 1, 200)
    for rows, columns in ((40 + 28 * along, 24 + 17 * along), (90 + 29 * along, 70 - 6 * along)):
        np.add.at(tracks, (rows.astype(int), columns.astype(int)), rng.uniform(200, 600, 200))
    tracks = ndimage.gaussian_filter(tracks, 0.4)
    noisy = (rng.poisson(clean) + tracks).astype("f4")
    result = denoise(noisy, ALL)
    assert (result - clean)[tracks > 100].max() < 100
    assert result[clean > 500] == pytest.approx(clean[clean > 500], rel=0.15)
    assert result[:, 31:35].mean() == pytest.approx(170, rel=0.03)
    assert denoise(noisy, FAST)[tracks > 1000].min() > 800


def test_letters_are_no_tracks(rng):
    pixels = rng.normal(60 + 180.0 * ink(), 4)
    assert replaced(pixels, 4, evidence=False) <= {(10, 10)}


def spectra(rng):
    """(bands, height, width): three lines, each with a smooth map."""
    lines = np.exp(-((np.arange(32)[:, None] - [8, 16, 24]) ** 2) / 12)
    maps = ndimage.gaussian_filter(rng.normal(size=(3, 48, 48)), (0, 5, 5))
    return 30 + np.tensordot(lines, 80 + 20 * maps / maps.std(), 1)


@pytest.mark.parametrize("axes", ["CYX", "YXS"])
def test_hits_in_one_band_go_and_a_point_in_many_stays(cli, tmp_path, rng, axes):
    clean, hit = spectra(rng), rng.random((32, 48, 48)) < 3e-4
    clean[10:14, 20, 20] += 400
    hit[[0, -1], 5, 40] = True
    noisy = (rng.poisson(clean) + hit * rng.uniform(500, 5000, hit.shape)).astype("u2")
    if axes == "CYX":
        tifffile.imwrite(tmp_path / "a.ome.tif", noisy, metadata={"axes": axes})
        said = cli("run", "a.ome.tif", "--save-config", "c.toml").stderr
        result = tifffile.imread(tmp_path / "denoised/a.ome.tif")
        assert "low-rank" in said and f"repaired {hit.sum()} hot samples" in said
        cli("run", "a.ome.tif", "-c", "c.toml", "-j", 2, "-o", "b.ome.tif")
        assert_array_equal(tifffile.imread(tmp_path / "b.ome.tif"), result)
        cli("run", "a.ome.tif", "--hot-pixels", "none", "--effort", "fast", "-o", "c.ome.tif")
        assert tifffile.imread(tmp_path / "c.ome.tif")[hit].min() > 400
    else:
        result = np.moveaxis(denoise(np.moveaxis(noisy, 0, -1), FAST, channel_axis=-1), -1, 0)
    assert np.abs(result - clean)[hit].max() < 50
    assert (result[10:14, 20, 20] > 400).all()
    assert rms((result - clean)[~hit]) < 0.3 * rms((noisy - clean)[~hit])


def movie(rng, events, still=60.0):
    return rng.normal(still + events, 4).astype("f4")


@pytest.mark.parametrize("count", [5, 24])
def test_hits_in_one_frame_go_though_the_scene_has_no_points(cli, tmp_path, rng, count):
    hits = np.zeros((count, 64, 64))
    at = np.arange(0, count, 2)
    hits[at, 5 + at * 7 % 55, 5 + at * 13 % 55] = 500
    noisy = movie(rng, hits, np.linspace(40, 90, 64))
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy, metadata={"axes": "TYX"})
    cli("run", "a.ome.tif", "--effort", "fast", "--save-config", "c.toml")
    result = tifffile.imread(tmp_path / "denoised/a.ome.tif")
    assert result.max() < 110
    cli("run", "a.ome.tif", "-c", "c.toml", "-o", "b.ome.tif")
    assert_array_equal(tifffile.imread(tmp_path / "b.ome.tif"), result)


def blinking(rng, height, width):
    """A movie with one flash in each frame, and the index of their peaks."""
    places = rng.integers(6, 58, (12, 2))
    events = np.stack([spots((64, 64), [place], height, width) for place in places])
    return movie(rng, events), (np.arange(12), *places.T)


@pytest.mark.parametrize("flash", [(400, 0.9), (50, 0.5)])
def test_molecules_that_blink_for_one_frame_are_no_hits(rng, flash):
    noisy = blinking(rng, *flash)[0]
    untouched = denoise(noisy, f"{FAST},hot_pixels=none", axes="TYX")
    assert_array_equal(denoise(noisy, FAST, axes="TYX"), untouched)


@pytest.mark.parametrize("flash", [(400, 0.9), (50, 0.5)])
def test_molecules_that_blink_for_one_frame_keep_their_height(rng, flash):
    noisy, peaks = blinking(rng, *flash)
    assert denoise(noisy, FAST, axes="TYX")[peaks].mean() > 60 + 0.8 * flash[0]


@pytest.mark.parametrize(("step", "still"), [(3, cells()), (0, 60.0)])
def test_a_point_of_one_pixel_that_moves_or_stays_is_no_hit(rng, step, still):
    events, at = np.zeros((12, 96, 96)), np.arange(12)
    events[at, 12, 10 + step * at] = 300
    result = denoise(movie(rng, events, still), FAST, axes="TYX")
    assert (result[at, 12, 10 + step * at] > 300).all()
