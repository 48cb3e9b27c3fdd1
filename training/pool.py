"""The latest samples, kept where the network trains, and the patches that are cut from them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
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
FIRST_LOTS = 30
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
    """It grows to the config's size, and then each new lot takes the place of the oldest.

    Its tensors stay at one address, as a CUDA graph needs.
    """

    def __init__(self, samples: Samples, step: int, helpers: int) -> None:
        config = self.config = samples.config
        self.held: Batch = {}
        self._count = torch.zeros((), dtype=torch.int64, device=DEVICE)
        made = min(FIRST_LOTS, config.pool) + step // config.steps_per_lot
        self._number = max(made - config.pool, 0)
        self._lots, self._waiter = samples.lots(self._number, helpers), ThreadPoolExecutor(1)
        self._coming = self._waiter.submit(next, self._lots)
        while self._number < made:
            self.renew()

    @property
    def has_new_lot(self) -> bool:
        return self._coming.done()

    def renew(self) -> None:
        lot, lots = self.config.lot, self.config.pool
        for name, values in self._coming.result().items():
            if name not in self.held:
                self.held[name] = values.new_zeros((lot * lots, *values.shape[1:]), device=DEVICE)
            start = self._number % lots * lot
            self.held[name][start : start + lot].copy_(values, non_blocking=True)
        self._number += 1
        self._count.fill_(lot * min(self._number, lots))
        self._coming = self._waiter.submit(next, self._lots)

    def places(self) -> torch.Tensor:
        """At random, for each patch: its sample, its turn, and its top and left at half size."""
        config = self.config
        room, size = (SIZE - config.patch) // 2, config.batch
        chosen = torch.randint(2**30, (1, size), device=DEVICE) % self._count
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
