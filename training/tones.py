"""Noise as it looks after a tone curve, saturation or an inverted scale."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special

from denoise_cli.common.samples import Array
from training import noises
from training.noises import Example
from training.scenes import clouds, log_uniform


def negated(made: Example) -> Example:
    unclipped = None if made.unclipped is None else 255 - made.unclipped
    return replace(made, clean=255 - made.clean, noisy=255 - made.noisy, unclipped=unclipped)


def _with_highlights(rng: Generator, scene: Array) -> Array:
    """Lamps, windows or a plate's bloated stars, far brighter than white."""
    size = len(scene)
    surface = clouds(rng, size, rng.uniform(2, 3.5)) - rng.uniform(-0.3, 2)
    return scene + (surface * log_uniform(rng, 150, 2e4)).clip(0, rng.uniform(200, 900))[..., None]


def _lit(rng: Generator, scene: Array, highlights: float) -> Example:
    scene = scene.mean(axis=2, keepdims=True) if rng.random() < 0.7 else scene
    has_highlights = rng.random() < highlights
    scene = _with_highlights(rng, scene) if has_highlights else scene * rng.uniform(1, 3)
    kinds = [noises.additive, noises.correlated, noises.photons]
    return rng.choice(kinds, p=[0.4, 0.35, 0.25])(rng, scene.astype(np.float32))


def overexposed(rng: Generator, scene: Array) -> Example:
    return noises.stored(rng, _lit(rng, scene, 0.7), compress=False)


def toned(rng: Generator, scene: Array) -> Example:
    """Through film's S-shaped curve, which flattens the noise in its toe and its shoulder."""
    made = _lit(rng, scene, 0.5)
    sd = np.sqrt(made.variance)
    width = max(log_uniform(rng, 25, 120), 2.5 * float(np.median(sd)))
    middle = np.quantile(made.clean, rng.uniform(0.1, 0.7)) + width * rng.normal(0, 0.5)

    def curve(light: Array) -> Array:
        return 255 * special.expit((light - middle) / width)

    above, below = curve(made.clean + sd), curve(made.clean - sd)
    made = Example((above + below) / 2, curve(made.noisy), ((above - below) / 2) ** 2, made.white)
    return noises.stored(rng, made, compress=False) if rng.random() < 0.7 else made
