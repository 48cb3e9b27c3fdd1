"""Detail that looks like noise stays, and noise that looks odd still goes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from one_plane import run_as_found
from PIL import Image
from scenes import rms, sample, white_noise
from scipy import ndimage, special

from denoise_cli import NoiseModel, degrade, denoise, estimate_noise, read_image
from denoise_cli.images.facts import Grain
from denoise_cli.pipeline import pipeline_from_text
from training import camera, lookalikes, scenes

FAST = "auto:effort=fast"
MODULES = np.pad(np.random.default_rng(0).random((45, 45)) < 0.5, 4)


def code(size, resampling, ink=(0,)):
    cover = Image.fromarray(np.uint8(255) * MODULES).resize((size, size), resampling)
    return (255 + (np.array(ink) - 255) * (np.asarray(cover)[..., None] / 255)).round().astype("u1")


def modules_in(picture):
    middles = ((np.arange(len(MODULES)) + 0.5) * len(picture) / len(MODULES)).astype(int)
    return picture[np.ix_(middles, middles)][..., 0] < 128


CODES = {
    "one pixel a module": code(53, Image.Resampling.NEAREST),
    "blue": code(159, Image.Resampling.NEAREST, (10, 20, 130)),
    "resized": code(150, Image.Resampling.BILINEAR),
    "resized sharply": code(170, Image.Resampling.LANCZOS),
}


@pytest.mark.parametrize("name", CODES)
def test_a_code_stays_and_can_be_read_under_noise(name):
    clean = CODES[name]
    assert rms(denoise(clean) - clean.astype(int)) < 2
    for dtype in ("u1", "f4"):
        noisy = degrade(clean.astype(dtype), "gaussian:sigma=15")
        result = denoise(noisy)
        assert_array_equal(modules_in(result), MODULES)
        assert rms(result - clean.astype(int)) < 1.06 * rms(noisy - clean.astype(int))


@pytest.mark.parametrize("zoom", [1, 4])
def test_pixel_art_stays(zoom):
    random = np.random.default_rng(1)
    art = random.integers(256, size=(8, 3), dtype="u1")[random.integers(8, size=(48, 48))]
    art = art.repeat(zoom, axis=0).repeat(zoom, axis=1)
    assert_array_equal(denoise(art), art)


@pytest.mark.parametrize("draw", [lookalikes.swarm, lookalikes.dots, lookalikes.gravel])
@pytest.mark.parametrize("seed", range(4))
def test_star_clusters_stipples_and_gravel_stay(draw, seed):
    clean = draw(np.random.default_rng([1985, seed]), 160).clip(0, 255).round().astype("u1")
    span = np.ptp(np.quantile(clean, [0.005, 0.995]))
    assert rms(denoise(clean, FAST) - clean.astype(int)) < 8 / 255 * span


def test_noise_is_found_beside_highlights_that_saturate():
    light = 70 + 400.0 * (scenes.clouds(np.random.default_rng(2), 256, 3) > 0)
    clean, noisy = light.clip(0, 255), degrade(light, "gaussian:sigma=20").clip(0, 255).round()
    assert rms(denoise(noisy.astype("u1")) - clean) < 0.5 * rms(noisy - clean)


def test_a_plates_grain_is_found_though_it_fades_in_the_stars():
    y, x = np.mgrid[:256, :256]
    stars = sum(
        height * np.exp(-np.hypot(y - row, x - column) / width)
        for row, column, height, width in ((60, 70, 90, 7), (170, 190, 60, 9), (200, 40, 9, 4))
    )
    grain = ndimage.gaussian_filter(white_noise(256, 256), 0.7)
    noisy = (255 * special.expit(stars + 0.19 * grain / grain.std())).round().astype("u1")
    sky = stars < 0.01
    assert denoise(noisy)[sky].std() < 0.4 * noisy[sky].std()


def radiograph():
    clean = 200 + 14 * scenes.leaves(np.random.default_rng(3), 64).mean(axis=2)
    clean = ndimage.zoom(clean, 4, order=1)
    return clean, degrade(clean, "poisson:gain=20")


def dim_photograph():
    scene = 0.35 * ndimage.gaussian_filter(sample("chelsea")[:128, :128] * 1.0, (3, 3, 0))
    clean, noisy, _ = camera._developed(np.random.default_rng(0), scene, 0.01)
    return clean, noisy.round()


def photograph():
    clean = sample("astronaut").astype("f4")
    return clean, degrade(clean, "poisson:gain=2+gaussian:sigma=5")


CHANGES = {
    "offset": (lambda x: x + 30_000, lambda x: x - 30_000),
    "negation": (lambda x: -x, lambda x: -x),
    "inverted scale": (lambda x: 4095 - x, lambda x: 4095 - x),
    "scale": (lambda x: x / 700, lambda x: x * 700),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("make", [radiograph, photograph])
def test_other_units_change_the_result_only_slightly(make, change):
    (clean, noisy), (there, back) = make(), CHANGES[change]
    assert rms(back(denoise(there(noisy))) - clean) < 1.15 * rms(denoise(noisy) - clean)


@pytest.mark.parametrize("change", CHANGES)
def test_a_dim_photograph_keeps_its_colours_in_other_units(change):
    (clean, noisy), (there, back) = dim_photograph(), CHANGES[change]
    assert rms(back(denoise(there(noisy))) - clean) < 0.4 * rms(noisy - clean)


@pytest.mark.parametrize("noise", ["gaussian:sigma=6", "blurred:sigma=4,across=1.2"])
@pytest.mark.parametrize("seed", range(3))
def test_grey_grain_that_fills_a_colour_picture_is_not_taken_with_its_noise(noise, seed):
    grain = ndimage.gaussian_filter(white_noise(160, 160, 1, seed=seed), (0.2 * seed,) * 2 + (0,))
    clean = ([170, 145, 120] + 20 * grain / grain.std()).astype("f4")
    noisy = degrade(clean, noise, seed=9)
    assert rms(denoise(noisy) - clean) < rms(noisy - clean)


@pytest.mark.parametrize("make", [radiograph, photograph, dim_photograph])
def test_a_shifted_crop_changes_the_result_only_slightly(make):
    clean, noisy = make()
    errors = [
        rms(denoise(noisy[at:, at:], FAST)[8 - at :, 8 - at :] - clean[8:, 8:]) for at in (0, 3, 5)
    ]
    assert max(errors) < 1.1 * min(errors)


def sand():
    return lookalikes.gravel(np.random.default_rng([1985, 0]), 160).clip(0, 255).astype("u1")


def test_the_users_word_removes_grain_of_any_size(cli, tmp_path):
    np.save(tmp_path / "a.npy", grainy := sand())
    cli("run", "a.npy", "-o", "b.npy", "--grain-is-noise", "--save-config", "b.toml")
    cli("run", "a.npy", "-o", "c.npy", "-c", "b.toml")
    result = np.load(tmp_path / "b.npy")
    assert_array_equal(result, np.load(tmp_path / "c.npy"))
    assert_array_equal(result, denoise(grainy, grain_is_noise=True))
    assert rms(np.diff(result * 1.0, axis=0)) < 0.3 * rms(np.diff(grainy * 1.0, axis=0))
    printed = cli("estimate", "a.npy", "--grain-is-noise").stdout.strip()
    assert printed == estimate_noise(grainy, grain_is_noise=True).text()
    assert printed != estimate_noise(grainy).text()


@pytest.mark.parametrize("noise", ["gaussian:sigma=12", "blurred:sigma=12,across=1.2,down=0.6"])
def test_the_users_word_does_not_overstate_plain_noise(noise):
    model = estimate_noise(degrade(sample().astype("f4"), noise), grain_is_noise=True)
    assert model.sd(120.0) == pytest.approx(12, rel=0.25)


def ultrasound():
    """Coarse grey speckle, with a vessel in colour and a caption."""
    waves = ndimage.gaussian_filter(white_noise(2, 160, 200), (0, 1, 2.5))
    speckle = np.log(np.square(waves).sum(axis=0) + 2e-3)
    grey = (80 + 14 * (speckle - speckle.mean()) / speckle.std()).clip(1).astype("u1")
    picture = np.dstack([grey] * 3)
    picture[40:48, 30:90], picture[60:63, 50:53] = (255, 160, 0), (230, 60, 0)
    picture[10:20, 150], picture[10, 150:158] = 255, 255
    return picture


@pytest.mark.parametrize("filter", ["auto", "frost"])
def test_an_ultrasound_header_says_that_speckle_is_noise(cli, tmp_path, filter):
    pydicom = pytest.importorskip("pydicom")
    dataset, picture = pydicom.Dataset(), ultrasound()
    dataset.SOPClassUID, dataset.Modality = pydicom.uid.UltrasoundImageStorage, "US"
    dataset.set_pixel_data(picture, "RGB", 8)
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    cli("run", "a.dcm", "-o", "b.dcm", "-f", filter)
    result = read_image(tmp_path / "b.dcm").colour.astype(int)
    assert result[80:].std() < (0.6 if filter == "auto" else 0.85) * picture[80:].std()
    assert np.ptp(result[80:], axis=2).max() <= 1
    if filter == "auto":
        is_drawn = picture[..., 0] > 200
        assert np.abs(result - picture)[is_drawn].mean() < 5


@pytest.mark.parametrize(("iso", "grain"), [(200, Grain.UNKNOWN), (6400, Grain.LIKELY_NOISE)])
def test_a_high_iso_makes_grain_likelier_to_be_noise(tmp_path, iso, grain):
    exif = Image.Exif()
    exif.get_ifd(0x8769)[0x8827] = iso
    Image.fromarray(sample()).save(tmp_path / "a.jpg", exif=exif)
    assert read_image(tmp_path / "a.jpg").facts.grain is grain


def test_a_halftone_saved_as_jpeg_has_no_salt_and_pepper():
    y, x = np.mgrid[:160, :160]
    screen = np.cos(0.6 * (0.97 * x + 0.26 * y)) + np.cos(0.6 * (0.97 * y - 0.26 * x))
    page = camera.jpeg(255.0 * (screen > -0.5), 90).astype("u1")
    wrong = NoiseModel(salt_pepper=0.17)
    assert_array_equal(run_as_found(page, pipeline_from_text(FAST), wrong).pixels, page)


def test_a_scene_that_turns_does_not_raise_the_noise():
    ground = sample()[40:136, 40:136].astype("f4")
    movie = [ndimage.rotate(ground, 1.5 * at, reshape=False, mode="mirror") for at in range(24)]
    model = estimate_noise(degrade(np.array(movie), "gaussian:sigma=15"), axes="TYX")
    assert model.sd(120.0) == pytest.approx(15, rel=0.1)
