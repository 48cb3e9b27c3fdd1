"""The plane that `auto` is planned for, as the steps would see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.apply import Slab
from denoise_cli.pipeline.canvas import channels_first
from denoise_cli.pipeline.run import PlaneRun
from denoise_cli.pipeline.steps import Step


@dataclass(frozen=True)
class Subject:
    slab: Slab
    context: Context
    is_noise_stated: bool
    missing: Array | None
    """(channels, height, width)."""
    pixels: Array
    """As they were stored, with channels last, unless an earlier step has changed them."""
    is_as_decoded: bool
    """Whether each sample still has its file's value and place."""

    @classmethod
    def of(cls, run: PlaneRun, step: Step, is_noise_stated: bool) -> Self:
        canvas = run.canvas
        missing = None if canvas.missing is None else channels_first(canvas.missing)
        pixels = np.moveaxis(run.slab.layers[0], 0, -1) if run.has_changed else canvas.pixels
        context, is_whole = run.context_for(step), not run.layout.is_enlarged
        is_as_decoded = is_whole and context.period == 1 and run.is_linear and not run.has_changed
        return cls(run.slab, context, is_noise_stated, missing, pixels, is_as_decoded)

    @cached_property
    def sample(self) -> Array:
        """Evenly spread samples, in the image's own levels."""
        return (sample_of(self.slab.layers) - self.context.levels.zero) / self.context.levels.step

    @property
    def noise(self) -> NoiseModel:
        """In the image's own levels, as a step states it."""
        return self.context.noise.in_units(self.context.levels.zero, 1 / self.context.levels.step)
