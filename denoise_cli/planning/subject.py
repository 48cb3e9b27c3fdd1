"""The plane that `auto` is planned for, as the steps would see it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context
from denoise_cli.noise import NoiseModel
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

    @classmethod
    def of(cls, run: PlaneRun, step: Step, is_noise_stated: bool) -> Self:
        canvas = run.canvas
        missing = None if canvas.missing is None else channels_first(canvas.missing)
        pixels = np.moveaxis(run.slab.layers[0], 0, -1) if run.has_changed else canvas.pixels
        return cls(run.slab, run.context_for(step), is_noise_stated, missing, pixels)

    @property
    def noise(self) -> NoiseModel:
        """In the image's own levels, as a step states it."""
        return self.context.noise.in_units(self.context.levels.zero, 1 / self.context.levels.step)
