"""Train the network that reads the noise. Run it again to resume."""

import argparse
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

from denoise_cli.noise.estimating import network
from denoise_cli.noise.estimating.blocks import SIDE, block_corners, cut
from denoise_cli.noise.estimating.features import describe
from denoise_cli.noise.estimating.impulses import without_impulses
from denoise_cli.samples import Array
from training import noises
from training.examples import Examples
from training.labels import block_labels, spectrum_labels
from training.optimise import Trainer, fast_type
from training.scenes import all_texture

COURSES = {"first": (range(72), 14_000), "second": (range(72, 124), 5000)}
"""Shards and steps. The second goes on from the first, and adds resampled pictures."""
AMBIGUOUS_FROM = 104
"""From this shard on come textures with no smooth part, and tomograms, which resemble them."""
SHARD_SIZE, BATCH = 1000, 32
EASY_SHARDS = 24
HARD = {"texture": 3, "text": 2, "spots": 2.5, "stars": 1.5, "correlated": 1.4, "none": 1.3}
"""After the easy shards, every other one favours what is most easily taken for noise."""
MOSAIC = {"photograph": 4, "photons": 6, "correlated": 0, "camera": 0, "speckle": 0.1}
RESAMPLED = {"land": 10, "plain": 2, "phantom": 2, "speckle": 2, "correlated": 0.2, "camera": 0.2}
BLOCKS = 96
SIZES = (32, 48, 64, 96, 128, 128, 160, 192, 256, 256)
WIDTH, HIDDEN, SAID = 96, 128, 48
RATES = (0.01, 0.002)
LEAST_DOUBT = 0.02
"""Keeps the easiest examples from taking all of the gradient."""


