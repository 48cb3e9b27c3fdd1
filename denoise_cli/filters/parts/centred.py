"""The idea that most of Rey's filters share: estimate the centre, then take a weighted mean."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Takes, Windowed
from denoise_cli.filters.parts import windows


def weighted_mean(layers: Array, centre: Array, limit: Array, power: float) -> tuple[Array, Array]:
    """Each layer's mean, with weights that fall beyond `limit` of the first layer's `centre`.

    Also returns the weights' sum. Where that is zero, the result is `centre`.
    """
    from denoise_cli.kernels.weighted import centred_mean

    result, weight_sum = centre.copy(), np.empty_like(limit)
    for layer, out in zip(layers, result, strict=True):
        centred_mean(layers[0], layer, centre[0], limit, float(power), out, weight_sum)
    return result, weight_sum


class CentredMean(Windowed):
    takes = Takes.LAYERS

    window: int
    threshold: float
    power: float
    refinements: int

    def first_estimate(self, layers: Array, context: Context) -> Array:
        raise NotImplementedError

    def fewest_neighbours(self) -> int:
        return 0

    def apply(self, tile: Array, context: Context) -> Array:
        estimate = self.first_estimate(tile, context)
        layers = windows.crop(tile, self.margin() - self.window // 2)
        for _ in range(1 + self.refinements):
            limit = context.sd(estimate[0], self.threshold)
            if self.fewest_neighbours():  # equal pixels are close even where there is no noise
                limit = np.maximum(limit, np.float32(1e-20))
            estimate, count = weighted_mean(layers, estimate, limit, self.power)
            if self.fewest_neighbours():
                average = windows.mean_of_layers(layers, self.window)
                estimate = np.where(count < self.fewest_neighbours(), average, estimate)
        return estimate
