"""What a survey has found in one channel of a file, and what was decided from that."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.pipeline.cube_stage import CubeStage
from denoise_cli.planning.check import Verdict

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
class Survey:
    estimate: Estimate | None = None
    """Pooled over the planes, so that a stack does not flicker. None if the noise was stated."""
    period: int = 1
    """Of a colour mosaic."""
    is_period_stated: bool = False
    rician: float | None = None
    """The sd of Rician noise, if that is what the repeats show."""
    has_fixed_pattern: bool = False
    """If so, some of the noise repeats, and repeats cannot tell it from the picture."""
    is_one_scene: bool = True
    """Whether neighbouring planes are known to show the same thing, and so may be merged."""
    has_plain_frames: bool = False
    """Whether the planes are noisy, of one size, and neither mosaics nor enlarged."""
    particles_wander: bool = False
    """If so, other planes would shorten the particles' steps."""
    hot_pixels: tuple[Place, ...] = ()
    """Peaks that stay put while the scene moves, or that only this band of a picture has."""
    lone_peaks: LonePeaks = LonePeaks.UNKNOWN
    row_offsets: tuple[float, ...] | None = None
    """Stripes that are the same in every frame, channel after channel."""
    column_offsets: tuple[float, ...] | None = None
    noise_of_bands: NoiseModel | None = None
    """If the channel is one band of a picture: the noise of them all."""

    @property
    def noise(self) -> NoiseModel | None:
        return self.estimate.noise if self.estimate else None


class Trial(NamedTuple):
    """What trying the smoothing step on a sample showed."""

    share: float
    """Of the noise's sd, that may be removed; 0 if every trial removed detail."""
    verdict: Verdict
    """At the whole sd."""


@dataclass(frozen=True)
class StackPlan:
    survey: Survey
    cube: CubeStage | None = None
    uses_neighbours: bool = True
    """False if single planes predicted held-out samples better than merged ones."""
    trial: Trial | None = None
    """One for all of a video's frames, so that the strength cannot flicker."""
