"""The latest samples, kept where the network trains, and the patches that are cut from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import torch
from torch.utils.data import DataLoader

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.unet_inputs import Inputs
from training.configs import Config
from training.examples import Examples
from training.optimise import DEVICE
from training.samples import SIZE

RIM = 2
"""In pixels: the border of a patch that is left out of the loss."""
Batch = dict[str, torch.Tensor]
"""The fields of `Sample`, stacked."""


@dataclass(frozen=True)
class Samples:
    """Each depends on its number alone, so any process can make it."""

    config: Config
    examples: Examples
    seed: list[int]

    def __getitem__(self, number: int) -> dict[str, Array]:
        """It has two spectra: as it is, and transposed."""
        sample = self.config.sample(np.random.default_rng([*self.seed, 0, number]), self.examples)
        transposed = Inputs(sample.bands, sample.context, sample.spectrum).turned(4)
        return vars(sample) | {"spectrum": np.stack([sample.spectrum, transposed.spectrum])}

    def lots(self, first: int, helpers: int) -> Iterator[Batch]:
        """`helpers` processes make them ahead."""
        size, is_pinned = self.config.lot, DEVICE.type == "cuda"
        numbers = count(first * size)
        return iter(
            DataLoader(self, size, sampler=numbers, num_workers=helpers, pin_memory=is_pinned)
        )


class Pool:
    """Each new lot takes the place of the oldest, so `held` stays at one address."""

    def __init__(self, samples: Samples, step: int, helpers: int) -> None:
        self.config, self.held = samples.config, {}
        self._number = step // self.config.steps_per_lot
        self._lots = samples.lots(self._number, helpers)
        for _ in range(self.config.pool):
            self.renew()

    def renew(self) -> None:
        lot, lots = self.config.lot, self.config.pool
        for name, values in next(self._lots).items():
            if name not in self.held:
                self.held[name] = values.new_empty((lot * lots, *values.shape[1:]), device=DEVICE)
            start = self._number % lots * lot
            self.held[name][start : start + lot].copy_(values, non_blocking=True)
        self._number += 1

    def places(self) -> torch.Tensor:
        """At random, for each patch: its sample, its turn, and its top and left at half size."""
        config = self.config
        room, size = (SIZE - config.patch) // 2, config.batch
        chosen = torch.randint(config.lot * config.pool, (1, size), device=DEVICE)
        turns = torch.randint(8, (1, size), device=DEVICE)
        # Some patches are pushed against the picture's edge, so that edges are learnt too.
        corners = torch.randint(-room // 3, room + room // 3 + 1, (2, size), device=DEVICE)
        # The product puts the deblocking network's coarsest cells on the blocks.
        grid = 4 if config.deblocks else 1
        return torch.cat([chosen, turns, corners.clip(0, room) // grid * grid])


def patches(held: Batch, places: torch.Tensor, side: int) -> Batch:
    """Turns are numbered as in `unet_inputs.turned`."""
    chosen, turn, top, left = places[:, :, None, None, None]
    is_transposed = turn & 4 > 0

    def positions(scale: int) -> tuple[torch.Tensor, torch.Tensor]:
        along = torch.arange(side // 2 * scale, device=places.device)
        down = torch.where(is_transposed, along, along[:, None])
        across = torch.where(is_transposed, along[:, None], along)
        down = torch.where(turn & 1 > 0, len(along) - 1 - down, down)
        across = torch.where(turn & 2 > 0, len(along) - 1 - across, across)
        return scale * top + down, scale * left + across

    def cut(name: str, scale: int) -> torch.Tensor:
        planes = torch.arange(held[name].shape[1], device=places.device)[:, None, None]
        return held[name][chosen, planes, *positions(scale)].float()

    batch = {name: cut(name, 2) for name in ("bands", "noise", "weights")}
    # An edge that is only the patch's would teach the wrong way to treat the picture's.
    for at, start in zip(positions(2), (2 * top, 2 * left), strict=True):
        is_rim = (at < start + RIM) & (start > 0)
        is_rim |= (at >= start + side - RIM) & (start + side < SIZE)
        batch["weights"] = batch["weights"] * ~is_rim
    spectrum = held["spectrum"][places[0], is_transposed.flatten().long()]
    return batch | {"context": cut("context", 1), "spectrum": spectrum}
