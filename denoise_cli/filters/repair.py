"""Find impulses from the noise model, and fill them in from their neighbours."""

import math

import numpy as np

from denoise_cli.declaration import parameter
from denoise_cli.filters.base import Family, Filter, Scene
from denoise_cli.filters.linear import Mean
from denoise_cli.filters.parts.tiles import filtered
from denoise_cli.filters.rank import Median
from denoise_cli.noise.estimating.impulses import impulse_levels
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.samples import Array

_CHANCE_OF_A_FALSE_REGION = 1e-7
_HOT_SD = 7.0
"""How far above all its neighbours a hot pixel stands. Noise, even with long tails, stays lower."""
_LEAST_SPREAD = 0.08
"""The share of its height that even a star one pixel wide spills on to the pixels beside it."""


class Repair(Filter):
    """Replaces impulses with the smoothest surface through the other pixels, and keeps those.

    Salt and pepper are the samples at black or white, outside regions that are saturated more
    densely than chance allows. An impulse of random value is a sample that is likelier to be one
    than to be the picture, given how well its neighbours predict each other. With no impulses in
    the noise model, only hot pixels change: bright samples that stand alone, far beyond the noise
    at their own brightness, and sharper than a lens can draw.
    """

    name = "repair"
    family = Family.IMPULSE
    use = "Salt and pepper, dead or hot pixels and random impulses; the first stage of auto."
    source = "Minimum-curvature interpolation (Briggs 1974) behind a likelihood test"
    is_global = True
    bytes_per_sample = 40

    hot: bool = parameter(bool, "Whether to look for rare hot pixels.", default=True)

    def apply(self, tile: Array, scene: Scene) -> Array:
        noise, result = scene.noise, tile
        if scene.span == 0:
            return tile
        hit = np.zeros(tile.shape, bool)
        if noise.salt_pepper:
            hit = _salt_and_pepper(tile, scene)
            result = _filled(tile, hit, scene)
            if not noise.is_silent:  # clipped noise reaches black and white too
                hit &= np.abs(tile - result) > scene.sd(result, 2)
                result = np.where(hit, result, tile)
        if noise.impulses:
            result = _without_random_impulses(tile, result, hit, scene)
        if self.hot and not (noise.salt_pepper or noise.impulses):
            hit[hot_pixels(tile, scene)] = True
            result = _filled(tile, hit, scene)
        return result


def hot_pixels(plane: Array, scene: Scene) -> tuple[Array, Array]:
    """Their rows and columns. A radar target is not one, since speckle grows as it does."""
    least = _HOT_SD * float(scene.noise.sd(np.linspace(scene.low, scene.high, 5)).min())
    padded = np.pad(plane, 2, "reflect")
    beside = np.maximum(padded[2:-2, 1:-3], padded[1:-3, 2:-2])
    rows, columns = np.nonzero(plane - beside > least)
    own = plane[rows, columns]
    sd = scene.sd(own, _HOT_SD)
    if (field := scene.field(plane.shape)) is not None:
        sd = sd * field[rows, columns]
    alone = own - np.maximum(padded[rows + 2, columns + 3], padded[rows + 3, columns + 2]) > sd
    rows, columns, own, sd = rows[alone], columns[alone], own[alone], sd[alone]
    around = padded[rows[:, None] + np.arange(25) // 5, columns[:, None] + np.arange(25) % 5]
    sides, corners = around[:, [7, 11, 13, 17]], around[:, [6, 8, 16, 18]]
    height = own - np.maximum(sides.max(axis=1), corners.max(axis=1))
    hot = (height > sd) & (height > np.ptp(np.delete(around, 12, axis=1), axis=1))
    hot &= sides.mean(axis=1) - corners.mean(axis=1) < _LEAST_SPREAD * height
    return rows[hot], columns[hot]


def _local_mean(values: Array, window: int, scene: Scene) -> Array:
    return np.asarray(filtered(Mean(window=window), values, scene))


def _salt_and_pepper(plane: Array, scene: Scene) -> Array:
    hit = np.zeros(plane.shape, bool)
    for level in impulse_levels(sample_of(plane), (scene.low, scene.high)):
        extreme = plane == np.float32(level)
        share = _local_mean(extreme, 5, scene)
        # Saturated regions raise the mean share, but seldom the median.
        rate = min(float(extreme.mean()), float(np.median(sample_of(share))) + 0.04)
        saturated = share * 25 > _too_many(25, min(rate, scene.noise.salt_pepper)) - 0.5
        hit |= extreme & ~(saturated & (_local_mean(extreme, 3, scene) > 0.4))
    return hit


def _too_many(trials: int, rate: float) -> int:
    """The least count of hits that chance all but never reaches."""
    tail = 0.0
    for count in range(trials, 0, -1):
        tail += math.comb(trials, count) * rate**count * (1 - rate) ** (trials - count)
        if tail > _CHANCE_OF_A_FALSE_REGION:
            return count + 1
    return 1


def _filled(plane: Array, hit: Array, scene: Scene) -> Array:
    from denoise_cli.kernels.fill import fill_from_nearest, relax_toward_smooth

    result = plane.copy()
    if hit.all() or not hit.any():
        return result
    fill_from_nearest(result, hit)
    # Curvature overshoots on noisy neighbours, so noise pulls the surface tighter.
    tension = 1 + 400 * float(scene.noise.sd(scene.low + scene.span / 2)) / scene.span
    relax_toward_smooth(result, hit, tension, int(min(8 / (1 - hit.mean()) ** 1.5, 200)))
    return np.clip(result, scene.low, scene.high, out=result)


def _without_random_impulses(plane: Array, start: Array, known: Array, scene: Scene) -> Array:
    rate = min(scene.noise.impulses, 0.9)
    expected = filtered(Median(window=3 if rate < 0.25 else 5), start, scene)
    miss = np.abs(plane - expected)
    typical = 1.2 * filtered(Median(window=5), miss, scene)
    for _ in range(4):
        sd = scene.sd(expected)
        detail = np.sqrt(np.maximum(typical**2 - 1.3 * sd**2, 0)) + np.float32(scene.span / 250)
        # The log odds of a good sample against a value drawn evenly from the whole range. Detail
        # misses its prediction as a Laplacian does, and noise as a Gaussian.
        odds = np.maximum(np.log((1 - rate) / rate * scene.span / (2 * (detail + sd))), 1.5)
        hit = known | (miss**2 > (detail * odds) ** 2 + 2.4 * sd**2 * odds)
        result = _filled(plane, hit, scene)
        edged = np.pad(result, 1, "edge")
        expected = (edged[:-2, 1:-1] + edged[2:, 1:-1] + edged[1:-1, :-2] + edged[1:-1, 2:]) / 4
        miss, good = np.abs(plane - expected), ~hit
        own = miss * good
        others = 25 * _local_mean(good, 5, scene) - good
        typical = 1.3 * (25 * _local_mean(own, 5, scene) - own) / np.maximum(others, 1)
    return result
