"""What holds for `learned` beyond what holds for every filter."""

from importlib import resources

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import sample

from denoise_cli import NoiseModel, degrade, denoise
from denoise_cli.filters.parts import pilot
from denoise_cli.pipeline import tile_chain

EFFORTS, FAST = ("fast", "balanced", "best"), "learned:effort=fast"
PURE_NOISES = pytest.mark.parametrize("noise", ["gaussian:sigma=20", "blurred:sigma=20,across=0.8"])


def from_pure_noise(noise, channels):
    return denoise(degrade(np.full((128, 128, channels), 100, "f4"), noise), "learned", noise)


@PURE_NOISES
@pytest.mark.parametrize("channels", [1, 3])
def test_pure_noise_comes_out_flat(noise, channels):
    assert from_pure_noise(noise, channels).std() < 0.15 * 20


@PURE_NOISES
@pytest.mark.parametrize("channels", [1, 3])
def test_pure_noise_leaves_no_fine_grain(noise, channels):
    assert np.abs(np.diff(from_pure_noise(noise, channels), axis=0)).mean() < 0.025 * 20


@pytest.mark.parametrize(
    ("name", "text"), [("camera", "learned"), ("chelsea", "learned"), ("camera", FAST)]
)
def test_tiles_give_the_whole_planes_result(name, text, monkeypatch):
    noisy = degrade(sample(name)[:152].astype("f4"), "gaussian:sigma=25")
    whole = denoise(noisy, text, 25)
    monkeypatch.setattr(tile_chain, "_LARGEST_SIDE", 96)
    assert len(tile_chain._spans(noisy.shape[1])) > 2
    assert np.abs(denoise(noisy, text, 25) - whole).max() < 0.05 * 25


@pytest.mark.parametrize("name", ["camera", "chelsea"])
def test_the_pilots_pieces_give_the_whole_planes_result(name, monkeypatch):
    noisy = degrade(np.hstack([sample(name)[:61]] * 2)[:, :455].astype("f4"), "gaussian:sigma=25")
    whole = denoise(noisy, "learned", 25)
    monkeypatch.setattr(pilot, "_LARGEST_PIECE", 160)
    assert len(list(pilot.pieces(noisy.shape[:2], 3))) == 3
    # The least change to a pilot flips roundings inside the network, which gives about 0.06 sd.
    assert np.abs(denoise(noisy, "learned", 25) - whole).max() < 0.1 * 25


def test_the_sky_beside_a_very_bright_star_stays_calm():
    y, x = np.mgrid[-48:48, -48:48]
    clean = (100 + 1e5 * np.exp(-(y * y + x * x) / 4)).astype("f4")
    error = denoise(degrade(clean, "gaussian:sigma=1"), "learned", 1) - clean
    assert np.abs(error).max() < 5
    assert np.abs(error[clean < 100.5]).max() < 3


def test_no_learned_never_loads_the_runtime(cli, tmp_path):
    np.save(tmp_path / "a.npy", degrade(sample()[:64, :64], "gaussian:sigma=15"))
    (tmp_path / "onnxruntime.py").write_text("raise ImportError('loaded')")
    assert "bm3d (balanced)" in cli("run", "a.npy", "--no-learned").stderr
    cli("run", "a.npy", status=1)
    cli("run", "a.npy", "-f", "learned", "--no-learned", status=2)


def example_of(name):
    return np.load(resources.files("denoise_cli") / f"weights/{name}-example.npz")


@pytest.mark.parametrize("name", ["grey", "colour", "small-grey", "small-colour"])
def test_the_shipped_weights_give_their_examples_result(name):
    example = example_of(name)
    sigma = float(example["sigma"])
    result = denoise(example["noisy"].astype("f4"), FAST if "small" in name else "learned", sigma)
    assert np.std(result - example["result"]) < 0.06 * sigma


def test_the_shipped_deblocking_weights_give_their_examples_result():
    example = example_of("jpeg")
    result = denoise(example["noisy"].astype("f4"), "deblock", f"jpeg:quality={example['quality']}")
    assert np.std(result - example["result"]) < 0.2 * np.std(example["noisy"] - example["result"])


