"""Non-local means."""

import math

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter, Takes, window_parameter
from denoise_cli.filters.parts import windows


class NonLocalMeans(Filter):
    """The mean of the nearby patches, each weighted by its likeness to the pixel's own.

    With d the mean squared difference of two patches over all channels, in noise variances, the
    weight is exp(-max(d - 2, 0) / threshold^2): pure noise differs by 2. A Gaussian of the
    distance multiplies it; `spatial=inf` turns that off. Each weight applies to the whole
    patch, so a pixel gathers from every patch that covers it.
    """

    name = "nl-means"
    family = Family.PATCH
    use = "Repeating structure and long edges, faster than bm3d."
    source = "The lecture"
    takes = Takes.CHANNELS
    needs_even_noise = True
    tile_shape = (128, 256)

    patch: int = window_parameter(5, "Width of the patches compared.", high=15)
    search: int = window_parameter(11, "Width of the window searched.", high=63)
    threshold: float = parameter(
        float, "In sd. Higher smooths more.", default=0.75, low=0.01, high=1000
    )

    spatial: float = parameter(
        float,
        "sd, in pixels, of a weight that favours near patches.",
        default=3.0,
        low=0.1,
        high=math.inf,
    )

    def margin(self) -> int:
        return self.search // 2 + self.patch - 1

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.nl_means import nl_means

        noise = context.even_noise()
        sds = np.array([noise.band(index).sd(0.0) for index in range(len(tile))])
        if not sds.any():
            return windows.crop(tile, self.margin())
        scaled = (
            tile / np.maximum(sds, 1e-6 * (context.span + sds.max())).astype("f4")[:, None, None]
        )
        out = windows.core_like(tile, self.margin())
        nl_means(tile, scaled, tuple(range(self.patch)), self.threshold, self.spatial, out)
        return out
