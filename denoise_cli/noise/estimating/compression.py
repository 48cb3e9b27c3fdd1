"""Add JPEG's quantisation to an estimate, from the header or from the pixels."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.quantisation import Quantisation
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.estimating.lattice import found_quantisation
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.jpeg_blocks import level_of
from denoise_cli.noise.model.stabilise import sample_of

_PLAIN = 8.5
"""The coarseness of quality 67. A finer coding that no header states is left alone."""
_MUCH_COARSER = 1.5
"""An earlier coding takes the place of the header's if it is so many times as coarse."""
_OWN_ERROR = 0.2
"""Of the coding's typical error. The estimate reads about this much in a JPEG with no noise."""


def coding_of(pixels: Array, stated: Quantisation | None) -> Quantisation | None:
    """The coarsest that `pixels` went through. Their channels come last."""
    planes = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    sample = sample_of(planes)
    if len(planes) not in (1, 3) or not 0 <= sample.min() < sample.max() <= 65535:
        return stated
    found = found_quantisation(planes, level_of(sample), stated)
    if stated and not (found and found.coarseness > _MUCH_COARSER * stated.coarseness):
        return stated
    return found


def over_coding(noise: NoiseModel, coding: Quantisation, sample: Array) -> float:
    """The noise's sd at the levels of this `sample`, over the coding's typical error."""
    sd = mean_sd(noise, np.quantile(sample, [0.2, 0.5, 0.8])) / level_of(sample)
    return float(sd / coding.typical_error)


def with_compression(estimate: Estimate, pixels: Array, stated: Quantisation | None) -> Estimate:
    """With any coding that is worth undoing, and without noise that is only the coding's error."""
    if not (coding := coding_of(pixels, stated)):
        return estimate
    sample = sample_of(np.moveaxis(np.atleast_3d(pixels), -1, 0))
    if over_coding(estimate.noise, coding, sample) < _OWN_ERROR:
        estimate = replace(estimate, noise=NoiseModel(**estimate.noise.defects))
    if coding.is_visible if coding is stated else coding.coarseness > _PLAIN:
        return estimate.map(lambda model: replace(model, jpeg=coding))
    return estimate
