"""Measure how much of a picture's stripes went, so that `auto` can say so."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.stripes import are_drawn_lines, shared_lines, stripe_strength
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.canvas import Canvas, channels_first
from denoise_cli.planning.outcome import Remark

_NOTICEABLE = 0.3
"""In the noise's sd. Weaker lines are hidden by what a filter leaves of the noise."""
_MOSTLY = 0.7
"""The share of the stripes that must go for the rest not to be mentioned."""


def stripe_remarks(canvas: Canvas, result: Array, noise: NoiseModel) -> list[Remark]:
    """`result` is what became of the canvas's pixels. `noise` holds the stripes that were found."""
    before, remarks = canvas.planes(), []
    after = channels_first(result) if canvas.is_plain else replace(canvas, pixels=result).planes()
    noise = canvas.working_noise(noise)
    for name, estimated, axes in (
        ("row", noise.row_stripes, (2, 1, 0)),
        ("column", noise.column_stripes, (1, 2, 0)),
    ):
        old, new = before.transpose(axes), after.transpose(axes)
        if len(old) < 2 or not (estimated or shared_lines(old)):
            continue
        strength, left = stripe_strength(old), stripe_strength(new)
        gone = max(1 - left / strength, 0) if strength else 0.0
        sd = float(noise.band(0).sd(np.median(sample_of(before))))
        if estimated:
            rest = "" if gone > _MOSTLY else " (the rest remain)"
            remarks.append(Remark(f"removed {{mean:.0%}} of the {name} stripes{rest}", gone))
        elif gone < _MOSTLY and left > _NOTICEABLE * sd and not are_drawn_lines(old):
            fix = f"-f destripe:{name}s={{mean:.2g}} -f auto"
            text = f"{name} stripes remain, as they may be picture (if not, try {fix})"
            remarks.append(Remark(text, 2 * strength / canvas.scale))
    return remarks
