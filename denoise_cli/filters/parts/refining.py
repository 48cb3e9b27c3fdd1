"""What the trained network is shown, and how it is run. Training uses the same inputs."""

from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Any, Self

import numpy as np

from denoise_cli.filters.base import Scene
from denoise_cli.filters.bm3d import BM3D, Effort
from denoise_cli.filters.parts import windows
from denoise_cli.filters.parts.colour import Rotation
from denoise_cli.filters.parts.patch_groups import Search
from denoise_cli.kernels import LANES
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.spectrum import DIRECTION_KNOTS, KNOTS
from denoise_cli.noise.model.stabilise import Stabiliser, sample_of
from denoise_cli.samples import Array

GRID = 8
"""The network halves the picture three times."""
PLANES = 10
"""Three of residual, three of the pilot's detail, three of nearness to clipping, and the skew."""
FACTS = 3 * len(KNOTS) + len(DIRECTION_KNOTS) + 1
_LOCAL_MEAN = 13
_PILOT_SCALES = 3
_RESIDUAL_KNEE = 5.0
_NEARLY_WHITE = 1.5
"""A ratio of amplitudes. The networks on either side of it were trained on noise beyond it too."""

Region = tuple[slice, slice]


class _Pilot(BM3D):
    def searches(self, channels: int) -> Effort:
        """One run of the network serves three colours, which leaves time for a wider search."""
        if self.effort == "fast" and channels == 3:
            return Effort(Search(4, 8, 16), Search(4, 16, 16))
        return super().searches(channels)


@dataclass(frozen=True)
class Draft:
    """A picture, its pilot estimate, and the noise. Arrays are (channels, height, width)."""

    noisy: Array
    pilot: Array
    even_pilot: Array
    """The pilot where the noise has an sd of 1."""
    stabiliser: Stabiliser
    field: Array | None
    clipped_at: tuple[float, float]
    matrix: Array
    """From channels to components."""
    facts: Array
    """(groups, FACTS): the spectrum of each group of components that is refined together."""

    @classmethod
    def of(
        cls, noisy: Array, scene: Scene, effort: str, strength: float = 1.0, chroma: float = 1.0
    ) -> Self:
        stabiliser = Stabiliser(noisy, scene.noise, scene.workers)
        even = stabiliser.forward(noisy)
        inside = replace(scene, noise=stabiliser.noise).spanning(even)
        bm3d = _Pilot(effort=effort, strength=strength, chroma=chroma, scales=_PILOT_SCALES)
        even = bm3d.apply(even, inside)
        rotation, colour = Rotation.of(even), len(noisy) == 3
        amplitudes = rotation.amplitudes(stabiliser.noise) * bm3d.strengths(len(noisy)) / strength
        rows = np.log(np.maximum(amplitudes, 0.02)).reshape(1 if colour else len(noisy), -1) / 2
        facts = np.zeros((len(rows), FACTS), np.float32)
        facts[:, : rows.shape[1]] = rows
        facts[:, 3 * len(KNOTS) : -1] = np.log(scene.noise.tilt or 1).clip(-2, 2)
        facts[:, -1] = colour
        field = scene.field(noisy.shape[1:])
        if strength != 1:
            field = strength * (np.ones(noisy.shape[1:], np.float32) if field is None else field)
        ends = clipping(sample_of(noisy), scene.low, scene.high)
        return cls(
            noisy, stabiliser.inverse(even), even, stabiliser, field, ends, rotation.matrix, facts
        )

    def inputs(self, region: Region) -> tuple[Array, Array]:
        """The network's planes as (groups, PLANES, height, width), and their unit, the sd."""
        pilot, even = self.pilot[:, *region], self.even_pilot[:, *region]
        sd = self.stabiliser.sd(pilot)
        skew = (self.stabiliser.sd(pilot + sd) - sd) / np.maximum(sd, 1e-30)
        detail = np.stack([plane - _local_mean(plane) for plane in even])
        if self.field is not None:
            sd, detail = sd * self.field[region], detail / self.field[region]
        per_sd = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
        residual = np.tensordot(self.matrix, (self.noisy[:, *region] - pilot) * per_sd, 1)
        nearness = np.zeros_like(pilot)
        for sign, end in zip((-1, 1), self.clipped_at, strict=True):
            if np.isfinite(end):
                nearness += sign * np.exp(-np.minimum(np.abs(pilot - end) * per_sd, 20))
        width = 3 if len(pilot) == 3 else 1
        planes = np.zeros((len(self.facts), PLANES, *pilot.shape[1:]), np.float32)
        # Stars may stand thousands of sd high, so both are compressed.
        residual = _RESIDUAL_KNEE * np.arcsinh(residual / _RESIDUAL_KNEE)
        detail = np.arcsinh(np.tensordot(self.matrix, detail, 1))
        if len(self.facts) > 1:
            nearness *= 0  # a component has no black or white
        for start, values in ((0, residual), (3, detail), (6, nearness)):
            planes[:, start : start + width] = values.reshape(-1, width, *pilot.shape[1:])
        planes[:, 9] = skew.mean(axis=0).clip(-1, 2) * (len(self.facts) == 1)
        return planes, sd


