"""Between planes of floats and the U-Net's cells: 2x2 pixels each, with their channels last."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import helper, kernel

ZERO = 128
"""The byte that stands for 0."""


@helper
def _to_bytes(row: Array, per_unit: np.float32, out: Array) -> None:
    for x in range(len(row)):
        byte = row[x] * per_unit + np.float32(ZERO + 0.5)
        out[x] = np.uint8(np.int32(min(max(byte, np.float32(0)), np.float32(255))))


@kernel
def pack(bands: Array, context: Array, step: float, out: Array) -> None:
    """Each cell gets its four pixels of each band, then the context, in bytes of this `step`."""
    height, width, _ = out.shape
    per_unit, row = np.float32(1 / step), np.empty(2 * width, np.uint8)
    # Neighbours stay side by side, so they move as one word.
    pairs = row.view(np.uint16)
    for y in range(height):
        cells = out[y]
        words = cells.view(np.uint16)
        for at in range(2 * len(bands)):
            _to_bytes(bands[at // 2, 2 * y + at % 2], per_unit, row)
            for x in range(width):
                words[x, at] = pairs[x]
        for at in range(len(context)):
            _to_bytes(context[at, y], per_unit, row)
            for x in range(width):
                cells[x, 4 * len(bands) + at] = row[x]


@kernel
def unpack(terms: Array, bands: Array, kinds: tuple[int, ...], out: Array) -> None:
    """A free term for each sample, plus a share of each of its bands.

    `kinds` is as long as a channel has bands, so that their loop is unrolled.
    """
    channels, height, width = out.shape
    for y in range(height):
        cells = terms[y // 2]
        for channel in range(channels):
            row, first = out[channel, y], 4 * channel + 2 * (y % 2)
            for x in range(width // 2):
                left, right = cells[x, first], cells[x, first + 1]
                for kind in range(len(kinds)):
                    at, band = first + 4 * channels * (kind + 1), channel + channels * kind
                    left += cells[x, at] * bands[band, y, 2 * x]
                    right += cells[x, at + 1] * bands[band, y, 2 * x + 1]
                row[2 * x], row[2 * x + 1] = left, right
