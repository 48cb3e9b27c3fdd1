"""Correct a stack's noise estimate from the differences between neighbouring planes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.images import Image
from denoise_cli.noise import NoiseModel, estimate_model
from denoise_cli.pipeline.align import aligned, blurred, guide_of
from denoise_cli.pipeline.canvas import channels_first
from denoise_cli.samples import missing_samples

_SAME_SCENE = 0.8
"""The least correlation between two smoothed planes for their difference to be mostly noise."""
LOUDER = (1.08, 3.0)
"""From the first ratio of sd, one plane was read too cautiously. Beyond the second is motion."""
_LARGEST_SIDE = 2048


def with_differences(
    model: NoiseModel, pairs: Iterable[Sequence[Image]], nodata: float | None
) -> NoiseModel:
    """The louder of `model` and the noise in the pairs' differences.

    A difference holds no texture to mistake for noise. But fixed patterns and repeated frames
    cancel in it, so it can only ever show that there is more noise, never less.
    """
    plain = []
    for pair in pairs:
        marker = pair[0].nodata if nodata is None else nodata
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
        return model
    other, levels = estimate_model(plain, period=1), np.nanquantile(plain[0], [0.2, 0.5, 0.8])
    before, after = (np.mean([b.sd(levels) for b in m.bands or [m]]) for m in (model, other))
    if after <= LOUDER[0] * before or model.salt_pepper or model.impulses:
        return model
    return replace(other.louder(min(LOUDER[1] * before / after, 1)), **model.defects)
