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
from denoise_cli.filters.parts.colour import Rotation, from_opponent, to_opponent
from denoise_cli.filters.parts.contrast import without_sharpening
from denoise_cli.filters.parts.curve import Curve
from denoise_cli.filters.parts.pilot import Pilot, pieces
from denoise_cli.filters.parts.regions import Region
from denoise_cli.filters.parts.unet import GRID, LEAST_SIDE, REACH, predicted_error
from denoise_cli.filters.parts.unet_inputs import INPUT_REACH, Inputs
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
    channels are filtered as colour, and any other number as principal components. `fast` runs a
    small network. `balanced` runs a large one, and shows it what a quick `bm3d` removes. `best`
    shows it the best `bm3d`, and averages over the picture's eight flips and turns.
    """

    name = "learned"
    family = Family.PATCH
    use = "The best result for noise that you can state, where a trained prior is allowed."
    source = "This project"
    takes_noise_map = True
    overlap = REACH + INPUT_REACH

    effort: str = effort_parameter()
    strength: float = strength_parameter()
    chroma: float | None = chroma_parameter()
    depth: int = merged_depth_parameter()

    def preparing_share(self) -> float:
        return 0.4 if _PILOTS[self.effort] else 0.0

    def prepared(self, planes: Array, context: Context) -> TileFilter:
        if len(planes) == 3 and context.low < 0 and context.high <= 0:
            # The network undoes a tone curve's bias near black, so it must see light as positive.
            noise = context.noise.negated()
            upright = self.prepared(-planes, replace(context, noise=noise).spanning(-planes))
            return lambda noisy, field, region: -upright(-noisy, field, region)
        chroma = self.chroma if len(planes) == 3 and self.chroma is not None else self.strength
        # The network removes the noise that it sees, even if it is given a weaker model. So a
        # strength below 1 subtracts only that share of it.
        shares = np.minimum([self.strength, chroma, chroma], 1).astype(np.float32)[:, None, None]
        factors = dict.fromkeys((max(self.strength, 1), max(chroma, 1)) if shares.any() else ())
        denoisers = [
            _Denoiser(planes, context.sharing(1 / len(factors)), each, self.effort)
            for each in factors
        ]

        def filter_tile(noisy: Array, field: Array | None, region: Region) -> Array:
            if not shares.any():
                return noisy.copy()
            results = [each.filtered(noisy, field, region) for each in denoisers]
            if chroma != self.strength:
                luminance, colour = (to_opponent(noisy - results[at]) for at in (0, -1))
                return noisy - from_opponent(shares * np.vstack([luminance[:1], colour[1:]]))
            return results[0] if self.strength >= 1 else noisy - shares[0] * (noisy - results[0])

        return filter_tile


class _Denoiser:
    """What all the tiles of one picture share: each channel's transform, and the pilots.

    The network takes the picture in parts: its colours together, its luminance, or each principal
    component.
    """

    def __init__(self, planes: Array, context: Context, louder: float, effort: str) -> None:
        noise, self.effort, self.workers = context.noise.louder(louder), effort, context.workers
        self.shape = planes.shape[1:]
        if noise.bands:
            curves = [_curve(plane, noise.band(at)) for at, plane in enumerate(planes)]
        else:
            curves = [_curve(planes, noise.band(0))] * len(planes)
        self.curves = {at: curve for at, curve in enumerate(curves) if curve}
        """Channels with no noise have none, and are left alone."""
        if not self.curves:
            return
        samples = np.stack(
            [each.forward(sample_of(planes[at])) for at, each in self.curves.items()]
        )
        rows, first = np.array(noise.spectrum), planes[min(self.curves)]
        # Grey that is stored as colour must stay grey.
        self.is_grey = not np.ptp(samples, axis=0).any()
        self.is_grey = self.is_grey and all(np.array_equal(planes[at], first) for at in self.curves)
        self.is_grey |= (
            len(rows) == len(samples) == 3 and rows[1:].max() < _NO_CHROMA * rows[0].max()
        )
        is_colour = len(samples) == len(planes) == 3 and not self.is_grey
        self.rotation = None if is_colour or self.is_grey else Rotation.of(samples[:, None])
        self.noise = noise if is_colour else noise.band(min(self.curves))
        self.network = ("" if _PILOTS[effort] else "small-") + ("colour" if is_colour else "grey")
        self.pilots = self._pilots(planes, context, self._parts(samples[:, None]))

    def _pilots(self, planes: Array, context: Context, parts: list[Array]) -> list[Pilot | None]:
        if not (effort := _PILOTS[self.effort]):
            return [None] * len(parts)
        shape = planes.shape[1:]
        pilots = [Pilot((len(part), *shape), self.noise, effort) for part in parts]
        regions = list(pieces(shape, len(parts[0])))
        workers = context.workers.sharing(1 / len(regions) / len(parts))

        def fill(piece: tuple[Region, Region]) -> None:
            own, wide = piece
            field, parts = (
                context.field(shape, wide),
                self._parts(self._stabilised(planes[:, *wide])),
            )
            for pilot, part in zip(pilots, parts, strict=True):
                pilot.fill(own, wide, part, field, workers)

        workers.map(fill, regions)
        return [*pilots]

    def _stabilised(self, noisy: Array) -> Array:
        stabilised = np.empty((len(self.curves), *noisy.shape[1:]), np.float32)
        for plane, (at, curve) in zip(stabilised, self.curves.items(), strict=True):
            curve.forward(noisy[at], plane)
        return stabilised

    def _parts(self, stabilised: Array) -> list[Array]:
        if self.rotation:
            return list(self.rotation.forward(stabilised)[:, None])
        is_mixed = self.is_grey and len(stabilised) > 1
        return [stabilised.mean(axis=0, keepdims=True) if is_mixed else stabilised]

    def filtered(self, noisy: Array, field: Array | None, region: Region) -> Array:
        result = np.empty_like(noisy) if len(self.curves) == len(noisy) else noisy.copy()
        if not self.curves:
            return result
        stabilised, (height, width) = self._stabilised(noisy), noisy.shape[1:]
        margins = [(0, max(-size % GRID, LEAST_SIDE - size)) for size in (height, width)]
        if np.any(margins):
            stabilised = np.pad(stabilised, ((0, 0), *margins), "symmetric")
            field = None if field is None else np.pad(field, margins, "symmetric")
        # The overlap's outer part serves only to make the inputs, so the network skips it.
        rows, columns = (
            slice(INPUT_REACH * (span.start > 0), size - INPUT_REACH * (span.stop < whole))
            for span, size, whole in zip(region, stabilised.shape[1:], self.shape, strict=True)
        )
        noise = self._noise_in(stabilised, field, region, (rows, columns))
        stabilised[:, rows, columns] -= noise if field is None else noise * field[rows, columns]
        for plane, (at, curve) in zip(stabilised, self.curves.items(), strict=True):
            curve.inverse(plane[:height, :width], result[at])
        return result

    def _noise_in(
        self, stabilised: Array, field: Array | None, region: Region, seen: Region
    ) -> Array:
        curves = [] if self.rotation else list(self.curves.values())
        turns, noises = 8 if self.effort == "best" else 1, []
        for part, pilot in zip(self._parts(stabilised), self.pilots, strict=True):
            inputs = Inputs.of(part, curves, self.noise, field, pilot, region, seen)
            noise = predicted_error(self.network, inputs, self.workers.threads_for_one, turns)
            noises.append(without_sharpening(noise, inputs.bands[0]))
        if self.rotation:
            return np.tensordot(self.rotation.matrix.T, np.concatenate(noises), 1)
        return noises[0]


def _curve(samples: Array, noise: NoiseModel) -> Curve | None:
    ends = np.array([samples.min(), samples.max()], float)
    is_noisy = 0 < _FAINTEST * np.ptp(ends) < noise.sd(np.linspace(ends[0], ends[1], 9)).max()
    return Curve.of(samples, noise) if is_noisy else None
