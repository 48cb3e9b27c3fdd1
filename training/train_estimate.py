"""Train the network that reads the noise. Run it again to resume."""

import argparse
import signal
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

from denoise_cli.images.atomic import replacing
from denoise_cli.noise.estimating import network
from denoise_cli.noise.estimating.blocks import SIDE, block_corners, cut
from denoise_cli.noise.estimating.features import describe
from denoise_cli.noise.estimating.impulses import without_impulses
from denoise_cli.samples import Array
from training import noises
from training.examples import Examples
from training.kept import KEPT, Kept
from training.labels import block_labels, spectrum_labels
from training.optimise import Trainer, fast_type
from training.scenes import all_texture, blobs, crowded, grainy, log_uniform, texture


@dataclass(frozen=True)
class Config:
    shards: int = 100
    shard_size: int = 1000
    steps: int = 18_000
    steady_share: float = 0.2
    """Of the steps, after which the learning rate falls linearly to 0."""
    batch: int = 32
    rates: tuple[float, float] = (0.006, 0.0015)
    """Muon's, for the hidden layers, and Adam's."""
    validate_every: int = 1000


SHARES = {"usual": 0.36, "hard": 0.25, "ambiguous": 0.14, "resampled": 0.04, "one site": 0.03}
SHARES |= {"camera": 0.05, "few photons": 0.04, "grainy": 0.07, "blobs": 0.02}
HARD = {"texture": 3, "text": 2, "spots": 2.5, "stars": 1.5, "correlated": 1.4, "none": 1.3}
"""Factors that favour what is most easily taken for noise."""
MOSAIC = {"photograph": 4, "photons": 6, "correlated": 0, "camera": 0, "speckle": 0.1}
RESAMPLED = {"land": 10, "plain": 2, "phantom": 2, "speckle": 2, "correlated": 0.2, "camera": 0.2}
BLOCKS = 96
SIZES = (32, 48, 64, 96, 128, 128, 160, 192, 256, 256)
WIDTH, HIDDEN, POOLED = 96, 128, 48
LEAST_UNCERTAINTY = 0.02
"""Keeps the easiest examples from taking all of the gradient."""


