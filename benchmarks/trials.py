"""Seeded scenes under every noise, with their truth. The yardstick and the tests share them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from common import sample
from scipy import ndimage

from denoise_cli import degrade
from denoise_cli.common.samples import Array
from training import scenes

NOISES = {
    "clean": "none",
    "faint": "gaussian:sigma=3",
    "gaussian": "gaussian:sigma=20",
    "photons": "poisson:gain=4+gaussian:sigma=2",
    "few photons": "poisson:gain=40",
    "speckle": "speckle:looks=4",
    "grain": "blurred:sigma=12,across=1",
    "scan lines": "blurred:sigma=15,across=0.8,down=0",
    "stripes": "gaussian:sigma=8+stripes:columns=10",
    "uneven": "model:constant=1,field=4/49/4/49",
    "impulses": "gaussian:sigma=10+salt-pepper:amount=0.03",
}
SCENES = ("photograph", "colour", "stars", "spots", "cells", "phantom", "text", "texture")
SIZES = (64, 128, 256, 256, 128, 512, 64, 256, 128, 256, 128, 64, 1024)
_SEED = 1985
"""Training draws its scenes from other seeds, and its photographs from another set."""


@dataclass(frozen=True)
class Trial:
    name: str
    noise: str
    clean: Array
    noisy: Array

    @property
    def peak(self) -> float:
        return max(255.0, float(self.clean.max()))

    def psnr(self, result: Array) -> float:
        error = np.mean((result.astype(float) - self.clean) ** 2)
        return float(10 * np.log10(self.peak**2 / max(error, 1e-10 * self.peak**2)))

    def worst_on_flat_ground(self, result: Array) -> float:
        """The largest error, in the noise's local sd, where the truth varies by less than 1."""
        sd = np.sqrt(
            ndimage.uniform_filter((self.noisy - self.clean) ** 2.0, 25, axes=(0, 1)).clip(0)
        )
        sd = np.maximum(sd, 0.5)  # Where there is no light there is no noise, but still rounding.
        flat = ndimage.morphological_gradient(self.clean, 9, axes=(0, 1)) < sd
        return float((np.abs(result - self.clean)[flat] / sd[flat]).max(initial=0))


def scene(name: str, size: int, rng: np.random.Generator) -> Array:
    if name in scenes.SCENES:
        return scenes.SCENES[name](rng, size)
    names = ("chelsea",) if name == "colour" else ("camera", "astronaut", "coffee")
    return scenes.photograph(rng, size, [sample(each) for each in names], zoom=1)


def trial(number: int, largest: int = 1024) -> Trial:
    """Each round of numbers pairs every scene with every noise."""
    sizes, pairs = [size for size in SIZES if size <= largest], list(product(SCENES, NOISES))
    (name, noise), size = pairs[number % len(pairs)], sizes[number % len(sizes)]
    clean = scene(name, size, np.random.default_rng([_SEED, number])).astype(np.float32)
    return Trial(f"{name} {size}, {noise}", noise, clean, degrade(clean, NOISES[noise], number))


def trials(rounds: int = 1, largest: int = 1024) -> Iterator[Trial]:
    return (trial(number, largest) for number in range(rounds * len(SCENES) * len(NOISES)))
