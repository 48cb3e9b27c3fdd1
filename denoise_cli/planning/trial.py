"""Run a plan on a few patches of the picture, so that it can be checked before the full run."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context
from denoise_cli.filters.destripe import Destripe
from denoise_cli.filters.repair import Repair
from denoise_cli.noise import NoiseModel
from denoise_cli.pipeline.apply import Slab, apply_step, merged_if_asked
from denoise_cli.pipeline.steps import Step
from denoise_cli.planning.check import Verdict, judge
from denoise_cli.planning.subject import Subject

_PATCH = 48
"""In pixels. Most of a patch is then further from its edge than a filter looks."""
_TRIED_SHARE, _TRIED_SIDES = 0.07, (128, 384)
"""The patches together hold this share of the picture, as a square within these sides."""


def tried(before: Sequence[Step], smoothing: Step, subject: Subject) -> Verdict:
    """Run the steps, at their quickest, on patches that are spread over the plane."""
    slab, context = subject.slab, subject.context.sharing(0)
    shape = slab.layers.shape[2:]
    if min(shape) < 32:
        return Verdict()
    rows, columns = np.ix_(*_spread_patches(shape))
    field = context.field(shape)
    context = replace(context, sd_factors=None if field is None else field[rows, columns])

    def sample(planes: Array) -> Array:
        return planes[:, rows, columns].astype(np.float32, order="C")

    def context_for(step: Step, planes: Array) -> Context:
        even, levels = (step.noise or NoiseModel()).without_field(), context.levels
        return replace(
            context, noise=even.in_units(-levels.zero / levels.step, levels.step)
        ).spanning(planes)

    def repaired(planes: Array) -> Array:
        for step in before:
            if isinstance(step.filter, Repair | Destripe):
                planes = apply_step(step, Slab(planes[None]), context_for(step, planes))[0][0]
        return planes

    own = repaired(sample(slab.layers[0]))
    near = {
        at: repaired(sample(each)) for at, each in slab.around.items() if abs(at) <= smoothing.reach
    }
    layers, context = merged_if_asked(
        smoothing.filter, Slab(own[None], near), context_for(smoothing, own)
    )
    if "effort" in smoothing.filter.parameters():
        smoothing = smoothing.with_settings({"effort": "fast"})
    result = apply_step(smoothing, Slab(layers), context)[0]
    missing = None if subject.missing is None else subject.missing[:, rows, columns]
    return judge(layers[0], result[0], context, missing)


def _spread_patches(shape: Sequence[int]) -> list[Array]:
    """The rows and the columns of a grid of patches."""
    wanted = np.clip(math.sqrt(_TRIED_SHARE * math.prod(shape)), *_TRIED_SIDES)
    count = math.ceil(wanted / _PATCH)
    middles = (np.arange(count)[:, None] + 0.5) / count
    return [
        np.ravel((middles * size).astype(int) + np.arange(_PATCH) - _PATCH // 2)
        if size > count * _PATCH
        else np.arange(size)
        for size in shape
    ]
