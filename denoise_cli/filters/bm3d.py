"""Block matching and 3-D filtering.

Departures from Dabov et al. 2007:

- Patches are 8x8 at every noise level, and groups are always full, with no limit on a
  match's distance. A group's brightness is never shrunk.
- Each coefficient has its own noise variance, from the model's spectrum.
- Noise wider than a patch is removed on halved copies of the image (as Facciolo et al. 2017).
- `best` goes on to estimate groups by ridge regression, letting the noise go in a few rounds (after
  NL-Ridge and LIChI, by Herbreteau and Kervrann).
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.base import Context, Family, Filter, Takes, depth_parameter
from denoise_cli.filters.parts import pyramid
from denoise_cli.filters.parts.colour import Rotation
from denoise_cli.filters.parts.patch_groups import (
    SIDE,
    Groups,
    Search,
    filter_groups,
    lane_matrices,
)
from denoise_cli.noise.model.spectrum import coefficient_variances, dct_basis, is_correlated


@dataclass(frozen=True)
class Effort:
    first: Search
    second: Search
    rounds: tuple["Round", ...] = ()


@dataclass(frozen=True)
class Round:
    """One round of regression. Each has its own step, so that their grids do not coincide."""

    search: Search
    assumed: float
    """The share of the noise variance that its input is taken to hold."""
    returned: float
    """The share of what it removed that is put back for the next round."""


_ROUNDS = (
    Round(Search(5, 28, 64), assumed=1.0, returned=0.65),
    Round(Search(4, 28, 64), assumed=0.52, returned=0.52),
    Round(Search(3, 28, 64), assumed=0.18, returned=0.0),
)


EFFORTS = {
    "fast": Effort(Search(5, 8, 8), Search(5, 8, 16)),
    "balanced": Effort(Search(3, 16, 16), Search(3, 22, 32)),
    "best": Effort(Search(3, 16, 16), Search(3, 22, 32), _ROUNDS),
}
_SHRINKAGE_KEPT = 0.12
"""The two methods err differently, so a little of the first improves the second."""
_THRESHOLD = 2.7
_WIENER_SHARE = 0.85
"""The pilot has lost some detail, so the Wiener filter is given a little less noise."""
_TAPER = np.kaiser(SIDE, 2)
_SMALLEST_TO_HALVE = 48
# For correlated noise, tuned on camera pictures: the variance's share at each level of the pyramid,
# in luminance and in chroma. Coarse levels see noise that the finer ones have already weakened.
_LEVEL_SHARES = ((1.0, 1.0), (0.25, 0.5), (0.2, 0.4))
_NOISE_CARRIED_DOWN = 0.5


def effort_parameter() -> Any:
    return parameter(str, "Time against quality.", default="balanced", choices=tuple(EFFORTS))


def strength_parameter() -> Any:
    help = "Multiplies the noise's sd: above 1 smooths more, below 1 keeps more grain."
    return parameter(float, help, default=1.0, high=10)


def merged_depth_parameter(default: int = 1) -> Any:
    help = "Planes of a stack that are aligned and merged first, wherever they agree."
    return depth_parameter(help, default)


def chroma_parameter() -> Any:
    help = "The strength for colour, apart from luminance; by default the same."
    return parameter(float, help, default=None, high=10)


class BM3D(Filter):
    """Stacks similar patches, shrinks each stack in a 3-D transform, and averages the results.

    Hard thresholding gives a pilot, which steers a Wiener filter. Three channels are filtered in
    opponent colours and matched on luminance; any other number in principal components. Correlated
    noise is removed at three scales. For white noise, `best` adds three rounds of ridge regression
    on groups of 64 patches.
    """

    name = "bm3d"
    family = Family.PATCH
    use = "The best classical result for white or correlated noise that you can state."
    source = "Dabov, Foi, Katkovnik and Egiazarian 2007; the lecture"
    takes = Takes.CHANNELS
    takes_noise_map = True
    is_global = True
    needs_even_noise = True
    bytes_per_sample = 32

    effort: str = effort_parameter()
    strength: float = strength_parameter()
    chroma: float | None = chroma_parameter()
    scales: int | None = parameter(
        int,
        "Sizes filtered, each half the last; by default 3 for correlated noise, else 1.",
        default=None,
        low=1,
        high=8,
    )

    depth: int = merged_depth_parameter()

    def strengths(self, channels: int) -> Array:
        """(channels, 1): the factor on each component's noise."""
        chroma = self.strength if self.chroma is None or channels != 3 else self.chroma
        return np.array([self.strength] + [chroma] * (channels - 1))[:, None]

    def searches(self, channels: int) -> Effort:
        return EFFORTS[self.effort]

    def apply(self, tile: Array, context: Context) -> Array:
        height, width = tile.shape[1:]
        field = context.field((height, width))
        if min(height, width) < SIDE:
            grown = ((0, max(SIDE - height, 0)), (0, max(SIDE - width, 0)))
            tile = np.pad(tile, ((0, 0), *grown), "symmetric")
            field = None if field is None else np.pad(field, grown, "symmetric")
        rotation = Rotation.of(tile)
        amplitudes = rotation.amplitudes(context.even_noise()) * self.strengths(len(tile))
        if amplitudes.max() <= 1e-7 * context.span or context.span == 0:
            return tile[:, :height, :width]
        amplitudes = np.maximum(amplitudes, 1e-4 * amplitudes.max())
        guides = 1 if len(tile) == 3 else int(np.count_nonzero(rotation.shares[:3] > 0.2)) or 1
        scales = self.scales or (len(_LEVEL_SHARES) if is_correlated(amplitudes) else 1)
        effort, direction = self.searches(len(tile)), context.noise.tilt
        # Each round of regression takes about as long as both stages of shrinking.
        rounds = 0 if is_correlated(amplitudes) else len(effort.rounds)
        workers = context.workers.sharing(1 / (2 + 2 * rounds) / (1 + (scales > 1) / 3))
        scale = _Scale(amplitudes, direction, field, guides, effort, workers, scales)
        return rotation.backward(scale.run(rotation.forward(tile)))[:, :height, :width]