def ambiguous(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    if rng.random() < 0.3:
        body = np.atleast_3d(examples.scene(rng, rng.choice(["phantom", "photograph"]), size))
        body = ndimage.gaussian_filter(body.mean(axis=2, keepdims=True), (0.8, 0.8, 0))
        return noises.tomographic(rng, body)
    clean = np.atleast_3d(np.rot90(all_texture(rng, size, examples.pictures), rng.integers(4)))
    clean = clean.mean(axis=2, keepdims=True) if rng.random() < 0.75 else clean
    clean = 128 + (clean - 128) * rng.uniform(0.4, 1)
    noise = rng.choice([noises.none, noises.additive, noises.correlated], p=[0.65, 0.2, 0.15])
    return noises.stored(rng, noise(rng, clean), compress=False)


def example(rng: np.random.Generator, examples: Examples, shard: int) -> noises.Example:
    size, hard = int(rng.choice(SIZES)), shard % 2 == 1 and shard > EASY_SHARDS
    change = rng.random() if shard in COURSES["second"][0] else 1
    if shard >= AMBIGUOUS_FROM and change > 0.5:
        return ambiguous(rng, examples, size)
    if change < 0.07:
        made = examples.draw(rng, min(2 * size, 256), MOSAIC, colour=False)[1]
        return noises.decimated(made) if made.white else made
    if change < 0.19:
        return noises.resampled(rng, examples.draw(rng, size, RESAMPLED)[1])
    return examples.draw(rng, size, HARD if hard else {}, odd=hard and rng.random() < 0.3)[1]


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


def write_shards(data: Path, folder: Path, numbers: range, size: int) -> None:
    for number in numbers:
        if (path := folder / f"estimate-{number}.npz").exists():
            continue
        rng, examples, rows = np.random.default_rng([1, number]), Examples(data), []
        while len(rows) < size:
            row = labelled(rng, example(rng, examples, number))
            rows += [row] if row and all(np.isfinite(each).all() for each in row.values()) else []
        with path.with_suffix(".partial").open("wb") as file:
            np.savez(file, **{name: np.stack([row[name] for row in rows]) for name in rows[0]})
        path.with_suffix(".partial").replace(path)


def new_weights(features: int) -> dict[str, torch.Tensor]:
    shapes = {"enter": (features, WIDTH), "enter.in": (features, HIDDEN), "each": (WIDTH, 9)}
    shapes |= {"enter.out": (HIDDEN, WIDTH), "whole.trust": (WIDTH, WIDTH), "whole": (WIDTH, 68)}
    shapes |= {"whole.say": (WIDTH, WIDTH), "whole.in": (WIDTH, 256), "whole.out": (256, WIDTH)}
    for turn in range(network.ROUNDS):
        shapes |= {f"{turn}.{name}": (WIDTH, SAID) for name in ("trust", "say")}
        shapes |= {f"{turn}.{name}": (SAID, HIDDEN) for name in ("all", "level", "place")}
        shapes |= {f"{turn}.own": (WIDTH, HIDDEN), f"{turn}.out": (HIDDEN, WIDTH)}
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        size = 0.02 if name in ("each", "whole") else 0.5
        weights[name] = torch.randn(inputs, outputs) * size / inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(outputs)
    return {name: values.requires_grad_() for name, values in weights.items()}


def _surprise(error: torch.Tensor, log_doubt: torch.Tensor) -> torch.Tensor:
    """Laplace's negative log likelihood, weighted toward hard cases (Seitzer et al. 2022)."""
    doubt = log_doubt.clamp(max=3).exp() + LEAST_DOUBT
    return (error.abs() / doubt + doubt.log()) * doubt.detach() ** 0.5


def loss_of(read: network.Reading, truth: dict[str, torch.Tensor]) -> tuple[torch.Tensor, ...]:
    error = read.variance - truth["variance"]
    # The filter needs the product of level and spectrum, so their errors may cancel.
    amplitude_error = read.spectrum - truth["spectrum"] + error.mean(dim=(1, 2))[:, None] / 2
    present = truth["rates"] > 0
    rate_error = (read.rates - truth["rates"].clamp(min=1e-4).log() - 3).abs() * present
    return (
        _surprise(error, read.variance_doubt).mean(),
        _surprise(2 * amplitude_error, read.spectrum_doubt).mean(),
        (read.spectrum - truth["spectrum"]).abs().mean(),
        2 * (read.direction - truth["direction"]).abs().mean(),
        (read.shift - truth["shift"]).abs().mean(),
        3 * rate_error.mean(),
        3 * torch.nn.functional.binary_cross_entropy_with_logits(read.odds, present.float()),
    )


def train(folder: Path, name: str, shards: range, steps: int, start: Path | None = None) -> Path:
    files = [dict(np.load(folder / f"estimate-{number}.npz")) for number in shards]
    data = {name: np.concatenate([file.pop(name) for file in files]) for name in list(files[0])}
    torch.manual_seed(0)
    weights = new_weights(data["table"].shape[-1])
    if start:
        weights = {key: torch.tensor(each).requires_grad_() for key, each in np.load(start).items()}
    hidden = {name for name, each in weights.items() if each.ndim == 2} - {"each", "whole"}
    rates = (RATES[0] / 2, RATES[1] / 2) if start else RATES
    trainer, recent = Trainer(weights, hidden, rates, steps, folder / f"estimate-{name}.pt"), []
    result = folder / f"estimate-{name}.npz"
    while trainer.step < steps:
        chosen = np.random.default_rng([2, trainer.step]).integers(len(data["table"]), size=BATCH)
        batch = {name: torch.from_numpy(values[chosen]).float() for name, values in data.items()}
        groups = network.memberships(batch["table"].numpy(), batch["places"].numpy())
        # The last tenth runs in float32, as the product does.
        quick = fast_type() == torch.bfloat16 and trainer.step < 0.9 * steps
        with torch.autocast("cpu", torch.bfloat16, enabled=quick):
            read = network.forward(weights, batch["table"], torch.from_numpy(groups), torch.exp)
        losses = loss_of(network.Reading(*(part.float() for part in read)), batch)
        trainer.descend(sum(losses))
        recent.append([loss.item() for loss in losses])
        if trainer.step % 1000 == 0 or trainer.step == steps:
            print(trainer.step, np.mean(recent, axis=0).round(3), flush=True)
            recent.clear()
            trainer.save()
            arrays = {name: each.detach().numpy() for name, each in weights.items()}
            np.savez(result, **arrays)
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of clean photographs")
    parser.add_argument("folder", type=Path, help="for examples, checkpoints and the weights")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    trained = None
    for name, (shards, steps) in COURSES.items():
        write_shards(arguments.data, arguments.folder, shards, SHARD_SIZE)
        trained = train(arguments.folder, name, shards, steps, trained)
