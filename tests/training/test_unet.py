"""The U-Net's inputs, and that its training resumes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scenes import SAMPLES, sample

from denoise_cli import NoiseModel, degrade
from denoise_cli.filters.parts.unet_inputs import turned
from denoise_cli.images.quantisation import Quantisation

torch = pytest.importorskip("torch")

from training.configs import CONFIGS, Config  # noqa: E402
from training.examples import Examples  # noqa: E402
from training.inputs import Picture  # noqa: E402
from training.optimise import Trainer  # noqa: E402
from training.pool import RIM, Pool, Samples, patches  # noqa: E402
from training.samples import SIZE  # noqa: E402
from training.train_unet import Run  # noqa: E402
from training.unet_loss import LARGEST_GRADIENT, clipped_loss, loss_of  # noqa: E402
from training.validation import deblocked, denoised, simulated_pairs  # noqa: E402
from training.winograd import convolve  # noqa: E402

TINY = Config(
    channels=3, steps=4, steady_share=1, widths=(8, 8), depths=(1, 1),
    batch=2, patch=32, validate_every=2, lot=1, steps_per_lot=2, pool=2,
)  # fmt: skip


def test_stabilised_photon_noise_has_an_sd_of_one_and_its_removal_gives_the_clean_picture():
    clean = np.broadcast_to(np.linspace(40, 400, 128, dtype="f4"), (1, 128, 128))
    noisy = degrade(clean[0], "poisson:gain=2")[None]
    picture = Picture.of(noisy, NoiseModel(linear=2))
    noise = picture.noise_given(clean)
    for part in np.split(noise, 4, axis=2):
        assert part.std() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(picture.without(noise), clean, atol=0.01)


def test_the_inputs_do_not_depend_on_the_pictures_units():
    noisy = degrade(sample("camera")[:64, :64].astype("f4"), "gaussian:sigma=10")[None]
    small, large = (
        Picture.of(noisy, NoiseModel(100)),
        Picture.of(noisy * 50 + 900, NoiseModel(500**2)),
    )
    np.testing.assert_allclose(small.inputs.bands, large.inputs.bands, atol=1e-3)
    np.testing.assert_allclose(small.inputs.context, large.inputs.context, atol=1e-3)


def test_training_resumes_exactly_from_scratch_files_and_else_from_the_best(tmp_path, monkeypatch):
    examples, pairs = Examples(SAMPLES, reuse=1), list(simulated_pairs(SAMPLES, 3, 1))

    def run(scratch, kept):
        for folder in (scratch, kept):
            (tmp_path / folder).mkdir(exist_ok=True)
        return Run("tiny", TINY, tmp_path / scratch, tmp_path / kept)

    whole, save = run("whole", "whole"), Trainer.save
    whole.train(examples, pairs)

    def save_and_stop(trainer):
        save(trainer)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "save", save_and_stop)
        run("scratch", "kept").train(examples, pairs)
    elsewhere, resumed = run("empty", "kept"), run("scratch", "kept")
    assert elsewhere.trainer.step == resumed.trainer.step == 2
    for name, values in resumed.average.state_dict().items():
        assert torch.equal(elsewhere.network.state_dict()[name], values.half().float()), name

    resumed.train(examples, pairs)
    for name, values in resumed.average.state_dict().items():
        assert torch.equal(values, whole.average.state_dict()[name]), name
    assert json.loads((tmp_path / "kept/tiny.json").read_text())["log"] == whole.kept.log


def test_a_complete_run_makes_no_samples(tmp_path, monkeypatch):
    run = Run("colour", CONFIGS["colour"], tmp_path)
    monkeypatch.setattr("training.train_unet.Pool", lambda *_: pytest.fail("filled its pool"))
    run.train(Examples(SAMPLES), [])
    assert run.trainer.step == CONFIGS["colour"].steps


def test_the_loss_is_least_at_the_mean_of_photon_noise_in_the_pictures_own_levels():
    # Where the clean level is unsure, squared error after the transform would predict too dark.
    clean = np.random.default_rng(0).choice([4.0, 36.0], (1, 64, 64)).astype("f4")
    noisy = np.full_like(clean, 16)
    noisy[0, 0, :2] = 1, 50
    picture = Picture.of(noisy, NoiseModel(linear=4))
    noise, context = (
        torch.from_numpy(e[None]) for e in (picture.noise_given(clean), picture.inputs.context)
    )
    guesses = np.linspace(-1, 1, 101)
    losses = [loss_of(0 * noise + each, noise, 0 * noise + 1, context) for each in guesses]
    best = picture.without(np.full_like(clean, guesses[np.argmin(losses)]))
    assert np.median(best) == pytest.approx(clean.mean(), abs=1)


@pytest.mark.parametrize("name", CONFIGS)
def test_the_kept_weights_fit_their_config_and_denoise(name, tmp_path):
    clean = np.dstack([sample("camera")[64:160, 64:160]] * CONFIGS[name].channels).astype("f4")
    network = Run(name, CONFIGS[name], tmp_path).average
    if CONFIGS[name].deblocks:
        noisy = degrade(clean, "jpeg:quality=10")
        result = deblocked(network, noisy, Quantisation.standard(10))
        assert np.std(result - clean) < 0.9 * np.std(noisy - clean)
    else:
        noisy = degrade(clean, "gaussian:sigma=25")
        result = denoised(network, noisy, NoiseModel(25**2), CONFIGS[name].pilot)
        assert np.std(result - clean) < 25 / 2


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_other_processes_make_the_same_samples():
    samples = Samples(replace(TINY, deblocks=True), Examples(SAMPLES, reuse=1), [0])
    here, there = Pool(samples, 0, helpers=0), Pool(samples, 2, helpers=1)
    assert not torch.equal(here.held["noise"], there.held["noise"])
    here.renew()
    torch.testing.assert_close(here.held, there.held, rtol=0, atol=0)


@pytest.mark.parametrize("turn", range(8))
def test_a_patch_is_a_turned_crop_whose_rim_counts_only_at_the_pictures_edge(turn):
    examples, side = Examples(SAMPLES, reuse=1), 32
    held = Pool(Samples(TINY, examples, [0]), 0, 0).held
    held["spectrum"] = torch.randn(held["spectrum"].shape)
    whole = {name: each[1].numpy() for name, each in held.items()}
    last = (SIZE - side) // 2
    for top, left in (0, 5), (7, last):
        crop = np.s_[:, 2 * top : 2 * top + side, 2 * left : 2 * left + side]
        inside = np.zeros((side, side))
        inside[RIM if top else 0 : -RIM, RIM : None if left == last else -RIM] = 1
        expected = {
            "bands": turned(whole["bands"][crop], turn),
            "noise": turned(whole["noise"][crop], turn),
            "weights": turned(whole["weights"][crop] * inside, turn),
            "context": turned(whole["context"][:, top:, left:][:, :16, :16], turn),
            "spectrum": whole["spectrum"][turn // 4],
        }
        batch = patches(held, torch.tensor([[1], [turn], [top], [left]]), side)
        for name, values in expected.items():
            np.testing.assert_array_equal(batch[name][0], values, name)


def test_each_patchs_gradient_is_clipped_by_its_size_in_the_last_layer(monkeypatch):
    monkeypatch.setattr("training.optimise.fast_type", lambda _: torch.float32)
    torch.manual_seed(0)
    pool, network = (
        Pool(Samples(TINY, Examples(SAMPLES, reuse=1), [0]), 0, 0),
        TINY.network().eval(),
    )
    batch, weights = patches(pool.held, pool.places(), 32), [*network.parameters()]
    batch["bands"][1] *= 10
    predicted = network(batch["bands"], batch["context"], batch["spectrum"])
    losses = loss_of(predicted, batch["noise"], batch["weights"], batch["context"])
    sizes = [
        torch.autograd.grad(e, network.last.weight, retain_graph=True)[0].norm() for e in losses
    ]
    shares = (LARGEST_GRADIENT / torch.stack(sizes)).clip(max=1)
    assert shares[1] < 0.5
    torch.testing.assert_close(
        torch.autograd.grad(clipped_loss(network, batch), weights),
        torch.autograd.grad((shares * losses).mean(), weights),
    )


def test_a_run_with_a_deadline_takes_the_steps_that_fit(tmp_path, monkeypatch):
    run = Run("tiny", replace(TINY, steps=1000, validate_every=1000), tmp_path, tmp_path)
    monkeypatch.setattr("training.train_unet.PACED_EVERY", 2)
    monkeypatch.setattr("training.train_unet.monotonic", lambda: 3 * run.trainer.step)
    run.train(Examples(SAMPLES, reuse=1), list(simulated_pairs(SAMPLES, 3, 1)), deadline=21)
    stored = json.loads((tmp_path / "tiny.json").read_text())
    assert stored["config"]["steps"] == stored["log"][-1]["step"] == 7


@pytest.mark.parametrize("size", [(8, 12), (7, 5)])
def test_winograds_convolution_and_its_gradients_equal_pytorchs(size):
    torch.manual_seed(0)
    given = torch.randn(2, 8, *size, requires_grad=True), torch.randn(5, 8, 3, 3).requires_grad_()
    ours, theirs = convolve(*given), torch.nn.functional.conv2d(*given, padding=1)
    gradient = torch.randn_like(theirs)
    results = [(each, *torch.autograd.grad(each, given, gradient)) for each in (ours, theirs)]
    torch.testing.assert_close(*results, atol=2e-4, rtol=0)
