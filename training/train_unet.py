"""Train the denoising U-Net. Run it again to resume; `training/README.md` gives the recipe."""

import argparse
import copy
import signal
from collections import Counter
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np
import torch

from denoise_cli.common.workers import available_cores
from training.configs import CONFIGS, ON_A_CPU, Config
from training.corpus.examples import Corpus
from training.examples import Examples
from training.kept import KEPT, Kept
from training.optimise import DEVICE, Replayed, Trainer, fused
from training.pool import Pool, Samples, patches
from training.unet import UNet
from training.unet_loss import clipped_loss
from training.validation import Pair, jpeg_pairs, public_pairs, scores_of, simulated_pairs

PACED_EVERY = 100
"""In steps: how often a run with a deadline works out how many more it has time for."""


class Run:
    """One config's training. It resumes exactly from `scratch`, or else from the best in `kept`."""

    def __init__(self, name: str, config: Config, scratch: Path, kept: Path = KEPT) -> None:
        self.config, self.seed = config, list(name.encode())
        self.kept = Kept(name, config, kept)
        self.is_stopped, self._timed_from = False, None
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

    def train(
        self, examples: Examples, pairs: list[Pair], helpers: int = 0, deadline: float | None = None
    ) -> None:
        """A `deadline`, on `time.monotonic`'s clock, replaces the config's number of steps.

        Samples are then taken as they come, so that neither the cores nor the GPU wait.
        """
        config, trainer, cut = self.config, self.trainer, fused(patches)
        if trainer.step >= trainer.steps:
            return
        pool = Pool(Samples(config, examples, self.seed), trainer.step, helpers)

        def descend() -> None:
            trainer.descend(clipped_loss(self.network, cut(pool.held, pool.places(), config.patch)))

        step = Replayed(descend)
        while True:
            torch.manual_seed(trainer.step)
            step()
            trainer.advance()
            self._update_average()
            if pool.has_new_lot if deadline else trainer.step % config.steps_per_lot == 0:
                pool.renew()
            if deadline and trainer.step % PACED_EVERY == 0:
                self._pace(deadline)
            is_last = self.is_stopped or trainer.step == trainer.steps
            if is_last or trainer.step % config.validate_every == 0:
                self._validate(pairs)
                trainer.save()
            if is_last:
                return

    def _pace(self, deadline: float) -> None:
        """The first steps include compiling, so they are not timed."""
        step, now = self.trainer.step, monotonic()
        self._timed_from = first_step, then = self._timed_from or (step, now)
        if step > first_step:
            left = max(deadline - now, 0) * (step - first_step) / (now - then)
            self.trainer.steps = step + int(left)
            self.kept.config = replace(self.config, steps=self.trainer.steps)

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
    parser.add_argument("--minutes", type=float, help="take as many steps as fit in this time")
    arguments = parser.parse_args()
    deadline = arguments.minutes and monotonic() + 60 * arguments.minutes
    torch.backends.cudnn.benchmark = True
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    config, photographs = CONFIGS[arguments.run], arguments.data / "training"
    config = replace(config, **ON_A_CPU) if DEVICE.type == "cpu" else config
    if config.deblocks:
        pairs = [*jpeg_pairs(photographs, config.validation_size // 2)]
    else:
        pairs = [*simulated_pairs(photographs, config.channels, config.validation_size)]
        pairs += public_pairs(arguments.data, config.channels)
    run = Run(arguments.run, config, arguments.scratch)
    signal.signal(signal.SIGTERM, run.stop)
    corpus = Corpus(folder) if (folder := arguments.scratch / "corpus").exists() else None
    run.train(Examples(photographs, reuse=1, corpus=corpus), pairs, arguments.helpers, deadline)


if __name__ == "__main__":
    main()