def ambiguous(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Detail with no smooth part, which resembles noise; and tomograms, which resemble that."""
    if (chance := rng.random()) > 0.5:
        clean = np.atleast_3d((crowded if chance > 0.7 else texture)(rng, size))
        kinds = [noises.additive, noises.correlated, noises.photons]
        return rng.choice(kinds, p=[0.3, 0.4, 0.3] if chance > 0.7 else [0.7, 0.2, 0.1])(rng, clean)
    if chance < 0.13:
        body = np.atleast_3d(examples.scene(rng, rng.choice(["phantom", "photograph"]), size))
        body = ndimage.gaussian_filter(body.mean(axis=2, keepdims=True), (0.8, 0.8, 0))
        return noises.tomographic(rng, body)
    clean = np.atleast_3d(np.rot90(all_texture(rng, size, examples.pictures), rng.integers(4)))
    clean = clean.mean(axis=2, keepdims=True) if rng.random() < 0.75 else clean
    clean = 128 + (clean - 128) * rng.uniform(0.4, 1)
    noise = rng.choice([noises.none, noises.additive, noises.correlated], p=[0.65, 0.2, 0.15])
    return noises.stored(rng, noise(rng, clean), compress=False)


def few_photons(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Most pixels get none, and show only the detector's offset and read noise."""
    scene = examples.scene(rng, rng.choice(["photograph", "specimen", "cells"]), size)
    scene = np.atleast_3d(scene).mean(axis=2, keepdims=True) / 255
    light = rng.uniform(60, 200) * scene ** rng.uniform(1, 4) * (scene > rng.uniform(-0.3, 0.4))
    made, offset = noises.photons(rng, light, rng.uniform(5, 50)), rng.uniform(0, 12)
    lifted = replace(made, clean=made.clean + offset, noisy=made.noisy + offset)
    return noises.stored(rng, lifted, compress=False)


def faint_on_grainy(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Only the smooth parts show the noise alone."""
    scene = np.atleast_3d(examples.scene(rng, "photograph", size))
    clean = grainy(rng, scene.mean(axis=2, keepdims=True) if rng.random() < 0.7 else scene)
    sigma = log_uniform(rng, 1.5, 18)
    texts = ["none", f"gaussian:sigma={sigma}", f"poisson:gain={sigma**2 / 120}"]
    texts.append(f"blurred:sigma={sigma},across={rng.uniform(0.5, 1.5)}")
    made = noises.drawn(rng, clean, rng.choice(texts, p=[0.15, 0.55, 0.1, 0.2]))
    return noises.stored(rng, made, compress=False) if rng.random() < 0.5 else made


def example(rng: np.random.Generator, examples: Examples) -> noises.Example:
    size, kind = int(rng.choice(SIZES)), rng.choice(list(SHARES), p=list(SHARES.values()))
    if kind == "ambiguous":
        return ambiguous(rng, examples, size)
    if kind == "camera":
        return examples.with_noise(rng, size, "camera", colour=True)
    if kind == "few photons":
        return few_photons(rng, examples, size)
    if kind == "grainy":
        return faint_on_grainy(rng, examples, size)
    if kind == "blobs":
        noise = rng.choice([noises.photons, noises.additive, noises.correlated], p=[0.7, 0.2, 0.1])
        return noise(rng, np.atleast_3d(blobs(rng, size)))
    if kind == "one site":
        made = examples.draw(rng, min(2 * size, 256), MOSAIC, colour=False)[1]
        return noises.decimated(made) if made.white else made
    if kind == "resampled":
        return noises.resampled(rng, examples.draw(rng, size, RESAMPLED)[1])
    is_hard = kind == "hard"
    return examples.draw(rng, size, HARD if is_hard else {}, odd=is_hard and rng.random() < 0.3)[1]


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
    features = describe(windows)
    variance, level = block_labels(made, corners)
    each = {
        "table": features.table,
        "places": (corners + (SIDE - 1) / 2) / (size - 1),
        "variance": (variance - features.scales[:, None]) * np.ones(3),
        "shift": np.clip((level - features.levels) / np.exp(variance / 2), -2, 2) * np.ones(3),
    }
    spectrum, direction = spectrum_labels(made)
    whole = {"spectrum": spectrum.ravel(), "direction": direction, "rates": rates}
    repeated = {name: values[np.arange(BLOCKS) % len(corners)] for name, values in each.items()}
    return {name: values.astype(np.float16) for name, values in (repeated | whole).items()}


def shard(photographs: Path, scratch: Path, number: int, size: int) -> dict[str, Array]:
    """Labelled examples, drawn once. Shard 0 is for validation, and has photographs of its own."""
    if not (path := scratch / f"estimate-{number}.npz").exists():
        rng, rows = np.random.default_rng([1, number]), []
        examples = Examples(photographs, held_out=number == 0)
        while len(rows) < size:
            row = labelled(rng, example(rng, examples))
            rows += [row] if row and all(np.isfinite(each).all() for each in row.values()) else []
        with replacing(path) as file:
            np.savez(file, **{name: np.stack([row[name] for row in rows]) for name in rows[0]})
    return dict(np.load(path))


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
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        size = 0.02 if name in ("each", "whole") else 0.5
        weights[name] = torch.randn(inputs, outputs) * size / inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(outputs)
    return {name: values.requires_grad_() for name, values in weights.items()}


LOSSES = ("variance", "amplitude", "spectrum", "direction", "shift", "rates", "odds")


def _laplace_loss(error: torch.Tensor, log_uncertainty: torch.Tensor) -> torch.Tensor:
    """Laplace's negative log likelihood, weighted toward hard cases (Seitzer et al. 2022)."""
    uncertainty = log_uncertainty.clamp(max=3).exp() + LEAST_UNCERTAINTY
    return (error.abs() / uncertainty + uncertainty.log()) * uncertainty.detach() ** 0.5


def loss_of(
    predicted: network.Prediction, truth: dict[str, torch.Tensor]
) -> tuple[torch.Tensor, ...]:
    error = predicted.variance - truth["variance"]
    # The filter needs the product of level and spectrum, so their errors may cancel.
    amplitude_error = predicted.spectrum - truth["spectrum"] + error.mean(dim=(1, 2))[:, None] / 2
    present = truth["rates"] > 0
    rate_error = (predicted.rates - truth["rates"].clamp(min=1e-4).log() - 3).abs() * present
    return (
        _laplace_loss(error, predicted.variance_uncertainty).mean(),
        _laplace_loss(2 * amplitude_error, predicted.spectrum_uncertainty).mean(),
        (predicted.spectrum - truth["spectrum"]).abs().mean(),
        2 * (predicted.direction - truth["direction"]).abs().mean(),
        (predicted.shift - truth["shift"]).abs().mean(),
        3 * rate_error.mean(),
        3 * torch.nn.functional.binary_cross_entropy_with_logits(predicted.odds, present.float()),
    )


def losses_on(
    weights: dict[str, torch.Tensor], data: dict[str, Array], chosen: Array, is_quick: bool = False
) -> tuple[torch.Tensor, ...]:
    batch = {name: torch.from_numpy(values[chosen]).float() for name, values in data.items()}
    groups = network.memberships(batch["table"].numpy(), batch["places"].numpy())
    with torch.autocast("cpu", torch.bfloat16, enabled=is_quick):
        predicted = network.forward(weights, batch["table"], torch.from_numpy(groups), torch.exp)
    return loss_of(network.Prediction(*(part.float() for part in predicted)), batch)


def train(config: Config, photographs: Path, scratch: Path, folder: Path = KEPT) -> Kept:
    """It resumes exactly from `scratch`, or else from the weights in `folder`."""
    held_out, *shards = (
        shard(photographs, scratch, number, config.shard_size)
        for number in range(config.shards + 1)
    )
    data = {name: np.concatenate([each.pop(name) for each in shards]) for name in held_out}
    torch.manual_seed(0)
    weights, kept = new_weights(data["table"].shape[-1]), Kept("estimate", config, folder)
    for name, values in np.load(kept.weights_path).items() if kept.log else ():
        weights[name].data.copy_(torch.from_numpy(values))
    hidden = {name for name, each in weights.items() if each.ndim == 2} - {"each", "whole"}
    schedule = config.steps, scratch / "estimate.pt", config.steady_share, kept.step
    trainer, stopped = Trainer(weights, hidden, config.rates, *schedule), threading.Event()
    kept.forget_after(trainer.step)
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    while trainer.step < config.steps and not stopped.is_set():
        rng = np.random.default_rng([2, trainer.step])
        # The last tenth runs in float32, as the product does.
        is_quick = fast_type() == torch.bfloat16 and trainer.step < 0.9 * config.steps
        chosen = rng.integers(len(data["table"]), size=config.batch)
        trainer.descend(sum(losses_on(weights, data, chosen, is_quick)))
        is_last = stopped.is_set() or trainer.step == config.steps
        if is_last or trainer.step % config.validate_every == 0:
            with torch.no_grad():
                losses = losses_on(weights, held_out, np.arange(config.shard_size))
            scores = {
                name: round(-float(loss), 4) for name, loss in zip(LOSSES, losses, strict=True)
            }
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