@dataclass(frozen=True)
class _Scale:
    """The filter at one size of the image."""

    amplitudes: Array
    direction: tuple[float, ...]
    field: Array | None
    guides: int
    """How many leading channels patches are matched on."""
    effort: Effort
    workers: Workers
    scales: int
    level: int = 0

    def run(self, noisy: Array) -> Array:
        correlated = is_correlated(self.amplitudes)
        pilot = self._shrink(noisy, noisy, self.guides, self.effort.first, wiener=False)
        # Correlated chroma noise is too strong to follow luminance's groups blindly.
        guides = min(len(noisy), 3) if correlated else self.guides
        result = self._shrink(noisy, pilot, guides, self.effort.second, wiener=True)
        del pilot
        if not correlated:
            result = self._regress(noisy, result)
        if self.level + 1 < self.scales and min(noisy.shape[1:]) >= _SMALLEST_TO_HALVE:
            self._correct_low_frequencies(noisy, result)
        return result

    def _variances(self, basis: Array, white_share: float) -> Array:
        """(channels, 64): the noise that each coefficient is shrunk against."""
        rows = [
            coefficient_variances(row, basis, self.level, self.direction) for row in self.amplitudes
        ]
        variances = np.array(rows).reshape(len(rows), -1)
        luminance, chroma = _LEVEL_SHARES[min(self.level, len(_LEVEL_SHARES) - 1)]
        shares = np.array([luminance] + [chroma] * (len(rows) - 1))[:, None]
        if not is_correlated(self.amplitudes):
            return np.asarray(variances * white_share * shares)
        # Matched patches share correlated noise, so it gathers in a group as if it were picture.
        sharing = np.clip((variances[:, :1] / variances.mean(axis=1, keepdims=True)) ** 0.8, 1, 12)
        return np.asarray(variances * sharing * shares)

    def _shrink(
        self, noisy: Array, pilot: Array, guides: int, search: Search, wiener: bool
    ) -> Array:
        from denoise_cli.kernels.collaborative import shrink_groups

        basis = dct_basis(SIDE) if wiener else _biorthogonal_basis()
        transforms = np.stack([lane_matrices(basis), lane_matrices(np.linalg.inv(basis))])
        variances = self._variances(basis, _WIENER_SHARE if wiener else 1).astype(np.float32)

        def estimate(groups: Groups) -> None:
            rule = variances[groups.channel], wiener, _THRESHOLD
            shrink_groups(*groups.inputs, transforms, *rule, *groups.outputs)

        unit = float(np.sqrt(variances[0].mean()))
        return filter_groups(
            noisy, pilot, pilot[:guides], unit, search, estimate, _TAPER, self.workers, self.field
        )

    def _regress(self, noisy: Array, shrunk: Array) -> Array:
        if not self.effort.rounds:
            return shrunk
        guide = pilot = shrunk
        for each in self.effort.rounds:
            pilot = self._regress_once(noisy, pilot, guide, each)
            if each.returned:
                guide = noisy = _mixed(pilot, noisy, each.returned)
        return _mixed(pilot, shrunk, _SHRINKAGE_KEPT)

    def _regress_once(self, noisy: Array, pilot: Array, guide: Array, each: Round) -> Array:
        from denoise_cli.kernels.ridge import regress_groups

        variances = (each.assumed * self.amplitudes[:, 0] ** 2).tolist()

        def estimate(groups: Groups) -> None:
            regress_groups(*groups.inputs, variances[groups.channel], *groups.outputs)

        unit, guide = float(self.amplitudes[0, 0]), guide[: self.guides]
        return filter_groups(
            noisy, pilot, guide, unit, each.search, estimate, _TAPER, self.workers, self.field
        )

    def _correct_low_frequencies(self, noisy: Array, result: Array) -> None:
        def halve(planes: Array) -> Array:
            return np.stack(self.workers.map(pyramid.halved, list(planes)))

        before = halve(result)
        start = _mixed(before, halve(noisy), _NOISE_CARRIED_DOWN)
        field = None if self.field is None else self.field[::2, ::2]
        # White noise is weak once halved, and not worth a slow search.
        effort = self.effort if is_correlated(self.amplitudes) else EFFORTS["fast"]
        coarser = replace(self, level=self.level + 1, field=field, effort=effort)
        change = replace(coarser, workers=self.workers.sharing(1 / 4)).run(start) - before

        def add(channel: int) -> None:
            result[channel] += pyramid.doubled(change[channel], result.shape[1:])

        self.workers.map(add, range(len(result)))


def _mixed(base: Array, other: Array, share: float) -> Array:
    mixed: Array = other - base
    mixed *= np.float32(share)
    mixed += base
    return mixed


@cache
def _biorthogonal_basis() -> Array:
    """Three levels of the periodic bior1.5 wavelet, each row of unit length."""
    lowpass = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 256
    smooth = np.eye(SIDE)
    rows: list[Array] = []
    while len(smooth) > 1:
        rows.insert(0, smooth[::2] - smooth[1::2])
        taps = (np.arange(0, len(smooth), 2)[:, None] + np.arange(-4, 6)) % len(smooth)
        smooth = np.einsum("t,ntk->nk", lowpass, smooth[taps])
    basis = np.vstack([smooth, *rows])
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))
