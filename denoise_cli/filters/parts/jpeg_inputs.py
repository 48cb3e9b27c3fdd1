"""What the deblocking U-Net is shown. Training uses the same code.

It has the colour denoiser's shape, and started from its weights. So it takes the same bands, with
the file's coefficients in the pilot's place, its grids in the tone curve's, and its steps for a
spectrum.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.colour import to_opponent
from denoise_cli.filters.parts.unet_inputs import SPECTRUM, Inputs, bands_of
from denoise_cli.images.quantisation import BLOCK, Quantisation
from denoise_cli.noise.local_means import binned
from denoise_cli.noise.model import jpeg_blocks

_RINGS = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).clip(0, 9)
"""Steps are averaged over these, so that a turned picture has the same description."""


def jpeg_inputs(decoded: Array, coding: Quantisation) -> Inputs:
    """`decoded` is grey or colour, in 8-bit levels, and holds whole blocks. Grey becomes colour."""
    unit, shape = coding.typical_error, (3, *decoded.shape[1:])
    colour = np.broadcast_to(decoded / unit, shape)
    outward = to_opponent(np.broadcast_to(_outward(decoded, coding) / unit, shape))
    # Ringing grows with an edge's height, so no edge is hidden.
    bands, context, local = bands_of(colour, outward, None, closing_step=np.inf)
    for sign, end in ((-2, 0), (2, 255)):
        context[3:6] += sign / (1 + np.square(local - end / unit))
    context[7] = _grid(shape[1:], (1, 1))
    context[8] = _grid(shape[1:], coding.cell) if len(decoded) == 3 else 0
    return Inputs(bands, context, _description(coding))


def _outward(decoded: Array, coding: Quantisation) -> Array:
    """One step away from 0 in every coefficient that is not 0. The truth tends the other way."""
    changes = []
    stored = jpeg_blocks.stored_components(decoded, coding.cell)
    for component, steps in zip(stored, coding.steps[:, :, None], strict=True):
        signs = (jpeg_blocks.coefficients(component) / steps).round().clip(-1, 1)
        signs[:, 0, :, 0] = 0
        changes.append(jpeg_blocks.samples(signs * steps))
    return jpeg_blocks.as_pixels(changes, coding.cell)


def _grid(shape: tuple[int, ...], cell: tuple[int, int]) -> Array:
    """At half size: high along the edges of blocks."""
    down, across = (
        np.cos(2 * np.pi * (np.arange(length) + 0.5) / (BLOCK * size)).astype(np.float32)
        for length, size in zip(shape, cell, strict=True)
    )
    return binned(down[:, None] + across)


def _description(coding: Quantisation) -> Array:
    logs = np.log(coding.steps / coding.typical_error) / 2
    rows = [
        np.bincount(_RINGS.ravel(), each.ravel()) / np.bincount(_RINGS.ravel()) for each in logs
    ]
    described = np.zeros(SPECTRUM, np.float32)
    described[:10] = rows[0] - 1
    if len(rows) == 3:
        described[10:20] = (rows[1] + rows[2]) / 2 - 1
    described[20:23] = (
        np.log(coding.typical_error / 5),
        np.log(np.prod(coding.cell)),
        len(rows) == 1,
    )
    return described
