"""Run a trained U-Net through ONNX Runtime. `weights/README.md` is their card."""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.colour import from_opponent
from denoise_cli.filters.parts.unet_inputs import LARGEST_INPUT, Inputs, turned

GRID = 8
"""Sides must be multiples of this, since the network halves the picture three times."""
LEAST_SIDE = 32
"""The inputs' kernels need a whole vector in each row, at half size too."""
REACH = 64
"""In pixels beyond a tile on that grid: the receptive field, which the tests work out."""
INPUT_STEP = LARGEST_INPUT / 127
"""Of the bytes that the network takes."""
CHANNELS_AT_ONCE = 4
"""The runtime's quick convolution takes only multiples of this many input channels."""


def predicted_error(name: str, inputs: Inputs, threads: int, turns: int = 1) -> Array:
    """In each channel, in the inputs' unit: the mean over so many flips and transposes."""
    total = _predicted(name, inputs, threads)
    for turn in range(1, turns):
        total += turned(_predicted(name, inputs.turned(turn), threads), turn, back=True)
    if turns > 1:
        total /= np.float32(turns)
    return from_opponent(total)


def packed(inputs: Inputs) -> Array:
    """(rows, columns, bytes): the four pixels of each band in each 2x2 cell, then the context."""
    from denoise_cli.kernels.cells import pack

    bands, context = (np.ascontiguousarray(e, np.float32) for e in (inputs.bands, inputs.context))
    count = 4 * len(bands) + len(context)
    # The weights of the spare channels are 0.
    cells = np.empty((*context.shape[1:], count + -count % CHANNELS_AT_ONCE), np.uint8)
    pack(bands, context, INPUT_STEP, cells)
    return cells


def _predicted(name: str, inputs: Inputs, threads: int) -> Array:
    """The network gives a free term for each colour, and the share of each band that is error."""
    from denoise_cli.kernels.cells import unpack

    bands = np.ascontiguousarray(inputs.bands)
    feed = {"cells": packed(Inputs(bands, inputs.context, inputs.spectrum))[None]}
    terms = session(name, threads).run(None, feed | {"spectrum": inputs.spectrum[None]})[0][0]
    channels = terms.shape[2] // 4 - len(bands)
    error = np.empty((channels, *bands.shape[1:]), np.float32)
    unpack(terms, bands, (0,) * (len(bands) // channels), error)
    return error


@cache
def session(name: str, threads: int) -> Any:
    from denoise_cli.filters.parts.onnx_runtime import open_session

    model = (resources.files("denoise_cli") / f"weights/{name}.onnx").read_bytes()
    return open_session(model, threads)
