"""Use the gain and read noise from a header or a dark frame, if the estimate agrees with them."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.spectrum import variance_of_means

_PLAUSIBLE_RATIOS = (0.7, 1.15)
"""A stated sd over the estimated one. Texture raises an estimate, so a quieter statement is often
right. One outside this range describes the frame before it was stacked, scaled or resampled."""
_NEARLY_WHITE = 0.2
"""The variance of a 3x3 mean may differ by this share from white noise's, as the estimate errs."""


def with_sensor(
    estimate: NoiseModel, levels: Array, black: float, gain: float | None, read_noise: float
) -> NoiseModel:
    """The sensor's own curve, if `estimate` agrees with it at these typical `levels`.

    Without a `gain`, the curve starts at the read noise and takes its slope from the estimate.
    """
    coarse = 9 * variance_of_means(estimate.spectrum, 3, estimate.direction)
    is_white = len(estimate.spectrum) <= 1 and abs(coarse - 1) < _NEARLY_WHITE
    if estimate.is_silent or estimate.bands or estimate.field or not is_white:
        return estimate
    light, variances = (levels - black).clip(0), estimate.variance(levels)
    if not variances.all():
        return estimate
    if gain is None:
        weighted = light / variances**2
        gain = max(float(weighted @ (variances - read_noise**2) / (weighted @ light or 1)), 0)
    stated = replace(
        estimate,
        constant=read_noise**2 - gain * black,
        linear=gain,
        quadratic=0,
        spectrum=(),
        direction=(),
        floor=read_noise**2 if gain else 0.0,
    )
    ratios = stated.sd(levels) / np.sqrt(variances)
    return (
        stated
        if _PLAUSIBLE_RATIOS[0] <= ratios.min() and ratios.max() <= _PLAUSIBLE_RATIOS[1]
        else estimate
    )
