"""The default draws nothing of its own beside strong edges and stars, and keeps small colours."""

import numpy as np
import pytest
from scenes import rms, sample, white_noise
from scipy import ndimage
from shortfalls import short_of_it

from denoise_cli import degrade, denoise

FAST = "auto:effort=fast"
EFFORTS = pytest.mark.parametrize("text", ["auto", FAST])
Y, X = np.mgrid[:192, :192]
PLACES = [(row, column) for row in (31, 95, 160) for column in (34, 97, 157)]


@EFFORTS
@pytest.mark.parametrize("height", [40, 300])
def test_no_rim_of_noise_stays_beside_a_strong_edge(text, height):
    disc = np.hypot(Y - 96, X - 96) < 55
    clean = (1000 + 10 * height * disc).astype("f4")
    noisy = degrade(clean, "gaussian:sigma=10")
    rim = ndimage.binary_dilation(disc, iterations=2) & ~ndimage.binary_erosion(disc, iterations=2)
    assert rms((denoise(noisy, text) - clean)[rim]) < 0.5 * 10


@EFFORTS
def test_no_frame_appears_around_bright_stars(text):
    light = sum(
        height * np.exp(-((Y - row) ** 2 + (X - column) ** 2) / (2 * 1.7**2))
        for height, (row, column) in zip(np.geomspace(3e3, 3e4, 9), PLACES, strict=True)
    )
    clean = (1000 + light).astype("f4")
    error = denoise(degrade(clean, "gaussian:sigma=10"), text) - clean
    beyond = ndimage.distance_transform_edt(light < 1)
    assert rms(error[(beyond > 0) & (beyond <= 6)]) < 0.15 * 10
    assert rms(error[(beyond > 6) & (beyond <= 24)]) < 0.1 * 10


@pytest.mark.parametrize(
    ("text", "grey_grain"),
    [("auto", 0), ("auto", 6), (FAST, 0), short_of_it(FAST, 6, reason="56% of the error stays")],
)
def test_small_spots_keep_their_colour(text, grey_grain):
    spots = sum(np.hypot(Y - row, X - column) < 2.5 for row, column in PLACES) > 0
    ground = sample("chelsea")[:192, :192].mean(axis=2, keepdims=True) * [0.7, 0.8, 0.45]
    tint = np.array([60, -20, -10])
    clean = ground + spots[..., None] * tint
    noisy = degrade(clean, "blurred:sigma=10,across=1") + grey_grain * white_noise(192, 192, 1)
    noisy = noisy.round().clip(0, 255).astype("u1")
    result = denoise(noisy, text)
    assert ((result - ground)[spots] @ tint).mean() > 0.6 * tint @ tint
    assert rms(result - clean) < 0.55 * rms(noisy - clean)


@pytest.mark.parametrize("text", ["learned", "learned:effort=fast"])
def test_a_code_of_single_pixels_gains_no_contrast(text):
    clean = np.random.default_rng(0).choice([0, 255], (96, 96)).astype("f4")
    noisy = degrade(clean, "gaussian:sigma=15")
    assert denoise(noisy, text, 15).std() < 1.005 * noisy.std()


@pytest.mark.parametrize(
    ("text", "channels"),
    [("auto", 1), ("auto", 3), short_of_it(FAST, 1, reason="16% of the streaks stay"), (FAST, 3)],
)
def test_noise_that_was_smoothed_by_a_cross_leaves_no_streaks(text, channels):
    clean = np.dstack([100 + 30 * np.sin(X / 40) * np.cos(Y / 31)] * channels)
    cross = ndimage.generate_binary_structure(2, 1)[..., None] / np.sqrt(5)
    noise = ndimage.correlate(np.random.default_rng(0).normal(0, 12, clean.shape), cross)
    result = np.atleast_3d(denoise((clean + noise).astype("f4").squeeze(), text))
    assert rms(ndimage.laplace(result[..., 0])) < 0.1 * rms(ndimage.laplace(noise[..., 0]))
