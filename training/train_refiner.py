"""Train a network of `learned`, after the one that reads the noise. Run it again to resume."""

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
from training.noises import Example, drawn, resampled
from training.optimise import Trainer, fast_type
from training.refiner import Refiner
from training.scenes import log_uniform, photograph


@dataclass(frozen=True)
class Course:
    steps: int
    plain_share: float
    """Of examples that are photographs with white noise, which teach the most about pictures."""
    favour: dict[str, float]
    parent: str | None = None
    """The network whose weights it starts from."""


_WHITE = {"correlated": 0.03, "camera": 0, "none": 0.05, "additive": 0.5, "photons": 1.3}
_CORRELATED = {"additive": 0.01, "growing": 0, "none": 0.01, "magnitude": 0, "photons": 0.3}
COURSES = {
    "grey-white": Course(20_000, 0.85, _WHITE | {"photograph": 0.5}),
    "colour-white": Course(15_000, 0.85, _WHITE | {"photograph": 3, "leaves": 3}, "grey-white"),
    "grey-correlated": Course(10_000, 0, _CORRELATED | {"camera": 0.4, "phantom": 2}, "grey-white"),
    "colour-correlated": Course(
        16_000,
        0,
        _CORRELATED | {"photograph": 6, "leaves": 2, "text": 2, "camera": 4, "speckle": 0.05},
        "colour-white",
    ),
}
RESAMPLED_SHARE = 0.06
FROZEN_FROM = 0.75
"""The share of the run after which the norms keep their statistics, as they will in use."""
BATCH, PATCH = 8, 80
EXAMPLE_SIZE = 176
STEPS_PER_EXAMPLE = 6
KEPT_EXAMPLES = 2500
"""Each step draws from the latest examples, since making one costs about as much as a step."""
FIRST_EXAMPLES = 200
RATES = (0.005, 0.0001)
LEAST_ERROR = 0.1
"""In the noise's variance. Without it, empty scenes would take nearly all of the gradient."""
OTHERS_WEIGHT = 0.5
"""Beside plain examples, whose gradients are several times smaller."""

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


def plain_example(
    rng: np.random.Generator, examples: Examples, colour: bool
) -> tuple[Example, NoiseModel]:
    scene = photograph(rng, EXAMPLE_SIZE, examples.pictures, zoom=rng.choice([1, 1, 0.75, 1.3]))
    clean = np.atleast_3d(scene)
    clean = np.broadcast_to(clean, (*clean.shape[:2], 3))
    clean = clean if colour else clean @ LUMA
    sigma = log_uniform(rng, 10, 55)
    told_sigma = sigma * float(np.exp(rng.normal(0, 0.015)))
    return drawn(rng, clean, f"gaussian:sigma={sigma}"), NoiseModel(told_sigma**2)


def lesson(examples: Examples, name: str, number: int, workers: Workers) -> Lesson:
    course, colour = COURSES[name], name.startswith("colour")
    rng, model = np.random.default_rng([3, list(COURSES).index(name), number]), NoiseModel()
    if is_plain := rng.random() < course.plain_share:
        made, model = plain_example(rng, examples, colour)
    while any(band.is_silent for band in model.bands or [model]):
        made = examples.draw(rng, EXAMPLE_SIZE, course.favour, colour=colour)[1]
        if name.endswith("correlated") and rng.random() < RESAMPLED_SHARE:
            made = resampled(rng, made)
        # A few of the other kind keep the networks alike where one takes over from the other.
        suits = made.white == name.endswith("white") or rng.random() < 0.15
        if suits and (made.noisy.shape[2] == 3) == colour:
            model = told(rng, made.noisy)
    noisy, clean = (np.moveaxis(a, -1, 0).astype("f4", order="C") for a in (made.noisy, made.clean))
    scene = Scene(model, Levels(float(noisy.min()), float(noisy.max())), workers)
    draft = Draft.of(noisy, scene, "balanced" if rng.random() < 0.05 else "fast")
    (planes,), sd = draft.inputs((slice(None), slice(None)))
    wanted = np.tensordot(draft.matrix, (clean - draft.pilot) / sd, 1).clip(-8, 8)
    weights = np.mean(np.square(sd / np.median(sd)), axis=0, keepdims=True).clip(0.2, 5)
    weights /= (
        (1 if is_plain else 1 / OTHERS_WEIGHT)
        * len(wanted)
        * (np.mean(weights * wanted**2) + LEAST_ERROR * weights.mean())
    )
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


def train(data: Path, folder: Path, name: str, steps: int, first: int = FIRST_EXAMPLES) -> Refiner:
    torch.manual_seed(0)
    refiner = Refiner().to(memory_format=torch.channels_last)
    if parent := COURSES[name].parent:
        refiner.load_state_dict(torch.load(folder / f"{parent}.pt")["parameters"])
    parameters = refiner.state_dict(keep_vars=True)
    hidden = {key for key, each in parameters.items() if each.ndim == 4} - {"last.weight"}
    trainer = Trainer(parameters, hidden, RATES, steps, folder / f"{name}.pt")
    examples, workers, lessons, recent = Examples(data, reuse=1), Workers(1), {}, []
    while trainer.step < steps:
        newest = first + trainer.step // STEPS_PER_EXAMPLE
        lessons = {
            number: lessons.get(number) or lesson(examples, name, number, workers)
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
            export(refiner, folder / f"{name}.onnx")
    return refiner


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of clean photographs")
    parser.add_argument("folder", type=Path, help="for checkpoints and the weights")
    parser.add_argument("network", choices=COURSES)
    parser.add_argument("--steps", type=int)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    steps = arguments.steps or COURSES[arguments.network].steps
    train(arguments.data, arguments.folder, arguments.network, steps)
