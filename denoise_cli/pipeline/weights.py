"""Apply the weights that a pipeline takes from one picture to others (Rey, Figure 2.5)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError, UsageError
from denoise_cli.images import Image, Space
from denoise_cli.pipeline.apply import Slab
from denoise_cli.pipeline.canvas import channels_first
from denoise_cli.pipeline.run import PlaneRun, with_later
from denoise_cli.pipeline.sliding import Window
from denoise_cli.pipeline.steps import Pipeline


def apply_weights(
    noisy: Array, others: Sequence[Array], pipeline: Pipeline, workers: Workers
) -> list[Array]:
    """`pipeline` is the one that ran on `noisy`, with its noise stated."""
    if not pipeline.is_weighted:
        raise UsageError("the error splits only for a weighted mean; choose one of Rey's filters")
    if pipeline.is_copy:
        return [other.astype(np.float64) for other in others]
    plain = replace(pipeline, period=1, enlarged=False, border=False)
    run = PlaneRun(Window(0, Image(noisy, Space.BANDS)), plain, workers, rounded=False)
    if run.canvas.missing is not None:
        raise ImageError("the error cannot be split where samples are missing; crop them away")
    scale = np.float64(run.canvas.scale)
    layers = [run.slab.layers[0], *(channels_first(other * scale) for other in others)]
    run.slab = Slab(np.stack(layers, dtype=np.float32))
    for step, later in with_later(pipeline.working_steps):
        run.advance(step, later)
    return [np.moveaxis(each / scale, 0, -1).reshape(noisy.shape) for each in run.slab.layers[1:]]
