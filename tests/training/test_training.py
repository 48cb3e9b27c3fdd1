"""A few steps of each training, and the product's networks against PyTorch's."""

import numpy as np
import pytest
from scenes import SAMPLES

from denoise_cli.filters.parts.refining import FACTS, PLANES
from denoise_cli.noise.estimating import network
from denoise_cli.onnx_runtime import open_session

torch = pytest.importorskip("torch")
pytest.importorskip("onnx")

from training import train_estimate, train_refiner  # noqa: E402
from training.optimise import Trainer  # noqa: E402


def test_the_estimate_learns_and_numpy_reads_as_pytorch_does(tmp_path):
    train_estimate.write_shards(SAMPLES, tmp_path, range(72, 73), 16)
    path = train_estimate.train(tmp_path, "test", range(72, 73), 30)
    weights, data = dict(np.load(path)), np.load(tmp_path / "estimate-72.npz")
    truth = {name: torch.from_numpy(values).float() for name, values in data.items()}
    groups = network.memberships(truth["table"].numpy(), truth["places"].numpy())

    def read(weights):
        return network.forward(weights, truth["table"], torch.from_numpy(groups), torch.exp)

    trained = read({name: torch.from_numpy(values) for name, values in weights.items()})
    untrained = read(train_estimate.new_weights(data["table"].shape[-1]))
    assert (
        sum(train_estimate.loss_of(trained, truth))
        < sum(train_estimate.loss_of(untrained, truth)) - 0.3
    )
    for ours, theirs in zip(
        network.forward(weights, truth["table"].numpy(), groups), trained, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_refiner_resumes_exactly_and_its_export_matches(tmp_path, monkeypatch):
    monkeypatch.setattr(train_refiner, "BATCH", 2)
    monkeypatch.setattr(train_refiner, "RATES", (3, 0.3))  # The warm-up would leave it untrained.

    def train(folder):
        (tmp_path / folder).mkdir(exist_ok=True)
        return train_refiner.train(SAMPLES, tmp_path / folder, "grey-white", 4, first=3)

    whole, descend = train("whole").eval(), Trainer.descend

    def stop_halfway(trainer, loss):
        descend(trainer, loss)
        if trainer.step == 2:
            trainer.save()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "descend", stop_halfway)
        train("resumed")
    for name, values in train("resumed").state_dict().items():
        assert torch.equal(values, whole.state_dict()[name]), name

    planes, facts = torch.randn(1, PLANES, 24, 40), torch.randn(1, FACTS)
    session = open_session((tmp_path / "whole/grey-white.onnx").read_bytes())
    (exported,) = session.run(None, {"planes": planes.numpy(), "facts": facts.numpy()})
    assert exported.std() > 0.05
    np.testing.assert_allclose(exported, whole(planes, facts).detach(), atol=0.02)
