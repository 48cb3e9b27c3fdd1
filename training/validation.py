"""The fixed pictures on which the U-Net is scored as it trains. It never learns from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch

from denoise_cli import degrade, estimate_noise, read_image
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.parts.jpeg_inputs import jpeg_inputs
from denoise_cli.filters.parts.unet_inputs import Inputs
from denoise_cli.images.quantisation import Quantisation
from denoise_cli.noise import NoiseModel
from denoise_cli.pipeline.guard import guard_whole
from training.examples import Examples
from training.inputs import Picture
from training.jpeg_samples import coded
from training.optimise import autocast
from training.real_sets import REFERENCED, psnr
from training.samples import float_planes, mixed_example, plain_example, steep_example
from training.scenes import photograph
from training.unet import UNet

_SEED = 2026
_GRID = 16
"""Sides are padded to a multiple of this, since the network halves the picture."""
_LEAST_ERROR = 4.0
"""In squared levels."""


@dataclass(frozen=True)
class Pair:
    """Arrays are (height, width, channels)."""

    group: str
    noisy: Array
    clean: Array
    model: NoiseModel | Quantisation
    score: Callable[[Array, Array], float]


def _relative_psnr(result: Array, clean: Array) -> float:
    """Above 255, an error counts relative to its level.

    Otherwise a few bright stars swing their picture by decibels, and so choose the checkpoint.
    """
    return float(-10 * np.log10(np.mean(((result - clean) / np.maximum(clean, 255)) ** 2)))


def simulated_pairs(photographs: Path, channels: int, count: int) -> Iterator[Pair]:
    examples = Examples(photographs, reuse=1, held_out=True)
    for draw, group in (
        (plain_example, "Gaussian"),
        (mixed_example, "mixed"),
        (steep_example, "steep"),
    ):
        for number in range(count):
            made, model = draw(np.random.default_rng([_SEED, number]), examples, channels == 3)
            yield Pair(group, made.noisy, made.clean, model, _relative_psnr)


def jpeg_pairs(photographs: Path, count: int) -> Iterator[Pair]:
    pictures = Examples(photographs, held_out=True).pictures
    for number in range(count):
        clean = np.atleast_3d(photograph(np.random.default_rng([_SEED, number]), 192, pictures, 1))
        for quality in (10, 30, 60, 90):
            decoded, coding = coded(clean, Quantisation.standard(quality))
            yield Pair(f"gain at {quality}", decoded, clean, coding, partial(_gain, decoded))


def _gain(decoded: Array, result: Array, clean: Array) -> float:
    """With a floor under the errors, or one flat crop would swing the mean by decibels."""
    before, after = (np.mean(np.square(each - clean)) + _LEAST_ERROR for each in (decoded, result))
    return float(10 * np.log10(before / after))


def public_pairs(data: Path, channels: int) -> Iterator[Pair]:
    """Real noise under the product's own estimate, and the Berkeley crops at sigma 25."""

    def pictures(folder: str) -> list[Array]:
        paths = sorted((data / folder).glob("*"))
        every = (np.atleast_3d(read_image(path).colour) for path in paths)
        return [each for each in every if each.shape[2] == channels]

    for seed, clean in enumerate(pictures("tuning")):
        noisy = degrade(clean.astype(np.float32), "gaussian:sigma=25", seed)
        yield Pair("tuning", noisy, clean, NoiseModel(25**2), psnr)
    for folder, score in REFERENCED.items():
        for noisy, clean in zip(
            *(pictures(f"{folder}/{p}") for p in ("noisy", "clean")), strict=True
        ):
            if not (model := estimate_noise(noisy).without_defects()).is_silent:
                yield Pair(folder, noisy, clean, model, score)


@torch.no_grad()
def _predicted(network: UNet, inputs: Inputs) -> Array:
    device = network.last.weight.device
    fed = (torch.from_numpy(each[None]).to(device) for each in vars(inputs).values())
    with autocast(device):
        return network(*fed)[0].cpu().numpy()


def deblocked(network: UNet, decoded: Array, coding: Quantisation) -> Array:
    """`decoded` holds whole blocks."""
    error = _predicted(network, jpeg_inputs(float_planes(decoded), coding)) * coding.typical_error
    return decoded - np.moveaxis(error, 0, -1)


def denoised(network: UNet, noisy: Array, model: NoiseModel, pilot: str | None = None) -> Array:
    height, width = noisy.shape[:2]
    padded = np.pad(noisy, ((0, -height % _GRID), (0, -width % _GRID), (0, 0)), "symmetric")
    picture = Picture.of(float_planes(padded), model, pilot)
    noise = _predicted(network, picture.inputs)
    return np.moveaxis(picture.without(noise), 0, -1)[:height, :width]


def guarded(result: Array, pair: Pair) -> Array:
    """As `auto` leaves it. Without the guard, one very bright star would decide a group's mean."""
    noisy, planes = float_planes(pair.noisy), float_planes(result)
    with Workers(1) as alone:
        guard_whole(noisy, planes, Context(pair.model, Levels(0, 1), alone).spanning(noisy))
    return np.moveaxis(planes, 0, -1)


def scores_of(network: UNet, pairs: list[Pair], pilot: str | None) -> dict[str, float]:
    """The mean PSNR of each group in dB."""
    groups: dict[str, list[float]] = {}
    for pair in pairs:
        if isinstance(pair.model, Quantisation):
            result = deblocked(network, pair.noisy, pair.model)
        else:
            result = guarded(denoised(network, pair.noisy, pair.model, pilot), pair)
        groups.setdefault(pair.group, []).append(pair.score(result, pair.clean))
    return {group: round(float(np.mean(scores)), 3) for group, scores in groups.items()}
