"""The network behind `learned`: a U-Net that corrects a pilot estimate."""

from itertools import pairwise

import torch
from torch import nn
from torch.nn import functional

from denoise_cli.filters.parts.refining import FACTS, PLANES

WIDTHS = (32, 64, 128)
"""Channels at a half, a quarter and an eighth of the picture's size."""
DEPTHS = (1, 1, 2)
"""Residual blocks on the way down, and again on the way up; the last is passed once."""
BOUND = 4.0
"""The largest correction, in the noise's sd."""


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        # Without it, most units of the coarse levels die early. The export folds it into `first`.
        self.norm = nn.BatchNorm2d(width, affine=False, momentum=0.02)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second.weight.data *= 0.06

    def forward(self, state: torch.Tensor) -> torch.Tensor:
        return state + self.second(self.norm(self.first(state)).relu_())


def _blocks(width: int, count: int) -> nn.Module:
    return nn.Sequential(*(Block(width) for _ in range(count)))


class Refiner(nn.Module):
    def __init__(self, widths: tuple[int, ...] = WIDTHS, depths: tuple[int, ...] = DEPTHS) -> None:
        super().__init__()
        steps = list(pairwise(widths))
        self.told = nn.Sequential(nn.Linear(FACTS, 64), nn.ReLU())
        self.hints = nn.ModuleList(nn.Linear(64, width) for width in widths[:-1])
        self.down = nn.ModuleList(
            [nn.Conv2d(PLANES, widths[0], 4, 2, padding=1, bias=False)]
            + [nn.Conv2d(fine, coarse, 2, 2, bias=False) for fine, coarse in steps]
        )
        self.up = nn.ModuleList(nn.Conv2d(coarse, fine, 1, bias=False) for fine, coarse in steps)
        self.before = nn.ModuleList(map(_blocks, widths, depths))
        self.after = nn.ModuleList(map(_blocks, widths[:-1], depths))
        self.last = nn.Conv2d(widths[0], 16, 3, padding=1, bias=False)
        self.last.weight.data *= 0.05

    def forward(self, planes: torch.Tensor, facts: torch.Tensor) -> torch.Tensor:
        told, state, skipped = self.told(facts), planes, []
        for level, (down, blocks) in enumerate(zip(self.down, self.before, strict=True)):
            if level:  # Added between levels, the hint lets the runtime fuse each block's own sum.
                state = state + self.hints[level - 1](told)[:, :, None, None]
            state = blocks(down(state))
            skipped.append(state)
        for level in reversed(range(len(self.up))):
            grown = functional.interpolate(self.up[level](state), scale_factor=2.0)
            state = self.after[level](skipped[level] + grown)
        out = functional.pixel_shuffle(self.last(state), 2).float()
        # The fourth plane lets the residual through at full size, where the pilot lost detail.
        return BOUND * torch.tanh((out[:, :3] + out[:, 3:] * planes[:, :3]) / BOUND)
