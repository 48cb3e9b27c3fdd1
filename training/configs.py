"""The settings of each U-Net's run."""

from dataclasses import dataclass

import numpy as np

from training.examples import Examples
from training.jpeg_samples import draw_jpeg_sample
from training.samples import Sample, draw_sample
from training.unet import UNet


@dataclass(frozen=True)
class Config:
    channels: int
    steps: int = 100_000
    steady_share: float = 0.3
    """Of the steps, after which the learning rate falls linearly to 0."""
    pilot_shares: tuple[float, float, float] = (0, 0.92, 0.08)
    """Of samples with no pilot, the fast one and the best one."""
    widths: tuple[int, ...] = (48, 80, 128)
    depths: tuple[int, ...] = (1, 2, 1)
    rates: tuple[float, float] = (0.004, 0.0005)
    """Muon's, for the hidden convolutions, and Adam's."""
    batch: int = 256
    patch: int = 96
    validate_every: int = 4000
    validation_size: int = 40
    """Simulated pictures in each of two groups."""
    lot: int = 16
    """Samples that are made together."""
    steps_per_lot: int = 8
    pool: int = 2000
    """Each step cuts its patches from the latest so many lots."""
    average_steps: int = 500
    """What is scored and kept is the weights' exponential mean over about this many steps."""
    starts_from: str = ""
    """Another run, whose kept weights are this one's first."""
    deblocks: bool = False

    @property
    def pilot(self) -> str | None:
        return None if self.pilot_shares[0] == 1 else "fast"

    def sample(self, rng: np.random.Generator, examples: Examples) -> Sample:
        if self.deblocks:
            return draw_jpeg_sample(rng, examples)
        return draw_sample(rng, examples, self.channels == 3, self.pilot_shares)

    def network(self) -> UNet:
        return UNet(self.channels, self.widths, self.depths, bands=3 if self.pilot else 2)


NARROW = (32, 64, 128)
"""Colour photographs are large, so their time counts most. The runtime favours multiples of 16."""
SMALL = {"depths": (1, 1, 2), "pilot_shares": (1, 0, 0)}
ON_A_CPU = {"batch": 12, "lot": 4, "pool": 150, "rates": (0.001, 0.0002), "validate_every": 1000}
"""Enough to teach the kept weights a new kind of example. Small batches need lower rates."""
CONFIGS = {
    "grey": Config(channels=1, steps=29_000),
    "colour": Config(channels=3, steps=38_108, widths=NARROW),
    "small-grey": Config(channels=1, steps=18_802, widths=(24, 48, 80), **SMALL),
    "small-colour": Config(channels=3, steps=28_581, widths=(16, 48, 64), **SMALL),
    "jpeg": Config(channels=3, steps=23_383, widths=NARROW, starts_from="colour", deblocks=True),
}
