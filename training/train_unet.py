"""Train the denoising U-Net. Run it again to resume; `training/README.md` gives the recipe."""

import argparse
import copy
import signal
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from denoise_cli.filters.parts.unet_inputs import Inputs, turned
from training.examples import Examples
from training.kept import KEPT, Kept
from training.optimise import Trainer, autocast
from training.samples import SIZE, Sample, draw_sample
from training.unet import UNet
from training.validation import Pair, public_pairs, scores_of, simulated_pairs


@dataclass(frozen=True)
class Config:
    channels: int
    steps: int = 100_000
    steady_share: float = 0.3
    """Of the steps, after which the learning rate falls linearly to 0."""
    pilot_shares: tuple[float, float, float] = (0.3, 0.62, 0.08)
    """Of samples with no pilot, the fast one and the best one."""
    widths: tuple[int, ...] = (48, 80, 128)
    depths: tuple[int, ...] = (1, 2, 1)
    rates: tuple[float, float] = (0.004, 0.0005)
    """Muon's, for the hidden convolutions, and Adam's."""
    batch: int = 8
    patch: int = 96
    validate_every: int = 4000
    validation_size: int = 40
    """Simulated pictures in each of two groups."""
    steps_per_sample: int = 2
    """A new sample costs about a tenth of a step."""
    pool: int = 600
    """Each step cuts its patches from the latest so many samples."""
    average_steps: int = 1000
    """What is scored and kept is the weights' exponential mean over about this many steps."""


CONFIGS = {"grey": Config(channels=1), "colour": Config(channels=3)}
RIM = 2
"""In pixels: the border of a patch that is left out of the loss."""
LEAST_ERROR = 0.015
"""In the noise's variance. Without it, empty scenes would take most of the gradient."""
LARGEST_GRADIENT = 0.3
"""The norm, in the last layer, to which a patch's gradient is clipped: about white noise's median.
Unclipped, 4% of the patches give half of the gradient's variance, and white noise under a tenth."""