def small_colour():
    clean = sample("chelsea")[60:105, 60:113].astype("f4")
    return clean, degrade(clean, "gaussian:sigma=20")


def test_each_effort_gains_on_the_one_before():
    clean = np.tile(sample()[100:107, 120:127], (9, 9)).astype("f4")
    noisy = degrade(clean, "gaussian:sigma=25")
    errors = [np.std(denoise(noisy, f"learned:effort={each}", 25) - clean) for each in EFFORTS]
    assert errors[0] > errors[1] > errors[2]


def test_a_low_strength_gives_back_that_share_of_what_was_removed():
    noisy = small_colour()[1]
    removed = noisy - denoise(noisy, FAST, 20)
    assert_allclose(noisy - denoise(noisy, f"{FAST},strength=0.3", 20), 0.3 * removed, atol=1e-3)
    grey = removed.mean(axis=2, keepdims=True) + 0 * removed
    assert_allclose(noisy - denoise(noisy, f"{FAST},chroma=0", 20), grey, atol=1e-3)
    assert_allclose(denoise(noisy, f"{FAST},strength=2", 10), noisy - removed, atol=1e-3)


def test_a_high_chroma_smooths_colour_and_not_luminance():
    clean = sample("chelsea")[60:124, 60:124].astype("f4")
    plain, strong = (denoise(clean, f"{FAST},chroma={each}", 3) - clean for each in (1, 6))
    assert np.diff(strong, axis=2).std() > 1.3 * np.diff(plain, axis=2).std()
    assert_allclose(strong.mean(axis=2), plain.mean(axis=2), atol=1e-3)


@pytest.mark.parametrize("channels", [2, 5])
def test_other_numbers_of_bands_are_filtered_together(channels):
    clean = small_colour()[0][..., :1] * np.linspace(1, 2, channels, dtype="f4")
    noisy = degrade(clean, "gaussian:sigma=20", channel_axis=-1)
    together = denoise(noisy, FAST, 20, axes="YXC")
    apart = np.dstack([denoise(noisy[..., at], FAST, 20) for at in range(channels)])
    assert np.std(together - clean) < 0.92 * np.std(apart - clean)


def test_grey_stays_grey_and_a_band_with_no_noise_stays_as_it_is():
    clean, noisy = small_colour()
    assert not np.ptp(denoise(noisy[..., [0, 0, 0]], FAST, 20), axis=2).any()
    result = denoise(noisy, FAST, NoiseModel(bands=(NoiseModel(), *[NoiseModel(400)] * 2)))
    assert_array_equal(result[..., 0], noisy[..., 0])
    assert np.std((result - clean)[..., 1:]) < 10
    assert_array_equal(denoise(noisy, FAST, 1e-9), noisy)


@pytest.mark.parametrize("shape", [(40, 43), (43, 40)])
def test_noise_that_varies_with_place_goes_everywhere(shape):
    noise = "model:constant=100,field=1/5/1/5"
    result = denoise(degrade(np.full(shape, 100, "f4"), noise), FAST, noise)
    assert result[:, -10:].std() < 0.15 * 45


def test_best_gives_a_turned_picture_the_turned_result():
    noisy = small_colour()[1][:40, :48, 0]
    differences = [
        np.std(denoise(noisy.T, text, 20).T - denoise(noisy, text, 20))
        for text in ("learned:effort=best", "learned")
    ]
    assert differences[0] < differences[1] / 2


def test_two_equal_channels_do_not_make_a_picture_grey():
    clean, noisy = (each[..., [0, 0, 2]] for each in small_colour())
    assert np.std((denoise(noisy, FAST, 20) - clean)[..., 2]) < 10


def test_speckle_goes_from_a_picture_that_reaches_zero():
    noisy = degrade(np.full((40, 40), 100, "f4"), "speckle:looks=16")
    noisy[0, 0] = 0
    assert denoise(noisy, FAST, "speckle:looks=16")[8:].std() < 5
