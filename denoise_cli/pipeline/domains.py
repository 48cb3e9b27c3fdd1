"""Transforms around a filter: the logarithm, or one that evens out the noise."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context, Levels
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.stabilise import Stabiliser, pedestal, sample_of

_BLOCK = 32
_NOISY_SHARE = 0.7


class Domain:
    """The linear domain. `layers` and `context` are what a filter inside it sees."""

    name = "linear"

    def __init__(self, layers: Array, context: Context) -> None:
        self.layers, self.context = layers, context

    def carry(self, noise: NoiseModel) -> NoiseModel:
        """Noise stated for the image, as it looks inside this domain."""
        return noise

    def carried(self, planes: Array) -> Array:
        """A neighbouring plane, as it looks inside this domain."""
        return planes

    def leave(self, layers: Array) -> Array:
        return layers

    def again(self, layers: Array) -> "Domain | None":
        """The domain of a second run of the filter, given the first one's result, if it has one."""
        return None

    def _enter(self, layers: Array, context: Context) -> None:
        levels = Levels(float(layers.min()), float(layers.max()))
        noise = self.carry(context.noise)
        self.layers = layers
        self.context = replace(context, noise=noise, levels=levels)


class Log(Domain):
    """Homomorphic filtering.

    The transform is asinh(x / 2p): log(x / p) well above a small pedestal p, and linear through
    zero, so that zeros and negative values are safe. The bias of filtering logarithms depends on
    both the noise and the filter, so it is measured: the result is scaled to the input's mean.
    """

    name = "log"

    def __init__(self, layers: Array, context: Context) -> None:
        self._source = layers[0]
        self._knees = [2 * pedestal(plane) for plane in self._source]
        self._enter(self.carried(self._source)[None], context)

    def carried(self, planes: Array) -> Array:
        logs = np.empty(planes.shape, np.float32)
        for plane, knee, out in zip(planes, self._knees, logs, strict=True):
            np.arcsinh(np.divide(plane, knee, out=out, dtype=np.float32), out=out)
        return logs

    def carry(self, noise: NoiseModel) -> NoiseModel:
        bands = tuple(
            self._carry_band(noise.band(index), index) for index in range(len(self._knees))
        )
        bands = tuple(replace(b, direction=noise.tilt, field=noise.unevenness) for b in bands)
        hits = NoiseModel(salt_pepper=noise.salt_pepper, impulses=noise.impulses)
        if len(set(bands)) == 1:
            return replace(bands[0], spectrum=noise.spectrum, **hits.defects)
        return replace(hits, bands=bands)

    def _carry_band(self, noise: NoiseModel, channel: int) -> NoiseModel:
        from scipy.special import polygamma

        if noise.is_silent:
            return NoiseModel()
        # The logarithm of a gamma variable with relative variance v has variance trigamma(1 / v).
        if not (noise.constant or noise.linear):
            return NoiseModel(float(polygamma(1, 1 / noise.quadratic)), spectrum=noise.spectrum)
        knee = self._knees[channel]
        levels = np.quantile(sample_of(self._source[channel]), np.linspace(0.05, 0.95, 19))
        relative = np.clip(noise.variance(levels) / (levels**2 + knee**2), 1e-12, 1)
        variances, logs = polygamma(1, 1 / relative), np.arcsinh(levels / knee)
        if len(np.unique(logs)) < 3:
            return NoiseModel(float(variances.mean()), spectrum=noise.spectrum)
        fit = np.polynomial.Polynomial.fit(logs, variances, 2, w=1 / variances).convert().coef
        constant, linear, quadratic = np.pad(fit, (0, 3 - len(fit))).tolist()
        return NoiseModel(constant, linear, quadratic, float(variances.min()), (), noise.spectrum)

    def leave(self, layers: Array) -> Array:
        for plane, source, knee in zip(layers[0], self._source, self._knees, strict=True):
            np.sinh(plane, out=plane)
            plane *= np.float32(knee)
            plane *= np.float32(_brightness_ratio(source, plane))
        return layers


def _brightness_ratio(before: Array, after: Array) -> float:
    """The ratio of two means, leaving out blocks where the filter removed a bright target."""
    old, new = _block_sums(before), _block_sums(after)
    usable = old * new > 0
    if not usable.any():
        return 1.0
    old, new = np.abs(old[usable]), np.abs(new[usable])
    ratios = old / new
    ordinary = ratios <= 2 * np.median(ratios)
    return float(old[ordinary].sum() / new[ordinary].sum())


def _block_sums(plane: Array) -> Array:
    height, width = plane.shape
    strips = [plane[top : top + _BLOCK].sum(0, np.float64) for top in range(0, height, _BLOCK)]
    return np.add.reduceat(np.stack(strips), np.arange(0, width, _BLOCK), axis=1)


class Anscombe(Domain):
    """The generalised Anscombe transform, with an unbiased inverse."""

    name = "anscombe"

    def __init__(self, layers: Array, context: Context, estimate: Array | None = None) -> None:
        share, mixed = 1.0, layers[0]
        if estimate is not None:
            share, mixed = _NOISY_SHARE, estimate + np.float32(_NOISY_SHARE) * (mixed - estimate)
        self._stabiliser = Stabiliser(layers[0], context.noise, context.workers, share)
        self._outside = context.noise
        self._enter(self._stabiliser.forward(mixed)[None], context)

    def carried(self, planes: Array) -> Array:
        return self._stabiliser.forward(planes)

    def carry(self, noise: NoiseModel) -> NoiseModel:
        if noise == self._outside:
            return self._stabiliser.noise
        level = self._stabiliser.typical_level
        before, now = (model.band(0).sd(level) for model in (self._outside, noise))
        return self._stabiliser.noise.louder(float(now / before)) if before else noise

    def leave(self, layers: Array) -> Array:
        return self._stabiliser.inverse(layers[0])[None]


class Iterated(Anscombe):
    """Twice through `Anscombe`, the second time with the first result mixed in.

    The mixture's logarithm lacks the long dark tail of heavy speckle (Azzari and Foi 2016).
    """

    name = "iterated"

    def __init__(self, layers: Array, context: Context) -> None:
        super().__init__(layers, context)
        self._before = layers, context

    def again(self, layers: Array) -> Domain:
        return Anscombe(*self._before, self.leave(layers)[0])


def enter_domain(name: str, layers: Array, context: Context) -> Domain:
    """For `phase`, `prepared.py` has done all that is needed."""
    domains = {domain.name: domain for domain in (Domain, Log, Anscombe, Iterated)}
    return (domains | {"phase": Domain})[name](layers, context)
