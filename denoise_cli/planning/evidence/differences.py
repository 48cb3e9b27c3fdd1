"""Correct a stack's noise estimate from the differences between neighbouring planes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import missing_samples
from denoise_cli.filters.parts.align import aligned, blurred, guide_of
from denoise_cli.images import Image
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.estimating.estimate import estimate_planes
from denoise_cli.pipeline.canvas import channels_first

_SAME_SCENE = 0.8
"""The least correlation between two smoothed planes for their difference to be mostly noise."""
_LARGEST_SIDE = 2048


def with_differences(pictures: Estimate, pairs: Iterable[Sequence[Image]]) -> Estimate:
    """The louder of the estimate from single `pictures`, and that from the pairs' differences.

    A difference holds no texture to mistake for noise. But fixed patterns and repeated frames
    cancel in it, so it can only ever show that there is more noise, never less. What the pictures
    rule out is motion.
    """
    plain = []
    for pair in pairs:
        marker = pair[0].nodata
        colours = [image.colour for image in pair]
        if colours[0].shape != colours[1].shape or max(colours[0].shape) > _LARGEST_SIDE:
            continue
        if any(missing_samples(colour, marker) is not None for colour in colours):
            continue
        size = float(max(np.abs(colour, dtype=float).max() for colour in colours)) or 1.0
        first, second = (channels_first(colour / size).astype("f4") for colour in colours)
        guide = guide_of(first)
        second, inside = aligned(second, guide)
        if inside.any() and np.mean(guide * guide_of(second)) > _SAME_SCENE:
            smooth = np.stack([blurred(plane, 5) for plane in (first + second) / 2])
            texture_free = np.where(inside, smooth + (first - second) / math.sqrt(2), np.nan)
            plain.append(np.moveaxis(texture_free, 0, -1).astype(float) * size)
    if not plain:
        return pictures
    other, levels = estimate_planes(plain), np.nanquantile(plain[0], [0.2, 0.5, 0.8])
    if (sd := mean_sd(other.noise, levels)) <= mean_sd(pictures.noise, levels):
        return pictures
    share = min(pictures.ceiling(levels) / sd, 1)
    return other.map(lambda model: replace(model.louder(share), **pictures.noise.defects))
