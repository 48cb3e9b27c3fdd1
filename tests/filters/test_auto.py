"""`auto`, `bm3d` and `repair`, each against the best simpler filter or the truth."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import psnr, sample
from scipy import ndimage
from skimage import data

from denoise_cli import degrade, denoise

FAST = "auto:effort=fast"


def test_more_effort_gives_less_error_and_all_beat_nl_means():
    clean = sample()[32:160, 64:192]
    noisy = degrade(clean.astype("f4"), "gaussian:sigma=25")
    texts = "nl-means", "bm3d:effort=fast", "bm3d", "bm3d:effort=best"
    scores = [psnr(denoise(noisy, text, 25), clean) for text in texts]
    assert scores == sorted(scores)
    assert scores[2] > scores[0] + 0.5


@pytest.mark.parametrize("bands", [3, 6])
def test_bands_are_filtered_together(bands):
    clean = np.tile(sample("chelsea")[:96, :96], bands // 3)
    noisy = degrade(clean.astype("f4"), "gaussian:sigma=25", channel_axis=-1)
    apart = np.moveaxis(denoise(np.moveaxis(noisy, -1, 0), "bm3d:effort=fast", 25), 0, -1)
    assert psnr(denoise(noisy, FAST, channel_axis=-1), clean) > psnr(apart, clean) + 1


@pytest.mark.parametrize(
    ("noise", "named"),
    [
        ("gaussian:sigma=25", "bm3d:effort=fast"),
        ("poisson:gain=8", "bm3d:effort=fast"),
        ("speckle:looks=1", "bm3d:effort=fast"),
        ("speckle:looks=4", "bm3d:effort=fast"),
        ("salt-pepper:amount=0.05", "repair"),
        ("salt-pepper:amount=0.5", "repair"),
        (
            "gaussian:sigma=15+salt-pepper:amount=0.1",
            "repair+bm3d:effort=fast,noise=gaussian:sigma=15",
        ),
        ("gaussian:sigma=15+impulse:amount=0.1", "dwmtm"),
    ],
)
def test_auto_with_no_hint_matches_a_named_filter_told_the_noise(noise, named):
    noisy = degrade(sample(), noise)
    told = psnr(denoise(noisy, named, noise), sample())
    assert psnr(denoise(noisy, FAST), sample()) > told - 0.3


def test_correlated_noise_is_removed_where_a_white_model_fails():
    clean = sample("chelsea")
    grain = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=clean.shape), (1.2, 1.2, 0)
    )
    noisy = clean + 12 * grain / grain.std()
    white = psnr(denoise(noisy, "bm3d:effort=fast", 12), clean)
    assert psnr(denoise(noisy, FAST), clean) > max(white + 1.5, 30.2)


def test_clean_pictures_are_left_nearly_alone():
    for clean in (sample(), sample("chelsea"), sample("chart"), data.grass(), data.gravel()):
        assert psnr(denoise(clean, FAST), clean) > 35


def test_the_bias_of_clipping_is_undone():
    clean = np.kron(np.uint8([[8, 128, 247]]), np.ones((96, 96), np.uint8))
    noisy = degrade(clean, "gaussian:sigma=30")
    assert noisy[:, :90].mean() > 15
    result = denoise(noisy, FAST)
    assert [result[:, :90].mean(), result[:, -90:].mean()] == pytest.approx([8, 247], abs=1.5)


def test_strength_sets_how_much_is_removed():
    noisy = degrade(sample()[:96, :96].astype("f4"), "gaussian:sigma=15")
    removed = [(denoise(noisy, f"{FAST},strength={s}") - noisy).std() for s in (0, 0.5, 1, 3)]
    assert removed[0] == 0
    assert removed[0] < removed[1] < removed[2] < removed[3]


def test_repair_changes_only_impulses_and_spares_saturated_regions():
    clean = np.clip(sample(), 1, 254)
    clean[20:80, 20:80] = 255
    noisy = degrade(clean, "salt-pepper:amount=0.2")
    result, untouched = denoise(noisy, "repair"), (noisy > 0) & (noisy < 255)
    assert_array_equal(result[untouched], clean[untouched])
    assert result[25:75, 25:75].min() == 255
    assert psnr(result, clean) > psnr(denoise(noisy, "adaptive-median"), clean) + 2


def test_repair_finds_impulses_in_corners_and_pairs_of_them_on_edges():
    noisy = degrade(np.full((64, 64), 100, np.uint8), "salt-pepper:amount=0.03")
    noisy[::63, ::63], noisy[::63, 30:32], noisy[30:32, ::63] = 0, 255, 0
    assert_array_equal(denoise(noisy, "repair", "salt-pepper:amount=0.03"), 100)


def test_repair_spares_a_white_frame_of_one_pixel():
    clean = np.pad(np.full((62, 62), 100, np.uint8), 1, constant_values=255)
    noisy = degrade(clean, "salt-pepper:amount=0.03")
    result = denoise(noisy, "repair", "salt-pepper:amount=0.03")
    assert_array_equal(result[(clean == 255) & (noisy == 255)], 255)


@pytest.mark.parametrize("effort", ["fast", "balanced", "best"])
def test_bm3d_draws_no_lines_when_contrast_dwarfs_the_noise(effort):
    clean = np.full((140, 256), 10_000, "f4")
    clean[:40] = 0
    result = denoise(degrade(clean, "gaussian:sigma=1"), f"bm3d:effort={effort}", 1)
    assert np.abs(result - clean)[60:].max() < 1
