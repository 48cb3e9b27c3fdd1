"""Pair scenes with the noises that such scenes meet."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from denoise_cli import read_image
from denoise_cli.common.samples import Array
from training import noises, scenes
from training.corpus.examples import Corpus
from training.noises import Example
from training.scenes import LUMA

SCENE_SIZE = 256
HELD_OUT_EVERY = 24
"""One photograph in so many is kept for validation."""
_ANY = {"additive": 4, "photons": 1.5, "correlated": 2.5, "speckle": 1, "growing": 0.5, "none": 1}
_ANY |= {"rendered": 0.4}
_MICROSCOPE = {"photons": 6, "additive": 1, "correlated": 1.2, "camera": 0.6, "none": 0.6}
MIX: Mapping[str, tuple[float, Mapping[str, float]]] = {
    "photograph": (56, _ANY | {"camera": 3.5, "none": 1.5, "tomographic": 0.15}),
    "specimen": (6, _MICROSCOPE),
    "leaves": (5, _ANY | {"camera": 2}),
    "stars": (6, {"photons": 6, "additive": 1.5, "correlated": 1.5, "none": 0.6}),
    "spots": (3, _MICROSCOPE),
    "cells": (5, _MICROSCOPE),
    "filaments": (5, _MICROSCOPE),
    "phantom": (5, _ANY | {"magnitude": 3, "correlated": 3, "tomographic": 7}),
    "text": (3, _ANY | {"camera": 2}),
    "texture": (3, _ANY),
    "land": (4, {"speckle": 1}),
    "layers": (2, {"coherence": 5, "speckle": 1}),
    "plain": (5, _ANY | {"camera": 4, "speckle": 3, "photons": 3, "none": 0.1}),
}
"""Each scene's weight, and the weights of its noises."""


def _pick(rng: Generator, weights: Mapping[str, float]) -> str:
    shares = np.array(list(weights.values()), float)
    return str(rng.choice(list(weights), p=shares / shares.sum()))


@cache
def _photographs(data: Path) -> list[Array]:
    paths = sorted(path for path in data.rglob("*") if path.suffix in (".png", ".jpg", ".tif"))
    if not paths:
        raise SystemExit(f"{data}: no pictures to train on; give DATA=folder")
    return [read_image(path).colour for path in paths]


class Examples:
    """Drawing a scene costs more than adding noise, so each is used several times."""

    def __init__(
        self, data: Path, reuse: int = 6, held_out: bool = False, corpus: Corpus | None = None
    ) -> None:
        numbered = enumerate(_photographs(data))
        self.pictures = [each for at, each in numbered if (at % HELD_OUT_EVERY == 0) == held_out]
        self.reuse, self.corpus, self._recent = reuse, corpus, {}

    def scene(self, rng: Generator, kind: str, size: int) -> Array:
        if kind == "photograph":
            return scenes.photograph(rng, size, self.pictures)
        if kind == "specimen":
            return scenes.specimen(rng, size, self.pictures)
        # The draw comes first, so that a resumed run takes the same random numbers.
        if rng.random() < 1 / self.reuse or kind not in self._recent:
            self._recent[kind] = scenes.SCENES[kind](rng, int(rng.choice([128, SCENE_SIZE])))
        if len(self._recent[kind]) < size:
            self._recent[kind] = scenes.SCENES[kind](rng, max(size, SCENE_SIZE))
        top, left = rng.integers(len(self._recent[kind]) - size + 1, size=2)
        return self._recent[kind][top : top + size, left : left + size]

    def draw(
        self,
        rng: Generator,
        size: int,
        favour: Mapping[str, float],
        odd: bool = False,
        colour: bool | None = None,
    ) -> tuple[str, Example]:
        """`favour` multiplies the weights of the scenes and noises that it names.

        An `odd` example has any noise, not only those that its scene meets.
        """
        kind = _pick(rng, {name: mix[0] * favour.get(name, 1) for name, mix in MIX.items()})
        usual = _ANY if odd else MIX[kind][1]
        noise = _pick(rng, {name: weight * favour.get(name, 1) for name, weight in usual.items()})
        return f"{kind}/{noise}", self._made(rng, size, kind, noise, colour)

    def with_noise(self, rng: Generator, size: int, noise: str, colour: bool) -> Example:
        """An example of the named noise, on one of the scenes that meet it."""
        weights = {
            name: weight * usual.get(noise, 0) / sum(usual.values())
            for name, (weight, usual) in MIX.items()
        }
        return self._made(rng, size, _pick(rng, weights), noise, colour)

    def _made(
        self, rng: Generator, size: int, kind: str, noise: str, colour: bool | None
    ) -> Example:
        clean = np.atleast_3d(np.rot90(self.scene(rng, kind, size), rng.integers(4)))
        asked = colour
        if colour is None:
            colour = rng.random() < (0.85 if noise == "camera" else 0.35) and noise != "magnitude"
        if clean.shape[2] == 3 and not colour:
            clean = clean @ LUMA
        elif clean.shape[2] == 1 and colour and (asked or noise == "camera" or rng.random() < 0.4):
            clean = clean * rng.uniform(0.3, 1, 3).astype(np.float32)
        if kind == "photograph" and rng.random() < 0.2:
            clean = 255 * (clean / 255) ** rng.uniform(0.7, 3) * rng.uniform(0.4, 1)
        if noise == "tomographic":
            clean = scenes.softened(clean, rng.uniform(0.4, 1.1), 1)
        if kind == "stars" and noise == "photons":
            made = noises.photons(rng, clean, gain=1)
        else:
            made = getattr(noises, noise)(rng, clean)
        if noise not in ("camera", "none") and rng.random() < 0.1:
            made = noises.uneven(rng, made)
        if noise != "camera" and made.white and clean.shape[2] == 3 and rng.random() < 0.15:
            made = noises.unlike_bands(rng, made)
        if made.clean.shape[2] == 1 and rng.random() < 0.03:
            made = noises.tinted(rng, made)
        if noise == "camera":
            made = replace(made, noisy=made.noisy.round(), variance=made.variance + 1 / 12)
        elif (made.clean.max() < 256 and rng.random() < 0.6) or (
            kind == "land" and rng.random() < 0.2
        ):
            compress = made.clean.max() < 256 and noise != "none" and rng.random() < 0.07
            made = noises.stored(rng, made, compress)
        return made
