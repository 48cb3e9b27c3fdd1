"""Denoise with a small trained U-Net that is given the noise model."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Chained, Context, Family, TileFilter
from denoise_cli.filters.bm3d import (
    chroma_parameter,
    effort_parameter,
    merged_depth_parameter,
    strength_parameter,
)
from denoise_cli.filters.parts.colour import Rotation
from denoise_cli.filters.parts.unet import GRID, predicted_noise
from denoise_cli.filters.parts.unet_inputs import Curve, Inputs, from_opponent, to_opponent
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.stabilise import sample_of

_PILOTS = {"fast": None, "balanced": "fast", "best": "best"}
_NO_CHROMA = 0.005
"""Of the luminance's amplitude. Below it only luminance is filtered, as under Doppler colour."""
_FAINTEST = 1e-7
"""Of a channel's range. Float32 cannot hold a weaker noise's sd beside the picture."""


class Learned(Chained):
    """Predicts the noise with a trained network that is given the noise model, and subtracts it.

    The network sees the picture in units of the noise's sd, so one set of weights serves every
    scale, variance curve and spectrum. It changes no sample by more than a few tens of sd. Three
    channels are filtered as colour, and any other number as principal components. `balanced` also
    shows it what a quick `bm3d` removes. `best` shows it the best `bm3d`, and averages over the
    picture's eight flips and turns.
    """

    name = "learned"
    family = Family.PATCH
    use = "The best result for noise that you can state, where a trained prior is allowed."
    source = "This project"
    takes_noise_map = True
    overlap = 32

    effort: str = effort_parameter()
    strength: float = strength_parameter()
    chroma: float | None = chroma_parameter()
    depth: int = merged_depth_parameter()

    def prepared(self, planes: Array, context: Context) -> TileFilter:
        if len(planes) == 3 and context.low < 0 and context.high <= 0:
            # The network undoes a tone curve's bias near black, so it must see light as positive.
            noise = context.noise.negated()
            upright = self.prepared(-planes, replace(context, noise=noise).spanning(-planes))
            return lambda noisy, field: -upright(-noisy, field)
        chroma = self.chroma if len(planes) == 3 and self.chroma is not None else self.strength
        # The network removes the noise that it sees, even if it is given a weaker model. So a
        # strength below 1 subtracts only that share of it.
        shares = np.minimum([self.strength, chroma, chroma], 1).astype(np.float32)[:, None, None]
        factors = max(self.strength, 1), max(chroma, 1)
        denoisers = [
            _Denoiser(planes, context.noise.louder(each), self.effort)
            for each in dict.fromkeys(factors)
        ]

        def filter_tile(noisy: Array, field: Array | None) -> Array:
            if not shares.any():
                return noisy.copy()
            results = [each.filtered(noisy, field) for each in denoisers]
            if chroma != self.strength:
                luminance, colour = (to_opponent(noisy - results[at]) for at in (0, -1))
                return noisy - from_opponent(shares * np.vstack([luminance[:1], colour[1:]]))
            return results[0] if self.strength >= 1 else noisy - shares[0] * (noisy - results[0])

        return filter_tile


class _Denoiser:
    """What all the tiles of one picture share: each channel's transform, and their rotation."""

    def __init__(self, planes: Array, noise: NoiseModel, effort: str) -> None:
        self.noise, self.effort = noise, effort
        if noise.bands:
            curves = [_curve(plane, noise.band(at)) for at, plane in enumerate(planes)]
        else:
            curves = [_curve(planes, noise.band(0))] * len(planes)
        self.curves = {at: curve for at, curve in enumerate(curves) if curve}
        """Channels with no noise have none, and are left alone."""
        self.rotation = None
        if len(self.curves) > 1 and not len(self.curves) == len(planes) == 3:
            samples = [curve.forward(sample_of(planes[at])) for at, curve in self.curves.items()]
            self.rotation = Rotation.of(np.stack(samples)[:, None])

    def filtered(self, noisy: Array, field: Array | None) -> Array:
        result, (height, width) = noisy.copy(), noisy.shape[1:]
        if not self.curves:
            return result
        margins = (0, -height % GRID), (0, -width % GRID)
        stabilised = np.stack([curve.forward(noisy[at]) for at, curve in self.curves.items()])
        if height % GRID or width % GRID:
            stabilised = np.pad(stabilised, ((0, 0), *margins), "symmetric")
            field = None if field is None else np.pad(field, margins, "symmetric")
        noise = self._noise_in(stabilised, field)
        stabilised -= noise if field is None else noise * field
        for plane, (at, curve) in zip(stabilised, self.curves.items(), strict=True):
            curve.inverse(plane[:height, :width], result[at])
        return result

    def _noise_in(self, stabilised: Array, field: Array | None) -> Array:
        def predicted(planes: Array, curves: list[Curve], noise: NoiseModel) -> Array:
            inputs = Inputs.of(planes, curves, noise, field, _PILOTS[self.effort])
            return predicted_noise(inputs, turns=8 if self.effort == "best" else 1)

        curves, first = list(self.curves.values()), self.noise.band(min(self.curves))
        # Grey that is stored as colour must stay grey.
        if all(np.array_equal(plane, stabilised[0]) for plane in stabilised[1:]):
            return predicted(stabilised[:1], curves[:1], first)
        rows = np.array(self.noise.spectrum)
        if len(rows) == len(stabilised) == 3 and rows[1:].max() < _NO_CHROMA * rows[0].max():
            return predicted(stabilised.mean(axis=0, keepdims=True), curves[:1], first)
        if self.rotation is None:
            return predicted(stabilised, curves, self.noise)
        components = self.rotation.forward(stabilised)
        noises = [predicted(component[None], [], first)[0] for component in components]
        return np.tensordot(self.rotation.matrix.T, noises, 1)


def _curve(samples: Array, noise: NoiseModel) -> Curve | None:
    ends = np.array([samples.min(), samples.max()], float)
    is_noisy = 0 < _FAINTEST * np.ptp(ends) < noise.sd(np.linspace(ends[0], ends[1], 9)).max()
    return Curve.of(samples, noise) if is_noisy else None
