"""`--dark`, on a sensor with a pattern, glow, hot pixels and one that flickers."""

import json

import numpy as np
import pytest
import tifffile
from images.test_raw import lit, raw_file, samples_in, shot

from denoise_cli.batch import Source
from denoise_cli.batch.darks import dark_frames
from denoise_cli.pipeline.dark import Dark

RNG = np.random.default_rng(0)
SIDE, READ_NOISE = 96, 4
HOT, UNSTEADY, STAR = (np.arange(10, 90, 8), np.arange(85, 5, -8)), (50, 50), (10, 85)
PATTERN = 500 + np.linspace(0, 60, SIDE) + RNG.normal(0, 3, (SIDE, SIDE))
PATTERN[HOT] += np.linspace(100, 3000, 10)
LIGHT = np.linspace(20, 300, SIDE)[:, None] * np.ones(SIDE)
LIGHT[STAR] = 20_000


def exposure(light, seed):
    rng = np.random.default_rng(seed)
    current = PATTERN * 0
    current[HOT] = PATTERN[HOT] - 500
    frame = (
        PATTERN - current + rng.poisson(light + current) + rng.normal(0, READ_NOISE, PATTERN.shape)
    )
    frame[UNSTEADY] += 100 * (-1) ** seed
    return np.rint(frame).astype("u2")


@pytest.fixture
def night(tmp_path):
    (tmp_path / "darks").mkdir()
    for seed in range(16):
        tifffile.imwrite(tmp_path / f"darks/{seed}.tif", exposure(0, seed))
    tifffile.imwrite(tmp_path / "light.tif", exposure(LIGHT, 100))
    return tmp_path


@pytest.mark.parametrize(("count", "spread"), [(16, READ_NOISE), (1, 5)])
def test_the_spread_gives_read_noise_and_hot_pixels(night, count, spread):
    dark = Dark.of(
        dark_frames([Source(night / f"darks/{seed}.tif", "") for seed in range(count)], 10**6)
    )
    assert dark.read_noise == pytest.approx(spread, rel=0.04)
    assert set(zip(*dark.hot[:2], strict=True)) == {*zip(*HOT, strict=True), UNSTEADY}


def test_the_mean_is_subtracted_and_a_star_on_a_warm_pixel_stays(cli, night):
    said = cli("run", ".", "-r", "--dark", "darks", "--json")
    assert "darks: 16 dark frames" in said.stderr and "11 hot pixels" in said.stderr
    (row,) = map(json.loads, said.stdout.splitlines())
    assert 16 < float(row["noise"].partition("constant=")[2].partition(",")[0]) < 18
    errors = tifffile.imread(night / "denoised/light.tif") - LIGHT
    assert abs(errors[STAR]) < 600
    errors[STAR] = 0
    assert abs(errors.mean()) < 0.5 and errors.std() < 4 and np.abs(errors[HOT]).max() < 15


def test_a_copy_is_only_corrected_and_clipping_is_reported(cli, night):
    tifffile.imwrite(night / "black.tif", exposure(0, 101))
    assert "clipped" in cli("run", "black.tif", "--dark", "darks", "-f", "none").stderr
    cli("run", "black.tif", "--dark", "darks", "-f", "none", "--dtype", "float32")
    result = tifffile.imread(night / "denoised/black.tif")
    assert result.std() == pytest.approx(READ_NOISE, rel=0.06) and np.abs(result).max() < 20


def test_a_raw_file_keeps_its_black_level(cli, tmp_path):
    glow = np.rint(PATTERN - 480).astype("u2")
    raw_file(tmp_path / "a.dng", shot(lit()) + glow)
    raw_file(tmp_path / "dark.dng", 512 + glow)
    cli("run", "a.dng", "--dark", "dark.dng", "-f", "none", "-o", "b.dng")
    assert np.mean(samples_in(tmp_path / "b.dng") == shot(lit())) > 0.998


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("small.tif --dark darks", 1, "small.tif: it is 9x8, but the dark is 96x96"),
        ("darks/0.tif --dark light.tif", 1, "darker than the dark"),
        ("light.tif --dark darks -o darks/1.tif", 2, "would replace the input"),
        ("light.tif --dark light.tif --in-place", 2, "is a dark"),
        ("light.tif --dark .", 2, "give darks of one size"),
        ("light.tif --dark absent", 1, "absent: no such file"),
    ],
)
def test_a_wrong_dark_is_refused(cli, night, arguments, status, words):
    tifffile.imwrite(night / "small.tif", np.zeros((8, 9), "u2"))
    assert words in cli("run", *arguments.split(), status=status).stderr
