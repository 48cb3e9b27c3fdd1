"""`auto` on the pictures that it once ruined; its check; and its plan, saved and run again."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from one_plane import run_as_found
from scenes import psnr, rms, sample
from scipy import ndimage
from trials import trial, trials

from denoise_cli import (
    DenoiseWarning,
    degrade,
    denoise,
    estimate_noise,
    read_image,
    write_image,
)
from denoise_cli.noise import parse_noise
from denoise_cli.pipeline import pipeline_from_text
from training import scenes

FAST = "auto:effort=fast"
EFFORTS = pytest.mark.parametrize("text", ["auto", FAST])


# Fine detail from edge to edge, which is the easiest to mistake for noise.
HARDEST = [*map(trial, (78, 89, 127, 167))]


@pytest.mark.filterwarnings("ignore::denoise_cli.DenoiseWarning")
@pytest.mark.parametrize("case", [*trials(largest=128), *HARDEST], ids=lambda case: case.name)
def test_no_seeded_scene_gets_worse(case):
    before, after = case.psnr(case.noisy), case.psnr(denoise(case.noisy))
    assert after > (40 if case.noise == "clean" else before - 0.1)


@EFFORTS
def test_tissue_beside_padding_stays_flat(text):
    y, x = np.mgrid[-80:80, -80:80]
    radius = np.hypot(y, x)
    noisy = degrade(np.where(radius < 55, 40.0, -1000), "blurred:sigma=15,across=0.7")
    result = denoise(np.where(radius < 78, noisy, -2000).astype("i2"), text)
    assert np.abs(result[radius < 52] - 40).max() < 45
    assert_array_equal(result[radius >= 78], -2000)


@EFFORTS
def test_crowded_stars_keep_their_light(text):
    light = scenes.stars(rng := np.random.default_rng(3), 256)
    noisy = rng.poisson(light).astype("f4")
    result, sky = denoise(noisy, text), ndimage.median_filter(light, 15)
    peaks = (light == ndimage.maximum_filter(light, 5)) & (light - sky > 10 * np.sqrt(sky))
    assert peaks.sum() > 15
    assert ((result - sky)[peaks] > 0.7 * (light - sky)[peaks]).all()
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(dtype=float), rel=2e-3)


@EFFORTS
def test_radar_keeps_its_water_its_targets_and_its_empty_border(text):
    clean = np.full((160, 160), 0.004, "f4")
    clean[:, :70] = 0.1
    noisy = degrade(clean, "speckle:looks=4")
    targets = (40, 80, 120), (100, 140, 110)
    noisy[targets] = 0.1, 1, 10
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.004] = 0
    border = np.add(*np.indices(noisy.shape)) < 60
    noisy[border] = 0
    result = denoise(noisy, text)
    assert_array_equal(result[border], 0)
    assert result[targets] == pytest.approx(noisy[targets], rel=0.25)
    assert result[130:, 80:].mean() == pytest.approx(0.004, rel=0.05)
    assert result[130:, 80:].std() < 0.0005


def test_sparse_photons_are_no_border():
    counts = np.random.default_rng(0).poisson(np.full((128, 128), 0.2)).astype("f4")
    assert rms(denoise(counts) - 0.2) < rms(counts - 0.2) / 3


def mosaic():
    focused = ndimage.gaussian_filter(sample("chelsea")[:161, :161].astype("f4"), (1, 1, 0))
    colour = focused * np.float32([6, 12, 4]) + 256
    site = np.add(*np.indices(colour.shape[:2]) % 2)
    clean = np.take_along_axis(colour, site[..., None], 2)[..., 0]
    return clean, degrade(clean, "poisson:gain=4")


def test_a_mosaic_is_found_stated_or_denied(cli, tmp_path):
    clean, noisy = mosaic()
    assert rms(denoise(noisy) - clean) < 0.6 * rms(noisy - clean)
    np.save(tmp_path / "a.npy", noisy)
    assert "mosaic" in cli("run", "a.npy", "--effort", "fast").stderr
    assert "mosaic" not in cli("run", "a.npy", "--effort", "fast", "--no-mosaic").stderr
    cli("run", "a.npy", "-f", "mean", "--mosaic")
    assert_array_equal(
        np.load(tmp_path / "denoised/a.npy")[:-1:2, :-1:2][:-1, :-1],
        denoise(noisy[::2, ::2], "mean")[:-2, :-2],
    )


@pytest.mark.parametrize("text", ["auto", "repair"])
def test_hot_pixels_go_and_stars_stay(text):
    clean = sample("chelsea")[:128, :128] / np.float32(3)
    y, x = np.mgrid[:128, :128]
    clean += (150 * np.exp(-((y - 64) ** 2 + (x - 64) ** 2) / 0.8))[..., None]
    noisy, hot = (
        degrade(clean, "gaussian:sigma=4"),
        (np.arange(5, 125, 12), np.arange(110, 0, -11), 1),
    )
    noisy[hot] = 250
    result = denoise(noisy, text)
    assert np.abs(result - clean)[hot].max() < 25
    assert result[64, 64] == pytest.approx(clean[64, 64], abs=20)


@pytest.mark.parametrize("seed", [*range(6), 18, 38, 46, 52])
def test_a_clean_page_is_not_read_without_its_paper(seed):
    page = scenes.text(np.random.default_rng(seed), 128)
    for stored in (page, page.round().astype("u1")):
        assert psnr(denoise(stored), stored) > 40


def test_padding_does_not_move_the_estimate():
    radius = np.hypot(*np.mgrid[-128:128, -128:128])
    noisy = degrade(np.where(radius < 100, 40.0, -1000), "blurred:sigma=15,across=0.7")
    assert estimate_noise(np.where(radius < 126, noisy, -2000)).sd(40.0) == pytest.approx(
        15, rel=0.25
    )


def test_a_mask_keeps_its_small_objects():
    mask = np.zeros((200, 200), bool)
    mask[20:120, 20:120] = mask[150:154, 150:154] = True
    mask[60:63, 60:63] = False
    assert_array_equal(denoise(mask), mask)


def test_a_star_in_a_mosaic_is_no_hot_pixel():
    clean, noisy = mosaic()
    noisy[80:82, 80:82] += 20_000
    assert denoise(noisy, FAST)[80:82, 80:82] == pytest.approx(clean[80:82, 80:82] + 2e4, rel=0.1)


def test_quiet_bars_and_hidden_pixels_do_not_lower_the_estimate(cli, tmp_path):
    clean = sample("chelsea")[:160, :160]
    noisy = degrade(clean, "gaussian:sigma=15")
    alone = rms((denoise(noisy, FAST) - clean.astype(int))[40:120])
    alpha = np.zeros((160, 160), "u1")
    alpha[40:120] = 255
    bars = degrade(np.full_like(clean, 16), "gaussian:sigma=1")
    write_image(tmp_path / "in/bars.png", np.where(alpha[..., None], noisy, bars))
    write_image(
        tmp_path / "in/cut.png", np.dstack([np.where(alpha[..., None], noisy, clean), alpha])
    )
    cli("run", "in", "--effort", "fast")
    for name in ("bars", "cut"):
        result = read_image(tmp_path / f"denoised/{name}.png").colour
        assert rms((result - clean.astype(int))[40:120]) < 1.1 * alone


@pytest.mark.parametrize("axis", ["rows", "columns"])
def test_stripes_are_found_and_removed(axis):
    clean = sample("astronaut").astype("f4")
    noisy = degrade(clean, f"gaussian:sigma=8+stripes:{axis}=6")
    for text in (FAST, "destripe"):
        assert (denoise(noisy, text) - clean).mean(axis=int(axis == "rows")).std() < 3


def test_a_pictures_own_lines_are_no_stripes():
    x = np.arange(200)
    for profile in (128 + 60 * np.sin(x / 1.3), 60 + 120 * (x // 9 % 2), x // 20 * 25):
        noisy = degrade(np.tile(profile.astype("f4"), (160, 1)), "gaussian:sigma=5")
        assert_array_equal(denoise(noisy, "destripe"), noisy)


@EFFORTS
def test_uneven_noise_is_removed_where_it_is_strong_and_gently_where_weak(text):
    clean = sample().astype("f4")
    noisy = degrade(clean, "model:constant=1,field=4/49/4/49")
    errors = denoise(noisy, text) - clean
    assert rms(errors[:, -40:]) < 0.35 * rms((noisy - clean)[:, -40:])
    assert rms(errors[:, :20]) < 0.8 * rms((noisy - clean)[:, :20])


@EFFORTS
def test_chroma_has_a_strength_of_its_own(text):
    noisy = degrade(sample("chelsea")[:96, :96].astype("f4"), "gaussian:sigma=15")
    removed = noisy - denoise(noisy, f"{text}{',' if ':' in text else ':'}strength=0,chroma=1")
    assert rms(removed.mean(axis=2)) < 0.5
    assert rms(removed[..., 0] - removed[..., 2]) > 17


def crowd():
    """Stars, and a model that takes them for grain."""
    rng, points = np.random.default_rng(0), np.zeros((192, 192))
    points[tuple(rng.integers(192, size=(2, 500)))] = rng.uniform(100, 500, 500)
    clean = ndimage.gaussian_filter(points, 1)
    return clean, degrade(clean, "gaussian:sigma=1"), parse_noise("blurred:sigma=25").model()


def test_the_check_backs_off_from_a_wrong_estimate_and_says_so():
    clean, noisy, wrong = crowd()
    outcome = run_as_found(noisy, pipeline_from_text(FAST), wrong)
    assert outcome.steps[0]["check"]["backed_off"] and "left in" in outcome.warnings[0]
    with pytest.warns(DenoiseWarning, match="check the stated noise"):
        ruined = denoise(noisy, FAST, wrong)
    assert rms(outcome.pixels - clean) < 1 < rms(ruined - clean) / 4


SAVED = {
    "colour": (lambda: sample("chelsea")[:96, :96], "gaussian:sigma=15", ()),
    "clean": (lambda: sample("chart"), "none", ()),
    "mended": (
        lambda: sample()[:128, :128],
        "poisson:gain=2+stripes:rows=9+salt-pepper:amount=0.03",
        (),
    ),
    "speckle": (lambda: sample()[:96, :96] * np.float32(1e-6), "speckle", ("--no-learned",)),
    "grain": (
        lambda: sample()[:96, :96] + 1e9,
        "blurred:sigma=9,across=1,down=0",
        ("--strength", 0.8),
    ),
    "mosaic": (lambda: mosaic()[0], "poisson", ("--nodata", 300)),
    "chain": (
        lambda: sample()[:64, :64],
        "gaussian:sigma=9",
        ("-f", "median+auto+lee", "--sigma", 9.12345),
    ),
}


@pytest.mark.parametrize("case", SAVED)
def test_a_saved_config_gives_the_same_bytes(cli, tmp_path, case):
    make, noise, options = SAVED[case]
    np.save(tmp_path / "a.npy", degrade(make(), noise))
    done = cli("run", "a.npy", "-o", "b.npy", "--save-config", "b.toml", "--json", *options)
    again = cli("run", "a.npy", "-o", "c.npy", "-c", "b.toml", "--json")
    assert (tmp_path / "b.npy").read_bytes() == (tmp_path / "c.npy").read_bytes()
    assert "auto" not in (tmp_path / "b.toml").read_text()
    if case not in ("clean", "chain"):
        (auto,) = json.loads(done.stdout)["steps"]
        assert (auto["filter"], auto["effort"]) == ("auto", "balanced")
        assert auto["steps"] == json.loads(again.stdout)["steps"]
        assert (auto["steps"][-1]["filter"] == "learned") == (case != "speckle")


def test_nodata_is_left_alone_and_does_not_spread(cli, tmp_path):
    noisy = degrade(np.full((64, 64), 100, "i2"), "gaussian:sigma=5")
    noisy[20:30, 20:30] = -9999
    np.save(tmp_path / "a.npy", noisy)
    cli("run", "a.npy", "-f", "mean", "--nodata", -9999)
    result = np.load(tmp_path / "denoised/a.npy")
    assert_array_equal(result == -9999, noisy == -9999)
    assert result[noisy > 0].min() > 85


def test_the_networks_beat_the_classical_method():
    for name, noise in (
        ("camera", "gaussian:sigma=25"),
        ("chelsea", "gaussian:sigma=25"),
        ("camera", "blurred:sigma=15"),
    ):
        noisy = degrade(sample(name).astype("f4"), noise)
        assert psnr(denoise(noisy), sample(name)) > psnr(
            denoise(noisy, "auto:learned=false"), sample(name)
        )
