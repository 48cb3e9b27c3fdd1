"""A few steps of the estimate's training, and the product's networks against PyTorch's."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import SAMPLES

from denoise_cli.filters.learned import Learned
from denoise_cli.filters.parts.unet_inputs import SPECTRUM
from denoise_cli.noise.estimating import network
from denoise_cli.onnx_runtime import open_session

torch = pytest.importorskip("torch")
pytest.importorskip("onnx")

from training import export, train_estimate  # noqa: E402
from training.examples import Examples  # noqa: E402


def test_the_estimate_learns_resumes_and_reads_in_numpy_as_in_pytorch(tmp_path):
    config = train_estimate.Config(shards=1, shard_size=16, steps=10, steady_share=1, batch=8)
    first = train_estimate.train(config, SAMPLES, tmp_path, tmp_path).log
    (tmp_path / "estimate.pt").unlink()
    kept = train_estimate.train(replace(config, steps=60), SAMPLES, tmp_path, tmp_path)
    assert kept.log[:1] == first and kept.log[1]["mean"] > first[0]["mean"]

    weights = {name: values.astype("f4") for name, values in np.load(kept.weights_path).items()}
    data = train_estimate.shard(SAMPLES, tmp_path, 0, 16)
    table = data["table"].astype("f4")
    groups = network.memberships(table, data["places"].astype("f4"))
    tensors = {name: torch.from_numpy(values) for name, values in weights.items()}
    theirs = network.forward(tensors, *map(torch.from_numpy, (table, groups)), torch.exp)
    for pair in zip(network.forward(weights, table, groups), theirs, strict=True):
        np.testing.assert_allclose(*pair, atol=1e-4)


def trunk_of(name):
    return export.Trunk(export.kept_network(name))


def test_the_export_in_8_bits_is_near_the_network(tmp_path):
    trunk, feeds = trunk_of("grey"), list(export.calibration_feeds(Examples(SAMPLES), False, 4))
    expected = trunk(*map(torch.from_numpy, feeds[0].values())).detach().numpy()
    export.export(trunk, feeds, tmp_path / "a.onnx")
    (found,) = open_session((tmp_path / "a.onnx").read_bytes()).run(None, feeds[0])
    assert 0 < (found - expected).std() < 0.1 * expected.std()


@pytest.mark.parametrize("name", ["grey", "colour"])
def test_tiles_overlap_by_the_part_of_the_receptive_field_that_matters(name):
    trunk, middle, reach = trunk_of(name), 48, Learned.overlap // 2
    torch.manual_seed(0)
    planes = torch.randn(2, trunk.network.down[0].weight.shape[1], 96, 96).mul(0.5).requires_grad_()
    trunk(planes, torch.zeros(2, SPECTRUM))[:, :4, middle, middle].sum().backward()
    influence = planes.grad.square().sum((0, 1, 2))
    assert influence[: middle - reach].sum() < 1e-3 * influence.sum()
