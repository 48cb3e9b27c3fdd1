"""Train the network behind `learned`, after the one that reads the noise. Run it again to resume."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from denoise_cli.filters import Levels, Scene
from denoise_cli.filters.parts.refining import PLANES, Draft, turned, turned_facts
from denoise_cli.noise import NoiseModel, estimate_model
from denoise_cli.samples import Array
from denoise_cli.workers import Workers
from training.examples import LUMA, Examples
from training.export import export
from training.noises import Example, drawn
from training.optimise import Trainer, fast_type
from training.refiner import Refiner
from training.scenes import log_uniform, photograph

STEPS = 42_000
FROZEN_FROM = 0.7
"""The share of the run after which the norms keep their statistics, as they will in use."""
BATCH, PATCH = 8, 80
EXAMPLE_SIZE = 176
STEPS_PER_EXAMPLE = 6
KEPT_EXAMPLES = 2500
"""Each step draws from the latest examples, since making one costs more than a step."""
FIRST_EXAMPLES = 200
RATES = (0.008, 0.001)
FAVOUR = {"photograph": 2, "leaves": 1.5, "additive": 0.5, "camera": 2, "none": 0.1}
PLAIN_SHARE, PLAIN_SHARE_AT_FIRST, FIRST_STAGE = 0.45, 0.85, 600
"""White noise on photographs teaches the most about pictures, so the first examples are mostly that."""
LEAST_ERROR = 0.015
"""In the noise's variance. Without it, empty scenes would take all of the gradient."""

_GREY_PLANES = [0, 3, 6, 9]


@dataclass(frozen=True)
class Lesson:
    planes: Array
    facts: Array
    wanted: Array
    """The correction, in the noise's sd."""
    weights: Array
    """Make the loss the example's squared error, as a share of the pilot's."""


def told(rng: np.random.Generator, noisy: Array) -> NoiseModel:
    """The product's own estimate, so that its errors are learnt; now and then, a worse one."""
    model = estimate_model([noisy]).without_defects()
    return model.louder(float(np.exp(rng.normal(0, rng.choice([0, 0.12], p=[0.8, 0.2])))))


def plain_example(rng: np.random.Generator, examples: Examples) -> tuple[Example, NoiseModel]:
    scene = photograph(rng, EXAMPLE_SIZE, examples.pictures, zoom=rng.choice([1, 1, 0.75, 1.3]))
    clean = np.atleast_3d(scene)
    if clean.shape[2] == 3 and rng.random() < 0.62:
        clean = clean @ LUMA
    sigma = log_uniform(rng, 10, 55)
    told_sigma = sigma * float(np.exp(rng.normal(0, 0.015)))
    return drawn(rng, clean, f"gaussian:sigma={sigma}"), NoiseModel(told_sigma**2)


def lesson(examples: Examples, number: int, workers: Workers) -> Lesson:
    rng = np.random.default_rng([3, number])
    model = NoiseModel()
    if rng.random() < (PLAIN_SHARE if number > FIRST_STAGE else PLAIN_SHARE_AT_FIRST):
        made, model = plain_example(rng, examples)
    while any(band.is_silent for band in model.bands or [model]):
        made = examples.draw(rng, EXAMPLE_SIZE, FAVOUR)[1]
        model = told(rng, made.noisy)
    noisy, clean = (np.moveaxis(a, -1, 0).astype("f4", order="C") for a in (made.noisy, made.clean))
    scene = Scene(model, Levels(float(noisy.min()), float(noisy.max())), workers)
    draft = Draft.of(noisy, scene, "balanced" if rng.random() < 0.05 else "fast")
    (planes,), sd = draft.inputs((slice(None), slice(None)))
    wanted = np.tensordot(draft.matrix, (clean - draft.pilot) / sd, 1).clip(-8, 8)
    weights = np.mean(np.square(sd / np.median(sd)), axis=0, keepdims=True).clip(0.2, 5)
    weights /= len(wanted) * (np.mean(weights * wanted**2) + LEAST_ERROR * weights.mean())
    planes = planes if len(wanted) == 3 else planes[_GREY_PLANES]
    return Lesson(planes.astype("f2"), draft.facts[0], wanted.astype("f2"), weights.astype("f2"))


def batch_of(rng: np.random.Generator, lessons: list[Lesson]) -> list[torch.Tensor]:
    planes = np.zeros((BATCH, PLANES, PATCH, PATCH), np.float16)
    wanted, weights = np.zeros((2, BATCH, 3, PATCH, PATCH), np.float16)
    facts = []
    for index in range(BATCH):
        chosen, turn = lessons[rng.integers(len(lessons))], int(rng.integers(8))
        top, left = rng.integers(-8, EXAMPLE_SIZE - PATCH + 9, size=2).clip(0, EXAMPLE_SIZE - PATCH)
        crop, channels = np.s_[:, top : top + PATCH, left : left + PATCH], len(chosen.wanted)
        planes[index, slice(None) if channels == 3 else _GREY_PLANES] = turned(
            chosen.planes[crop], turn
        )
        wanted[index, :channels] = turned(chosen.wanted[crop], turn)
        weights[index, :channels] = turned(chosen.weights[crop], turn)
        facts.append(turned_facts(chosen.facts, turn))
    return [torch.from_numpy(each).float() for each in (planes, np.stack(facts), wanted, weights)]


def train(data: Path, folder: Path, steps: int, first: int = FIRST_EXAMPLES) -> Refiner:
    torch.manual_seed(0)
    refiner = Refiner().to(memory_format=torch.channels_last)
    parameters = refiner.state_dict(keep_vars=True)
    hidden = {name for name, each in parameters.items() if each.ndim == 4} - {"last.weight"}
    trainer = Trainer(parameters, hidden, RATES, steps, folder / "refiner.pt")
    examples, workers, lessons, recent = Examples(data, reuse=1), Workers(1), {}, []
    while trainer.step < steps:
        newest = first + trainer.step // STEPS_PER_EXAMPLE
        lessons = {
            number: lessons.get(number) or lesson(examples, number, workers)
            for number in range(max(newest - KEPT_EXAMPLES, 0), newest)
        }
        rng = np.random.default_rng([4, trainer.step])
        planes, facts, wanted, weights = batch_of(rng, list(lessons.values()))
        refiner.train(trainer.step < FROZEN_FROM * steps)
        with torch.autocast("cpu", torch.bfloat16, enabled=fast_type() == torch.bfloat16):
            correction = refiner(planes.contiguous(memory_format=torch.channels_last), facts)
        loss = 3 * (weights * (correction - wanted) ** 2).mean()
        trainer.descend(loss)
        recent.append((loss.item(), 3 * (weights * wanted**2).mean().item()))
        if trainer.step % 1000 == 0 or trainer.step == steps:
            ours, pilot = np.mean(recent, axis=0)
            print(trainer.step, f"{10 * np.log10(pilot / ours):.3f} dB over the pilot", flush=True)
            recent.clear()
            trainer.save()
            export(refiner, folder / "refine.onnx")
    return refiner


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of clean photographs")
    parser.add_argument("folder", type=Path, help="for checkpoints and the weights")
    parser.add_argument("--steps", type=int, default=STEPS)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    train(arguments.data, arguments.folder, arguments.steps)
