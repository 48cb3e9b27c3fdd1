"""Noises from text, applied one after another from a reproducible seed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from denoise_cli.common.samples import Array, Limits, missing_samples, nominal_limits
from denoise_cli.common.syntax import parse_terms
from denoise_cli.noise.making import jpeg  # noqa: F401  (importing it declares its noise)
from denoise_cli.noise.making.kinds import Noise, find_noise
from denoise_cli.noise.model import NoiseModel


@dataclass(frozen=True)
class NoiseChain:
    noises: tuple[Noise, ...]

    def model(self) -> NoiseModel:
        return reduce(NoiseModel.then, (noise.model() for noise in self.noises), NoiseModel())

    def apply(
        self,
        pixels: Array,
        rng: np.random.Generator,
        limits: Limits | None = None,
        nodata: float | None = None,
    ) -> Array:
        """A noisy float64 copy of one plane, neither rounded nor clipped."""
        missing = missing_samples(pixels, nodata)
        limits = limits or nominal_limits(pixels if missing is None else pixels[~missing])
        noisy = pixels.astype(np.float64)
        if missing is not None:
            noisy[missing] = 0
        noisy = np.atleast_3d(noisy)
        for noise in self.noises:
            noisy = noise.add(noisy, rng, limits)
        noisy = noisy.reshape(pixels.shape)
        if missing is not None:
            noisy[missing] = pixels[missing]
        return noisy


def parse_noise(texts: str | Sequence[str]) -> NoiseChain:
    noises = []
    for text in [texts] if isinstance(texts, str) else texts:
        for name, settings in parse_terms(text):
            noises.append(find_noise(name).from_settings(settings))
    return NoiseChain(tuple(noises))


def noise_generator(seed: int, name: str, plane: int = 0) -> np.random.Generator:
    """Random numbers that depend on the seed, the file's relative name and the plane alone."""
    digest = hashlib.sha256(f"{seed}/{plane}/{name}".encode(errors="surrogatepass")).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest)))
