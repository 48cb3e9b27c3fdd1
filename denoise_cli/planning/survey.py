"""What a sample of a stack's planes has shown, before any of them is filtered."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

from denoise_cli.filters.cubes import CubeFilter
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.pipeline.steps import Pipeline

Place = tuple[int, int, int]
"""A channel, a row and a column."""


class LonePeaks(Enum):
    """What the samples that look like hot pixels do from one frame to the next."""

    UNKNOWN = auto()
    HITS = auto()
    """They come and go, and have no spread."""
    PARTICLES = auto()
    """They move by a few pixels."""


@dataclass(frozen=True)
class CubePlan:
    """A filter that takes all of a channel's planes at once."""

    before: Pipeline
    """The steps that each plane goes through first. There may be none."""
    filter: CubeFilter
    axis: str
    noise: NoiseModel

    @property
    def time_share(self) -> float:
        """Roughly, of all the work on its planes: for the progress bar."""
        return 0.9 if self.filter.share == 1 else 0.25


@dataclass(frozen=True)
class Survey:
    """Of one channel of a stack."""

    noise: NoiseModel | None = None
    """Pooled over its planes, so that a stack does not flicker. None if it was stated."""
    is_one_scene: bool = True
    """Whether neighbouring planes are known to show the same thing, and so may be merged."""
    hot_pixels: tuple[Place, ...] = ()
    """Peaks that stay put while the scene moves, or that only this band of a picture has."""
    uses_neighbours: bool = True
    """False if single planes predicted held-out samples better than merged ones."""
    particles_wander: bool = False
    """If so, neighbours are not used either, since they would shorten the particles' steps."""
    cube: CubePlan | None = None
    lone_peaks: LonePeaks = LonePeaks.UNKNOWN
    row_offsets: tuple[float, ...] | None = None
    """Stripes that are the same in every frame, channel after channel."""
    column_offsets: tuple[float, ...] | None = None
    estimate: Estimate | None = None
    """That which `noise` came from, with the louder noise that there may be."""
    holds_classes: bool = False
    """Whether the plane in hand was expanded from a palette of classes."""

    def with_estimate(self, estimate: Estimate) -> Self:
        return replace(self, noise=estimate.noise, estimate=estimate)
