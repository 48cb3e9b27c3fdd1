"""Train the network that reads the noise. Run it again to resume."""

import argparse
import signal
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from denoise_cli.common.samples import Array
from denoise_cli.images.atomic import replacing
from denoise_cli.noise.estimating import network
from denoise_cli.noise.estimating.blocks import SIDE, block_corners, cut
from denoise_cli.noise.estimating.features import describe
from denoise_cli.noise.estimating.impulses import without_impulses
from training import noises
from training.corpus.examples import Corpus
from training.estimate_examples import example
from training.estimate_losses import losses_of, true_ratios
from training.examples import Examples
from training.kept import KEPT, Kept
from training.labels import block_labels, spectrum_labels
from training.optimise import Trainer, fast_type


@dataclass(frozen=True)
class Config:
    shards: int = 120
    shard_size: int = 1000
    steps: int = 138_000
    steady_share: float = 0.2
    """Of the steps, after which the learning rate falls linearly to 0."""
    batch: int = 32
    rates: tuple[float, float] = (0.005, 0.0012)
    """Muon's, for the hidden layers, and Adam's."""
    validate_every: int = 4000


BLOCKS, BLOCKS_IN_A_STEP = 96, 56
WIDTH, HIDDEN, POOLED = 96, 128, 48
OUTPUTS = {"each", "whole", "bounds"}


def labelled(rng: np.random.Generator, made: noises.Example) -> dict[str, Array] | None:
    made, size = noises.damaged(rng, made), len(made.clean)
    corners = block_corners(made.noisy, None, BLOCKS)
    if len(corners) < 8:
        return None
    windows, rates = cut(made.noisy, corners), np.array(made.rates)
    if rates.any() and rng.random() < 0.45:  # as the second reading sees it
        windows, rates = without_impulses(windows, *rates * rng.uniform(0.85, 1.15)), 0 * rates
    elif rng.random() < 0.02:
        windows[rng.random(windows.shape) < rng.uniform(0, 0.2)] = np.nan
    places = (corners + (SIDE - 1) / 2) / (size - 1)
    features = describe(windows, places)
    variance, level = block_labels(made, corners)
    each = {
        "table": features.table,
        "places": places,
        "variance": (variance - features.scales[:, None]) * np.ones(3),
        "slack": np.log1p(made.own_variance / np.exp(variance)) * np.ones(3),
        "shift": np.clip((level - features.levels) / np.exp(variance / 2), -2, 2) * np.ones(3),
    }
    spectrum, direction = spectrum_labels(made)
    if made.direction_varies:
        # The streaks' direction matters most where they are loudest: in the body, not the air.
        even = np.full_like(made.variance, made.variance.mean())
        direction = spectrum_labels(replace(made, variance=even))[1]
    whole = {"spectrum": spectrum.ravel(), "direction": direction, "rates": rates}
    repeated = {name: values[np.arange(BLOCKS) % len(corners)] for name, values in each.items()}
    return {name: values.astype(np.float16) for name, values in (repeated | whole).items()}


def shard(photographs: Path, scratch: Path, number: int, size: int) -> Path:
    """Labelled examples, drawn once. Shard 0 is for validation, and has sources of its own."""
    if not (path := scratch / f"estimate-{number}.npz").exists():
        rng, rows = np.random.default_rng([1, number]), []
        examples = Examples(photographs, held_out=number == 0)
        corpus = Corpus(scratch / "corpus", held_out=number == 0)
        while len(rows) < size:
            row = labelled(rng, example(rng, examples, corpus))
            rows += [row] if row and all(np.isfinite(each).all() for each in row.values()) else []
        with replacing(path) as file:
            np.savez(file, **{name: np.stack([row[name] for row in rows]) for name in rows[0]})
    return path


def new_weights(features: int) -> dict[str, torch.Tensor]:
    shapes = {"enter": (features, WIDTH), "enter.in": (features, HIDDEN), "each": (WIDTH, 9)}
    shapes |= {
        "enter.out": (HIDDEN, WIDTH),
        "whole.attention": (WIDTH, WIDTH),
        "whole": (WIDTH, 68),
    }
    shapes |= {"whole.value": (WIDTH, WIDTH), "whole.in": (WIDTH, 256), "whole.out": (256, WIDTH)}
    for number in range(network.ROUNDS):
        shapes |= {f"{number}.{name}": (WIDTH, POOLED) for name in ("attention", "value")}
        shapes |= {f"{number}.{name}": (POOLED, HIDDEN) for name in ("all", "level", "place")}
        shapes |= {f"{number}.own": (WIDTH, HIDDEN), f"{number}.out": (HIDDEN, WIDTH)}
    shapes |= {"bounds.in": (WIDTH, HIDDEN), "bounds": (HIDDEN, 30 * len(network.CHANCES))}
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        size = 0.02 if name in OUTPUTS else 0.5
        weights[name] = torch.randn(inputs, outputs) * size / inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(outputs)
    return {name: values.requires_grad_() for name, values in weights.items()}


