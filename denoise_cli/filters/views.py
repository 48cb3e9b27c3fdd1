"""Pictures of what a filter sees, rather than denoisers."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Windowed, window_parameter
from denoise_cli.filters.morphology import Open
from denoise_cli.filters.parts import windows
from denoise_cli.filters.parts.tiles import filtered
from denoise_cli.filters.rank import Shaped


class VarianceMap(Windowed):
    """The sample variance of each window, in squared grey levels.

    It outgrows an integer type at once, so write it with `--dtype float32`.
    """

    name = "variance-map"
    family = Family.VIEW
    use = "Shows where the image is not flat."
    source = "Rey 1985, eq. 5.1"
    uses_noise = False

    window: int = window_parameter(3, low=3)

    def apply(self, tile: Array, context: Context) -> Array:
        variance = windows.moments(tile, self.window)[1]
        return variance / np.float32(context.levels.step)


class Peaks(Shaped):
    """The image minus its opening."""

    name = "peaks"
    family = Family.VIEW
    use = "Shows bright features smaller than the window."
    source = "The lecture"
    is_global = True
    bytes_per_sample = 12

    def apply(self, tile: Array, context: Context) -> Array:
        opened = filtered(Open(window=self.window, shape=self.shape), tile, context)
        return np.asarray(tile - opened)


class Valleys(Peaks):
    """The image's closing minus the image."""

    name = "valleys"
    use = "Shows dark features smaller than the window."

    def apply(self, tile: Array, context: Context) -> Array:
        return super().apply(-tile, context)
