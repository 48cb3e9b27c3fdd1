"""What holds for `learned` beyond what holds for every filter."""

from importlib import resources

import numpy as np
import pytest
from scenes import sample

from denoise_cli import degrade, denoise
from denoise_cli.pipeline import tile_chain


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("noise", ["gaussian:sigma=20", "blurred:sigma=20,across=0.8"])
def test_pure_noise_comes_out_flat(noise, channels):
    result = denoise(degrade(np.full((128, 128, channels), 100, "f4"), noise), "learned", noise)
    assert result.std() < 0.15 * 20
    assert np.abs(np.diff(result, axis=0)).mean() < 0.025 * 20


def test_tiles_leave_no_seam(monkeypatch):
    noisy = degrade(sample()[:152].astype("f4"), "gaussian:sigma=25")
    whole = denoise(noisy, "learned", 25)
    monkeypatch.setattr(tile_chain, "_LARGEST_SIDE", 96)
    assert 0 < np.abs(denoise(noisy, "learned", 25) - whole).max() < 0.05 * 25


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


@pytest.mark.parametrize("name", ["grey", "colour"])
def test_the_shipped_weights_give_their_examples_result(name):
    example = np.load(resources.files("denoise_cli") / f"weights/{name}-example.npz")
    sigma = float(example["sigma"])
    result = denoise(example["noisy"].astype("f4"), "learned", sigma)
    assert np.std(result - example["result"]) < 0.06 * sigma
