"""Run the trained U-Net through ONNX Runtime. `weights/README.md` is its card."""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.unet_inputs import LARGEST_INPUT, Inputs, from_opponent, turned

GRID = 8
"""Sides must be multiples of this, since the network halves the picture three times."""


def predicted_noise(inputs: Inputs, turns: int = 1) -> Array:
    """The noise in each channel, in sd: the mean over the first `turns` flips and transposes."""
    total = _predicted(inputs)
    for turn in range(1, turns):
        total += turned(_predicted(inputs.turned(turn)), turn, back=True)
    total *= visibility(inputs) / np.float32(turns)
    return from_opponent(total)


def visibility(inputs: Inputs) -> Array:
    """From 1 down to 0 beside samples whose fine band saturates, which hides their noise.

    Whatever the network predicts there, on a bright star, would only add error.
    """
    fine = np.square(inputs.bands[: len(inputs.bands) // 3]).max(axis=0)
    padded = np.pad(fine, 1)
    rows = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    nearby = np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])
    return np.asarray(1 - np.square(nearby / np.float32(LARGEST_INPUT**2)))


def packed(inputs: Inputs) -> Array:
    """At half size: the four pixels of each 2x2 cell of each band, and then the context."""
    count, (height, width) = len(inputs.bands), inputs.context.shape[1:]
    planes = np.empty((4 * count + len(inputs.context), height, width), np.float32)
    for at, (row, column) in enumerate(np.ndindex(2, 2)):
        planes[at : 4 * count : 4] = inputs.bands[:, row::2, column::2]
    planes[4 * count :] = inputs.context
    return planes


def _predicted(inputs: Inputs) -> Array:
    """The network gives a free term for each colour, and the share of each band that is noise."""
    channels, planes = len(inputs.bands) // 3, packed(inputs)
    feed = {"planes": planes[None], "spectrum": inputs.spectrum[None]}
    terms = session("colour" if channels == 3 else "grey").run(None, feed)[0][0]
    cells, shares = terms[: 4 * channels], terms[4 * channels :]
    shares *= planes[: len(shares)]
    for band in np.split(shares, 3):
        cells += band
    noise = np.empty((channels, *inputs.bands.shape[1:]), np.float32)
    for at, (row, column) in enumerate(np.ndindex(2, 2)):
        noise[:, row::2, column::2] = cells[at::4]
    return noise


@cache
def session(name: str) -> Any:
    from denoise_cli.filters.parts.onnx_runtime import open_session

    return open_session((resources.files("denoise_cli") / f"weights/{name}.onnx").read_bytes())
