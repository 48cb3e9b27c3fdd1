"""Weaken a noise model that the check has found to remove picture."""

import math
from dataclasses import replace

import numpy as np

from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model import spectrum
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.run import Subject


def cautious(noise: NoiseModel, subject: Subject, share: float) -> NoiseModel:
    levels = subject.scene.levels
    dark = float(np.quantile(sample_of(subject.slab.layers), 0.1))
    return _cautious(noise, (dark - levels.zero) / levels.step, share)


def _cautious(noise: NoiseModel, dark: float, share: float) -> NoiseModel:
    """`noise`, moved by `share` toward what nothing but noise can explain.

    That is white noise, no stronger than the finest detail shows, nor than it is at level `dark`.
    """
    if noise.bands:
        return replace(noise, bands=tuple(_cautious(band, dark, share) for band in noise.bands))
    kept, least = 1 - share, float(noise.variance(dark))
    if noise.linear + 2 * noise.quadratic * dark > 0:
        noise = replace(
            noise.louder(math.sqrt(kept)), constant=kept * noise.constant + share * least
        )
    if not noise.spectrum:
        return noise.louder(1 - share / 4)
    rows = np.array(noise.spectrum)
    rows = rows**kept * np.minimum(rows, rows[:, -2:-1]) ** share
    direction = tuple(factor**kept for factor in noise.direction)
    size = math.sqrt(np.mean([spectrum.mean_power(row, direction) for row in rows]))
    shape = spectrum.normalised(rows, direction)
    return replace(noise.louder(size * (1 - share / 4)), spectrum=shape, direction=direction)