def _local_mean(plane: Array) -> Array:
    reach, narrow = _LOCAL_MEAN // 2, max(LANES - plane.shape[1], 0)
    padded = np.pad(plane, ((reach, reach), (reach, reach + narrow)), "symmetric")
    return windows.mean(padded, _LOCAL_MEAN)[:, : plane.shape[1]]


def turned(planes: Array, turn: int, back: bool = False) -> Array:
    """One of the eight flips and transposes of the last two axes, or its inverse."""
    planes = planes.swapaxes(-1, -2) if turn & 4 and back else planes
    planes = planes[..., :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return planes.swapaxes(-1, -2) if turn & 4 and not back else planes


def turned_facts(facts: Array, turn: int) -> Array:
    facts = facts.copy()
    facts[..., 3 * len(KNOTS) : -1] *= -1 if turn & 4 else 1
    return facts


def network_for(facts: Array) -> str:
    """Four small networks learn several times as fast as one that must serve every case."""
    is_colour, tilt = bool(facts[-1]), np.abs(facts[3 * len(KNOTS) : -1]).max()
    logs = 2 * facts[: 3 * len(KNOTS)].reshape(3, -1)[: 3 if is_colour else 1, 2:]
    is_white = max(np.ptp(logs), 2 * tilt) < np.log(_NEARLY_WHITE)
    return f"{'colour' if is_colour else 'grey'}-{'white' if is_white else 'correlated'}"


def corrections(draft: Draft, region: Region, turns: int) -> Array:
    """What to add to the pilot in `region`: the mean over the first `turns` flips."""
    planes, sd = draft.inputs(region)
    channels, height, width = sd.shape
    if height % GRID or width % GRID:
        planes = np.pad(
            planes, ((0, 0), (0, 0), (0, -height % GRID), (0, -width % GRID)), "symmetric"
        )
    total = np.zeros((len(planes), 3, *planes.shape[2:]), np.float32)
    for group, facts in enumerate(draft.facts):
        for turn in range(turns):
            feed = {
                "planes": np.ascontiguousarray(turned(planes[group : group + 1], turn)),
                "facts": turned_facts(facts[None], turn),
            }
            total[group] += turned(
                session(network_for(facts)).run(None, feed)[0][0], turn, back=True
            )
    components = (total[0] if channels == 3 else total[:, 0])[:, :height, :width]
    return np.asarray(np.tensordot(draft.matrix.T / np.float32(turns), components, 1) * sd)


@cache
def session(name: str) -> Any:
    from denoise_cli.onnx_runtime import open_session

    return open_session((resources.files("denoise_cli") / f"weights/{name}.onnx").read_bytes())
