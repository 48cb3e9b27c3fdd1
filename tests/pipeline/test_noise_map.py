"""Noise given, or asked for, as a picture of its sd; and pictures whose pixels were repeated."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scenes import psnr, sample

from denoise_cli import UsageError, degrade, denoise, estimate_noise

CLEAN = sample()[:128, :128].astype("f4")
SD = np.where(np.indices(CLEAN.shape).sum(axis=0) // 32 % 2, 30, 3).astype("f4")
NOISY = CLEAN + SD * np.random.default_rng(0).normal(size=SD.shape).astype("f4")


@pytest.mark.parametrize("filter", ["auto", "bm3d", "learned"])
def test_a_map_beats_any_one_sigma(filter):
    best = max(psnr(denoise(NOISY, filter, sigma), CLEAN) for sigma in (15, 22, 30))
    assert psnr(denoise(NOISY, filter, SD), CLEAN) > best + 0.5


def test_a_map_serves_every_plane_of_a_stack():
    frames = CLEAN + SD * np.random.default_rng(0).normal(size=(5, *SD.shape)).astype("f4")
    alone, together = denoise(frames[2], noise=SD), denoise(frames, noise=SD, axes="TYX")[2]
    assert psnr(together, CLEAN) > psnr(alone, CLEAN) + 2


def test_the_estimate_as_a_map_can_be_given_back(cli, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", degrade(CLEAN, "poisson:gain=4"))
    cli("estimate", "a.tif", "--map", "sd.tif")
    assert np.median(np.abs(tifffile.imread(tmp_path / "sd.tif") / np.sqrt(4 * CLEAN) - 1)) < 0.08
    cli("run", "a.tif", "--noise-map", "sd.tif", "-o", "b.tif")
    assert psnr(tifffile.imread(tmp_path / "b.tif"), CLEAN) > 28


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("run a.tif --noise-map small.tif", 1, "a.tif: it is 128x128, but the noise map is 9x8"),
        ("run a.tif --noise-map sd.tif -f lee", 2, "lee cannot use a noise map"),
        ("run a.tif --noise-map sd.tif --sigma 3", 2, "cannot combine"),
        ("run a.tif --noise-map sd.tif --save-config a.toml", 2, "cannot combine"),
        ("run a.tif --noise-map sd.tif -o sd.tif", 2, "would replace the input"),
        ("run sd.tif --noise-map a.tif", 2, "a.tif: a noise map holds each pixel's sd"),
        ("estimate a.tif --map a.tif", 2, "would replace the input"),
        ("estimate a.tif sd.tif --map b.tif", 2, "takes one input"),
    ],
)
def test_a_wrong_map_is_refused(cli, tmp_path, arguments, status, words):
    for name, pixels in {"a": NOISY - 50, "sd": SD, "small": SD[:8, :9]}.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", pixels)
    assert words in cli(*arguments.split(), status=status).stderr


def test_an_empty_map_is_refused():
    with pytest.raises(UsageError, match="empty"):
        denoise(NOISY, noise=0 * SD)


@pytest.mark.parametrize("factors", [(2, 2), (3, 1)])
def test_repeated_pixels_are_filtered_at_their_original_size(cli, tmp_path, factors):
    def enlarged(pixels):
        return np.kron(pixels, np.ones(factors, "f4"))[1:]

    noisy = degrade(CLEAN, "gaussian:sigma=20")
    assert estimate_noise(enlarged(noisy)) == estimate_noise(noisy)
    np.save(tmp_path / "a.npy", enlarged(noisy))
    assert "repeated pixels" in cli("run", "a.npy", "-o", "b.npy", "--save-config", "a.toml").stderr
    cli("run", "a.npy", "-o", "c.npy", "-c", "a.toml")
    for name in ("b.npy", "c.npy"):
        assert_array_equal(np.load(tmp_path / name), enlarged(denoise(noisy)))


def test_a_caption_over_repeated_pixels_keeps_its_fine_lines():
    noisy = np.kron(degrade(np.full((64, 64), 100, "f4"), "gaussian:sigma=20"), np.ones((2, 2)))
    noisy[41, 20:60] += 80
    result = denoise(noisy)
    assert result[:38].std() < 3
    assert result[41, 20:60] - result[40, 20:60] == pytest.approx(80, abs=0.01)


def test_the_cells_of_a_heat_map_are_not_noise():
    chart = np.kron(np.random.default_rng(0).integers(0, 255, (32, 32)), np.ones((8, 8))).astype(
        "u1"
    )
    assert_array_equal(denoise(chart), chart)
