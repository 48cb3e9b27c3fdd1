"""Train the denoising U-Net. Run it again to resume; `training/README.md` gives the recipe."""

import argparse
import copy
import signal
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch.utils.data import DataLoader

from denoise_cli.common.workers import available_cores
from denoise_cli.filters.parts.unet_inputs import Inputs, turned
from training.configs import CONFIGS, Config
from training.corpus.examples import Corpus
from training.examples import Examples
from training.kept import KEPT, Kept
from training.optimise import DEVICE, Trainer, autocast
from training.samples import SIZE, Sample
from training.unet import UNet
from training.validation import Pair, jpeg_pairs, public_pairs, scores_of, simulated_pairs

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
        if config.deblocks:  # The product puts the network's coarsest cells on the blocks.
            top, left = top // 4 * 4, left // 4 * 4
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
    return [torch.from_numpy(np.stack(each)).to(DEVICE).float() for each in zip(*rows, strict=True)]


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
        with autocast(bands.device):
            predicted = network(bands, context, spectrum)
        losses, (state, terms) = loss_of(predicted, noise, weights, context), seen
    (errors,) = torch.autograd.grad(losses.sum(), terms, retain_graph=True)
    gradients = errors.flatten(2).float() @ state.detach().flatten(2).mT.float()
    return (losses * (LARGEST_GRADIENT / gradients.norm(dim=(1, 2))).clip(max=1)).mean()


@dataclass(frozen=True)
class Samples:
    """Each depends on its number alone, so any process can make it."""

    config: Config
    examples: Examples
    seed: list[int]

    def __getitem__(self, number: int) -> Sample:
        return self.config.sample(np.random.default_rng([*self.seed, 0, number]), self.examples)

    def pools(self, first_step: int, helpers: int) -> Iterator[list[Sample]]:
        """The samples that each step cuts its patches from. `helpers` processes make them ahead."""
        config, oldest = self.config, first_step // self.config.steps_per_sample
        numbers = range(oldest, config.steps + config.pool)
        made = iter(DataLoader(self, batch_size=None, sampler=numbers, num_workers=helpers))
        pool = deque(islice(made, config.pool), config.pool)
        for step in range(first_step + 1, config.steps + 1):
            yield list(pool)
            if step % config.steps_per_sample == 0:
                pool.append(next(made))


class Run:
    """One config's training. It resumes exactly from `scratch`, or else from the best in `kept`."""

    def __init__(self, name: str, config: Config, scratch: Path, kept: Path = KEPT) -> None:
        self.config, self.seed = config, list(name.encode())
        self.kept = Kept(name, config, kept)
        self.is_stopped = False
        torch.manual_seed(0)
        self.network = config.network()
        self.network.to(DEVICE, memory_format=torch.channels_last)
        if self.kept.log:
            load_weights(self.network, self.kept.weights_path)
        elif config.starts_from:
            load_weights(self.network, kept / f"{config.starts_from}.npz")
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

    def train(self, examples: Examples, pairs: list[Pair], helpers: int = 0) -> None:
        config, trainer = self.config, self.trainer
        for pool in Samples(config, examples, self.seed).pools(trainer.step, helpers):
            batch = batch_of(np.random.default_rng([*self.seed, 1, trainer.step]), pool, config)
            torch.manual_seed(trainer.step)
            trainer.descend(clipped_loss(self.network, batch))
            self._update_average()
            is_last = self.is_stopped or trainer.step == config.steps
            if is_last or trainer.step % config.validate_every == 0:
                self._validate(pairs)
                trainer.save()
            if is_last:
                return

    def stop(self, *_: object) -> None:
        """Score and save after this step, and then end."""
        self.is_stopped = True

    def _update_average(self) -> None:
        # Early weights are far from the rest, so at first the mean forgets sooner.
        share = max(1 / self.config.average_steps, min(20 / self.trainer.step, 1))
        pairs = zip(
            self.average.state_dict().values(), self.network.state_dict().values(), strict=True
        )
        for mean, latest in pairs:
            mean.lerp_(latest, share)

    def _validate(self, pairs: list[Pair]) -> None:
        scores = scores_of(self.average, pairs, self.config.pilot)
        sizes = Counter(pair.group for pair in pairs)
        self.kept.add(self.trainer.step, scores, self.average.state_dict(), sizes)


def load_weights(network: UNet, path: Path) -> None:
    network.load_state_dict({key: torch.from_numpy(each) for key, each in np.load(path).items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the public images, with photographs in training/")
    parser.add_argument("scratch", type=Path, help="for the optimiser's state, with any corpus/")
    parser.add_argument("run", choices=CONFIGS)
    parser.add_argument(
        "--helpers",
        type=int,
        default=available_cores() - 1 if DEVICE.type == "cuda" else 0,
        help="processes that make examples; by default none on a CPU, and a core each beside a GPU",
    )
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    config, photographs = CONFIGS[arguments.run], arguments.data / "training"
    if config.deblocks:
        pairs = [*jpeg_pairs(photographs, config.validation_size // 2)]
    else:
        pairs = [*simulated_pairs(photographs, config.channels, config.validation_size)]
        pairs += public_pairs(arguments.data, config.channels)
    run = Run(arguments.run, config, arguments.scratch)
    signal.signal(signal.SIGTERM, run.stop)
    corpus = Corpus(folder) if (folder := arguments.scratch / "corpus").exists() else None
    run.train(Examples(photographs, reuse=1, corpus=corpus), pairs, arguments.helpers)


if __name__ == "__main__":
    main()
