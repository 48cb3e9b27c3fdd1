"""3x3 convolution by Winograd's F(4x4, 3x3), as in Lavin and Gray (2016).

It needs a quarter of the multiplications. PyTorch has no such path for training on a CPU, and
without bfloat16 the multiplications take most of a step.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from training.optimise import fast_type

Floats = NDArray[np.float32]
_STEP, _SPAN = 4, 6
"""A tile gives 4x4 outputs from 6x6 inputs."""
_POINTS = np.array([0, 1, -1, 2, -2])
_INPUT = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_OUTPUT = np.vstack([np.vander(_POINTS, 4, increasing=True), [0, 0, 0, 1]]).astype(np.float32)
_KERNEL = np.vstack([np.vander(_POINTS, 3, increasing=True), [0, 0, 1]])
_KERNEL = (_KERNEL / np.array([[4], [-6], [-6], [24], [24], [1]])).astype(np.float32)


def _product(matrix: Floats, length: int) -> Callable[[Floats, Floats], None]:
    """`out = matrix @ rows` on flat arrays. Constant sizes let the compiler drop the zeros."""
    height, width = matrix.shape
    entries = matrix.copy()

    @numba.njit(fastmath=True)
    def multiply(rows: Floats, out: Floats) -> None:
        for at in range(length):
            for row in range(height):
                total = np.float32(0)
                for column in range(width):
                    total += entries[row, column] * rows[column * length + at]
                out[row * length + at] = total

    return multiply


@cache
def _transforms(is_input: bool, channels: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """From pictures, NHWC, to their tiles' 36 coefficients; and the transpose, which adds."""
    matrix = _INPUT if is_input else _OUTPUT
    side = matrix.shape[1]
    rim, short, long = (side - _STEP) // 2, side * channels, _SPAN * channels
    down, across = _product(matrix, short), _product(matrix, channels)
    up, back = _product(matrix.T, short), _product(matrix.T, channels)

    @numba.njit(fastmath=True)
    def split(pictures: Floats, tiles: Floats) -> None:
        patch, half = np.empty(side * short, np.float32), np.empty(_SPAN * short, np.float32)
        height, width = pictures.shape[1:3]
        for number, i, j in np.ndindex(tiles.shape[:3]):
            for row, column in np.ndindex(side, side):
                y, x = _STEP * i + row - rim, _STEP * j + column - rim
                pixel = patch[row * short + column * channels :]
                if 0 <= y < height and 0 <= x < width:
                    for channel in range(channels):
                        pixel[channel] = pictures[number, y, x, channel]
                else:
                    pixel[:channels] = 0
            down(patch, half)
            for row in range(_SPAN):
                across(half[row * short :], tiles[number, i, j, row * long :])

    @numba.njit(fastmath=True)
    def join(tiles: Floats, pictures: Floats) -> None:
        patch, half = np.empty(side * short, np.float32), np.empty(_SPAN * short, np.float32)
        height, width = pictures.shape[1:3]
        for number, i, j in np.ndindex(tiles.shape[:3]):
            for row in range(_SPAN):
                back(tiles[number, i, j, row * long :], half[row * short :])
            up(half, patch)
            for row, column in np.ndindex(side, side):
                y, x = _STEP * i + row - rim, _STEP * j + column - rim
                pixel = patch[row * short + column * channels :]
                if 0 <= y < height and 0 <= x < width:
                    for channel in range(channels):
                        pictures[number, y, x, channel] += pixel[channel]

    return split, join


def _split(pictures: torch.Tensor, is_input: bool) -> torch.Tensor:
    """From NCHW to (36, tiles, channels)."""
    count, channels, height, width = pictures.shape
    tiles = torch.empty(count, -(-height // _STEP), -(-width // _STEP), _SPAN**2 * channels)
    pixels = pictures.detach().permute(0, 2, 3, 1).contiguous()
    _transforms(is_input, channels)[0](pixels.numpy(), tiles.numpy())
    return tiles.view(-1, _SPAN**2, channels).transpose(0, 1)


def _multiplied(
    tiles: torch.Tensor, kernels: torch.Tensor, shape: torch.Size, is_input: bool
) -> torch.Tensor:
    """Each coefficient's channels times its kernel, joined into pictures of this size."""
    count, _, height, width = shape
    channels = kernels.shape[2]
    out = np.empty((tiles.shape[1], _SPAN**2, channels), np.float32)
    np.matmul(tiles.numpy(), kernels.detach().numpy(), out=out.transpose(1, 0, 2))
    pixels = np.zeros((count, height, width, channels), np.float32)
    grid = out.reshape(count, -(-height // _STEP), -(-width // _STEP), -1)
    _transforms(is_input, channels)[1](grid, pixels)
    return torch.from_numpy(pixels.transpose(0, 3, 1, 2))


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, pictures: torch.Tensor, kernels: torch.Tensor) -> Any:
        tiles = _split(pictures, is_input=True)
        ctx.save_for_backward(tiles, kernels)
        return _multiplied(tiles, kernels, pictures.shape, is_input=False)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        tiles, kernels = ctx.saved_tensors
        errors = _split(gradient, is_input=False)
        by_kernel = torch.from_numpy(tiles.mT.numpy() @ errors.numpy())
        if not ctx.needs_input_grad[0]:
            return None, by_kernel
        return _multiplied(errors, kernels.mT, gradient.shape, is_input=True), by_kernel


def convolve(pictures: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """`conv2d(pictures, weights, padding=1)`, and its gradients."""
    outputs, inputs = weights.shape[:2]
    flat = weights.permute(2, 3, 1, 0).reshape(9, -1)
    kernels = (torch.from_numpy(np.kron(_KERNEL, _KERNEL)) @ flat).view(-1, inputs, outputs)
    return _Convolve.apply(pictures, kernels)


class Conv3x3(nn.Conv2d):
    """With no bias. It trains by Winograd's method, on a CPU that has no bfloat16."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, padding=1, bias=False)

    def forward(self, pictures: torch.Tensor) -> torch.Tensor:
        if self.training and pictures.is_cpu and fast_type(pictures.device) == torch.float32:
            return convolve(pictures, self.weight)
        return super().forward(pictures)
