"""The denoising U-Net. It uses only operations that ONNX Runtime has in 8-bit integers."""

from functools import cache
from itertools import pairwise

import torch
from torch import nn
from torch.nn import functional

from denoise_cli.filters.parts.unet_inputs import CONTEXT_PLANES, SPECTRUM
from denoise_cli.noise.model.spectrum import OPPONENT
from training.winograd import Conv3x3

_HINT_WIDTH = 96
_INPUT_ROUNDING, _ROUNDING = 0.027, 0.045
"""The sd of the error that 8-bit arithmetic adds: to the input, and to a state as a share of its
RMS. Training adds as much, so that the network learns to keep it out of the picture."""


@cache
def _uniform_draws(count: int) -> torch.Tensor:
    """Drawing them anew for every layer would take a tenth of each step on a CPU."""
    return (2 * torch.rand(count, generator=torch.Generator().manual_seed(0)) - 1) * 3**0.5


def _draws_like(state: torch.Tensor) -> torch.Tensor:
    """Uniform, with an sd of 1."""
    if not state.is_cpu:
        return (2 * torch.rand_like(state, dtype=torch.float32) - 1) * 3**0.5
    (count, channels, height, width), length = state.shape, state.numel()
    start = int(torch.randint(length, ()))
    draws = _uniform_draws(2 * length)[start : start + length]
    return draws.view(count, height, width, channels).permute(0, 3, 1, 2)


def _rounded(state: torch.Tensor, sd: float | None = None) -> torch.Tensor:
    size = sd or _ROUNDING * torch.linalg.vector_norm(state) / state.numel() ** 0.5
    return state + _draws_like(state).to(state.dtype) * size


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Conv3x3(width, width)
        self.second = Conv3x3(width, width)
        self.second.weight.data *= 0.3

    def forward(self, state: torch.Tensor) -> torch.Tensor:
        state = state + self.second(self.first(state).relu_())
        return _rounded(state) if self.training else state


def _blocks(width: int, count: int) -> nn.Module:
    return nn.Sequential(*(Block(width) for _ in range(count)))


class UNet(nn.Module):
    """Level n works at 1 / 2**(n + 1) of the picture's size, with `widths[n]` channels.

    It has `depths[n]` residual blocks on the way down, and as many on the way up. The last level is
    passed once. Each colour has so many `bands`: two, or three with a pilot.
    """

    def __init__(
        self, channels: int, widths: tuple[int, ...], depths: tuple[int, ...], bands: int = 3
    ) -> None:
        super().__init__()
        steps, cell = list(pairwise(widths)), 4 * channels  # The samples in 2x2 pixels.
        self.cell = cell
        opponent = torch.tensor(OPPONENT, dtype=torch.float32)[:, :, None, None]
        self.register_buffer("opponent", opponent, persistent=False)
        self.describe = nn.Sequential(nn.Linear(SPECTRUM, _HINT_WIDTH), nn.ReLU())
        self.hints = nn.ModuleList(nn.Linear(_HINT_WIDTH, width) for width in widths)
        self.down = nn.ModuleList(
            [Conv3x3(bands * cell + CONTEXT_PLANES[channels], widths[0])]
            + [nn.Conv2d(fine, coarse, 2, 2, bias=False) for fine, coarse in steps]
        )
        self.up = nn.ModuleList(nn.Conv2d(coarse, fine, 1, bias=False) for fine, coarse in steps)
        self.before = nn.ModuleList(map(_blocks, widths, depths))
        self.after = nn.ModuleList(map(_blocks, widths[:-1], depths))
        self.last = nn.Conv2d(widths[0], (1 + bands) * cell, 1)
        # It starts as a slight blur: no free term, and most of the fine band.
        self.last.weight.data *= 0.1
        self.last.bias.data[:] = 0
        self.last.bias.data[cell : 2 * cell] = 0.8

    def forward(
        self, bands: torch.Tensor, context: torch.Tensor, spectrum: torch.Tensor
    ) -> torch.Tensor:
        """The noise in each channel, in sd."""
        return self.noise(self.terms(self.packed(bands, context), spectrum), bands)

    @staticmethod
    def packed(bands: torch.Tensor, context: torch.Tensor) -> torch.Tensor:
        planes = torch.cat([functional.pixel_unshuffle(bands, 2), context], 1)
        return planes.contiguous(memory_format=torch.channels_last)

    def noise(self, terms: torch.Tensor, bands: torch.Tensor) -> torch.Tensor:
        """A free term plus a share of each band.

        The shares let fine noise through at full precision, which a sum of rounded features could
        not.
        """
        channels = self.cell // 4
        noise, *shares = functional.pixel_shuffle(terms.float().contiguous(), 2).split(channels, 1)
        for share, band in zip(shares, bands.split(channels, 1), strict=True):
            noise = noise + share * band
        return noise if channels == 1 else (self.opponent * noise[:, :, None]).sum(1)

    def terms(self, state: torch.Tensor, spectrum: torch.Tensor) -> torch.Tensor:
        """From the packed inputs to the free terms and the shares, all at half size."""
        return self.last(self.features(state, spectrum))

    def features(self, state: torch.Tensor, spectrum: torch.Tensor) -> torch.Tensor:
        described, skipped = self.describe(spectrum), []
        state = _rounded(state, _INPUT_ROUNDING) if self.training else state
        for down, hint, blocks in zip(self.down, self.hints, self.before, strict=True):
            state = down(state) + hint(described)[:, :, None, None]
            state = blocks(_rounded(state) if self.training else state)
            skipped.append(state)
        for level in reversed(range(len(self.up))):
            grown = functional.interpolate(self.up[level](state), scale_factor=2.0)
            state = self.after[level](skipped[level] + grown)
        return state