def _predicted(
    weights: dict[str, torch.Tensor],
    data: dict[str, Array],
    chosen: Array,
    blocks: slice = slice(None),
    is_quick: bool = False,
) -> tuple[network.Prediction, dict[str, torch.Tensor]]:
    taken = {name: each[chosen, blocks if each.ndim == 3 else ...] for name, each in data.items()}
    batch = {name: torch.from_numpy(values).float() for name, values in taken.items()}
    groups = network.memberships(batch["table"].numpy(), batch["places"].numpy())
    with torch.autocast("cpu", torch.bfloat16, enabled=is_quick):
        predicted = network.forward(weights, batch["table"], torch.from_numpy(groups), torch.exp)
    return network.Prediction(*(part.float() for part in predicted)), batch


def coverage(weights: dict[str, torch.Tensor], data: dict[str, Array]) -> list[float]:
    """How often the true amplitude lies below each bound, where the label is exact."""
    exact = np.flatnonzero(data["slack"].max(axis=(1, 2)) < 0.1)
    predicted, batch = _predicted(weights, data, exact)
    bounds = network.BOUND_SCALE * predicted.bounds.unflatten(1, (len(network.CHANCES), -1)).sinh()
    is_below = true_ratios(predicted, batch)[0][:, None] < bounds
    return [round(share, 3) for share in is_below.float().mean(dim=(0, 2)).tolist()]


def train(config: Config, photographs: Path, scratch: Path, folder: Path = KEPT) -> Kept:
    """It resumes exactly from `scratch`, or else from the weights in `folder`."""
    held_out, *shards = (
        dict(np.load(shard(photographs, scratch, number, config.shard_size)))
        for number in range(config.shards + 1)
    )
    data = {name: np.concatenate([each.pop(name) for each in shards]) for name in held_out}
    torch.manual_seed(0)
    weights, kept = new_weights(data["table"].shape[-1]), Kept("estimate", config, folder)
    for name, values in np.load(kept.weights_path).items() if kept.log else ():
        weights[name].data.copy_(torch.from_numpy(values))
    hidden = {name for name, each in weights.items() if each.ndim == 2} - OUTPUTS
    schedule = config.steps, scratch / "estimate.pt", config.steady_share, kept.step
    trainer, stopped = Trainer(weights, hidden, config.rates, *schedule), threading.Event()
    kept.forget_after(trainer.step)
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    while trainer.step < config.steps and not stopped.is_set():
        rng = np.random.default_rng([2, trainer.step])
        # The last tenth runs in float32, as the product does.
        is_late = trainer.step >= 0.9 * config.steps
        is_quick = fast_type(torch.device("cpu")) == torch.bfloat16 and not is_late
        chosen = rng.integers(len(data["table"]), size=config.batch)
        # Any run of the blocks is evenly spread. The last tenth has them all, to be calibrated.
        first = rng.integers(BLOCKS - BLOCKS_IN_A_STEP + 1)
        blocks = slice(None) if is_late else slice(first, first + BLOCKS_IN_A_STEP)
        trainer.descend(
            sum(losses_of(*_predicted(weights, data, chosen, blocks, is_quick)).values())
        )
        trainer.advance()
        is_last = stopped.is_set() or trainer.step == config.steps
        if is_last or trainer.step % config.validate_every == 0:
            with torch.no_grad():
                losses = losses_of(*_predicted(weights, held_out, np.arange(config.shard_size)))
                print(f"below the bounds at {network.CHANCES}: {coverage(weights, held_out)}")
            scores = {name: round(-float(loss), 4) for name, loss in losses.items()}
            kept.add(trainer.step, scores, weights)
            trainer.save()
    return kept


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the public images, with photographs in training/")
    parser.add_argument("scratch", type=Path, help="for examples and the optimiser's state")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    train(Config(), arguments.data / "training", arguments.scratch)