def batch_of(rng: np.random.Generator, samples: list[Sample], config: Config) -> list[torch.Tensor]:
    """Random patches, flipped and transposed at random: the fields of `Sample`, stacked."""
    rows, half = [], config.patch // 2
    for _ in range(config.batch):
        sample, turn = samples[rng.integers(len(samples))], int(rng.integers(8))
        # Some patches are pushed against the picture's edge, so that edges are learnt too.
        room = SIZE // 2 - half
        top, left = rng.integers(-room // 3, room + room // 3 + 1, size=2).clip(0, room)
        context = sample.context[:, top : top + half, left : left + half]
        crop = np.s_[:, 2 * top : 2 * (top + half), 2 * left : 2 * (left + half)]
        # An edge that is only the patch's would teach the wrong way to treat the picture's.
        inside = np.zeros((config.patch, config.patch), np.float16)
        down, across = (
            slice(RIM if at > 0 else 0, -RIM if at < room else None) for at in (top, left)
        )
        inside[down, across] = 1
        noise = turned(sample.noise[crop], turn)
        weights = turned(sample.weights[crop] * inside, turn)
        inputs = Inputs(sample.bands[crop], context, sample.spectrum).turned(turn)
        rows.append((inputs.bands, inputs.context, inputs.spectrum, noise, weights))
    return [torch.from_numpy(np.stack(each)).float() for each in zip(*rows, strict=True)]


def loss_of(
    predicted: torch.Tensor, noise: torch.Tensor, weights: torch.Tensor, context: torch.Tensor
) -> torch.Tensor:
    """Each patch's RMS error, which gives easy and hard ones a like gradient.

    Squared error after a stabilising transform would darken photon noise and speckle. With the
    sd's slope k and error e, `exp(k e) - 1 - k e` is least at the mean in the picture's own levels.
    The first three terms of its series are used.
    """
    error, channels = predicted - noise, noise.shape[1]
    slope = torch.nn.functional.interpolate(context[:, [2 * channels]], scale_factor=2.0) / 2
    bend = slope * error
    squares = weights * error * error * (1 + bend / 3 + bend * bend / 12)
    return (squares.mean((1, 2, 3)) / weights.mean((1, 2, 3)) + LEAST_ERROR).sqrt()


def clipped_loss(network: UNet, batch: list[torch.Tensor]) -> torch.Tensor:
    """The mean loss, with each patch weighted down until its gradient is within the limit.

    The last layer's gradient costs little, and its norm follows that of the whole network.
    """
    bands, context, spectrum, noise, weights = batch
    seen = []
    with network.last.register_forward_hook(lambda _, given, out: seen.extend([*given, out])):
        with autocast():
            predicted = network(bands, context, spectrum)
        losses, (state, terms) = loss_of(predicted, noise, weights, context), seen
    (errors,) = torch.autograd.grad(losses.sum(), terms, retain_graph=True)
    gradients = errors.flatten(2).float() @ state.detach().flatten(2).mT.float()
    return (losses * (LARGEST_GRADIENT / gradients.norm(dim=(1, 2))).clip(max=1)).mean()


class Run:
    """One config's training. It resumes exactly from `scratch`, or else from the best in `kept`."""

    def __init__(self, name: str, config: Config, scratch: Path, kept: Path = KEPT) -> None:
        self.config, self.seed = config, list(name.encode())
        self.kept = Kept(name, config, kept)
        self.is_stopped = False
        torch.manual_seed(0)
        self.network = UNet(config.channels, config.widths, config.depths)
        self.network.to(memory_format=torch.channels_last)
        if self.kept.log:
            load_weights(self.network, self.kept.weights_path)
        self.average = copy.deepcopy(self.network).requires_grad_(False).eval()
        weights = self.network.state_dict(keep_vars=True)
        hidden = {key for key, each in weights.items() if each.ndim == 4} - {"last.weight"}
        averaged = {f"average.{key}": each for key, each in self.average.state_dict().items()}
        self.trainer = Trainer(
            weights | averaged,
            hidden,
            config.rates,
            config.steps,
            scratch / f"{name}.pt",
            config.steady_share,
            first_step=self.kept.step,
        )
        self.kept.forget_after(self.trainer.step)

    def train(self, examples: Examples, pairs: list[Pair]) -> None:
        config, trainer, pool = self.config, self.trainer, {}
        while trainer.step < config.steps and not self.is_stopped:
            oldest = trainer.step // config.steps_per_sample
            pool = {
                number: pool.get(number)
                or draw_sample(
                    self._rng(0, number), examples, config.channels == 3, config.pilot_shares
                )
                for number in range(oldest, oldest + config.pool)
            }
            batch = batch_of(self._rng(1, trainer.step), list(pool.values()), config)
            torch.manual_seed(trainer.step)
            trainer.descend(clipped_loss(self.network, batch))
            self._update_average()
            is_last = self.is_stopped or trainer.step == config.steps
            if is_last or trainer.step % config.validate_every == 0:
                self._validate(pairs)
                trainer.save()

    def stop(self, *_: object) -> None:
        """Score and save after this step, and then end."""
        self.is_stopped = True

    def _rng(self, purpose: int, number: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, purpose, number])

    def _update_average(self) -> None:
        # Early weights are far from the rest, so at first the mean forgets sooner.
        share = max(1 / self.config.average_steps, min(20 / self.trainer.step, 1))
        pairs = zip(
            self.average.state_dict().values(), self.network.state_dict().values(), strict=True
        )
        for mean, latest in pairs:
            mean.lerp_(latest, share)

    def _validate(self, pairs: list[Pair]) -> None:
        scores = scores_of(self.average, pairs)
        sizes = Counter(pair.group for pair in pairs)
        self.kept.add(self.trainer.step, scores, self.average.state_dict(), sizes)


def load_weights(network: UNet, path: Path) -> None:
    network.load_state_dict({key: torch.from_numpy(each) for key, each in np.load(path).items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the public images, with photographs in training/")
    parser.add_argument("scratch", type=Path, help="for the optimiser's state")
    parser.add_argument("run", choices=CONFIGS)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    config, photographs = CONFIGS[arguments.run], arguments.data / "training"
    pairs = [*simulated_pairs(photographs, config.channels, config.validation_size)]
    pairs += public_pairs(arguments.data, config.channels)
    run = Run(arguments.run, config, arguments.scratch)
    signal.signal(signal.SIGTERM, run.stop)
    run.train(Examples(photographs, reuse=1), pairs)


if __name__ == "__main__":
    main()
