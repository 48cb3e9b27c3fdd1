"""A few steps of the estimate's training, and the product's networks against PyTorch's."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import SAMPLES, sample

from denoise_cli.filters.learned import Learned
from denoise_cli.filters.parts.onnx_runtime import open_session
from denoise_cli.filters.parts.unet import CHANNELS_AT_ONCE, INPUT_STEP, REACH
from denoise_cli.filters.parts.unet_inputs import SPECTRUM
from denoise_cli.kernels.cells import ZERO
from denoise_cli.noise.estimating import network

torch = pytest.importorskip("torch")
pytest.importorskip("onnx")

from training import export, noises, train_estimate  # noqa: E402
from training.configs import CONFIGS  # noqa: E402
from training.corpus.manifest import listed  # noqa: E402
from training.estimate_losses import losses_of  # noqa: E402
from training.examples import Examples  # noqa: E402
from training.kept import Kept  # noqa: E402
from training.quantise import quantised  # noqa: E402
from training.unet import UNet  # noqa: E402


def test_an_extended_run_goes_on_from_its_best_and_old_scores_compete_no_longer(tmp_path):
    def run(steps, scores):
        kept = Kept("net", train_estimate.Config(steps=steps), tmp_path)
        for step, score in scores.items():
            kept.add(step, {"gain": score}, {"step": torch.tensor(step)})
        assert np.load(kept.weights_path)["step"] == kept.step
        return kept.step

    assert run(100, {90: 9, 100: 8}) == 90
    assert run(120, {}) == run(500, {}) == 90
    assert run(120, {110: 2}) == 110
    assert run(120, {120: 1}) == 110


def test_the_estimate_learns_resumes_and_reads_in_numpy_as_in_pytorch(tmp_path):
    for is_held_out in (False, True):
        picture = next(p for p in listed() if (p.is_held_out, p.noise) == (is_held_out, "faint"))
        picture.crop_in(tmp_path / "corpus").parent.mkdir(parents=True)
        np.save(picture.crop_in(tmp_path / "corpus"), sample("chelsea"))
    config = train_estimate.Config(shards=1, shard_size=16, steps=10, steady_share=1, batch=8)
    first = train_estimate.train(config, SAMPLES, tmp_path, tmp_path).log
    (tmp_path / "estimate.pt").unlink()
    kept = train_estimate.train(replace(config, steps=60), SAMPLES, tmp_path, tmp_path)
    assert kept.log[:1] == first and kept.log[1]["mean"] > first[0]["mean"]

    weights = {name: values.astype("f4") for name, values in np.load(kept.weights_path).items()}
    data = np.load(train_estimate.shard(SAMPLES, tmp_path, 0, 16))
    table = data["table"].astype("f4")
    groups = network.memberships(table, data["places"].astype("f4"))
    tensors = {name: torch.from_numpy(values) for name, values in weights.items()}
    theirs = network.forward(tensors, *map(torch.from_numpy, (table, groups)), torch.exp)
    for pair in zip(network.forward(weights, table, groups), theirs, strict=True):
        np.testing.assert_allclose(*pair, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_coded_examples_label_is_the_noise_on_flat_ground_and_not_the_codings_error(seed):
    def coded(clean, text):
        rng = np.random.default_rng(seed)
        return noises.coded(np.random.default_rng(seed), noises.drawn(rng, clean, text))

    picture = sample("camera")[:128, :128, None].astype("f4")
    assert coded(picture, "none").variance.max() == 0
    flat = coded(np.full_like(picture, 128), "gaussian:sigma=15").noisy
    assert coded(picture, "gaussian:sigma=15").variance == pytest.approx(flat.var(), rel=0.05)


def test_a_reading_costs_nothing_more_while_a_pictures_own_noise_could_explain_it():
    def loss(log_variance, slack):
        sizes = {
            "variance": (4, 3),
            "variance_uncertainty": (4, 3),
            "shift": (4, 3),
            "bounds": (120,),
        }
        sizes |= {"spectrum": (30,), "spectrum_uncertainty": (30,), "direction": (4,)}
        zeros = {key: torch.zeros(1, *sizes.get(key, (2,))) for key in network.Prediction._fields}
        predicted = network.Prediction(**zeros | {"variance": zeros["variance"] + log_variance})
        return float(losses_of(predicted, zeros | {"slack": zeros["variance"] + slack})["variance"])

    assert loss(0, 2) == loss(1.5, 2) < min(loss(-0.5, 2), loss(2.5, 2))
    assert loss(0, 0) < loss(1.5, 0)


def in_8_bits(model, planes, spectra):
    """The model's terms for the first sample, with channels first."""
    cells = (planes[:1] / INPUT_STEP + ZERO).round().clip(0, 255).permute(0, 2, 3, 1).byte().numpy()
    cells = np.pad(cells, [(0, 0)] * 3 + [(0, -cells.shape[3] % CHANNELS_AT_ONCE)])
    (found,) = open_session(model).run(None, {"cells": cells, "spectrum": spectra[:1].numpy()})
    return found.transpose(0, 3, 1, 2)


def test_the_export_in_8_bits_is_near_the_network():
    network = export.kept_network("grey").eval()
    planes, spectra = export.calibration_samples(Examples(SAMPLES), CONFIGS["grey"], 4)
    expected = network.terms(planes[:1], spectra[:1]).detach().numpy()
    found = in_8_bits(quantised(network, planes, spectra), planes, spectra)
    assert 0 < (found - expected).std() < 0.1 * expected.std()


@pytest.mark.parametrize("channels", [1, 3])
def test_the_export_takes_sizes_and_spectra_other_than_its_samples(channels):
    torch.manual_seed(0)
    network = UNet(channels, (8, 12, 16), (1, 1, 1)).eval()
    network.last.bias.data[:] = 0
    width = network.down[0].in_channels
    planes, spectra = torch.randn(1, width, 12, 20), torch.randn(1, SPECTRUM)
    expected = network.terms(planes, spectra).detach().numpy()
    model = quantised(network, torch.randn(128, width, 8, 8), torch.randn(128, SPECTRUM))
    found = in_8_bits(model, planes, spectra)
    assert found.shape == expected.shape
    assert (found - expected).std() < 0.05 * expected.std()


@pytest.mark.parametrize("name", CONFIGS)
def test_tiles_overlap_by_the_receptive_field(name):
    torch.manual_seed(0)
    network, edge = CONFIGS[name].network().eval(), 40
    planes = torch.randn(1, network.down[0].in_channels, 48, 16).requires_grad_()
    network.terms(planes, torch.zeros(1, SPECTRUM))[:, :, edge:].sum().backward()
    first_row = int(planes.grad.abs().sum((0, 1, 3)).nonzero().min())
    assert REACH - 8 < 2 * (edge - first_row) <= REACH < Learned.overlap
