"""From light to a picture: one curve for every file, at the exposure of the camera's own preview.

The preview gives the camera's gain, not a brightness to aim at. A darker shot has a darker preview
too, so the steps of a bracket are kept.
"""

import io
from typing import Any

import numpy as np
import PIL.Image
import rawpy

from denoise_cli.common.samples import Array

_GAIN, _CONTRAST = 3.0, 1.4
"""These follow Canon's standard style, and Adobe's default, to a few levels in 255."""
_SIDE, _CELLS = 48, 8
_CENTRE = 0.7
"""The share of each side that is compared. Previews have black bars, and corrected corners."""
_MOST_STOPS = 3.0
_AGREEMENT = (0.6, 1.2)
"""The sd of the cells' gains, in stops, up to which a preview counts fully, and at all."""
_DOUBT = 0.002
"""The weight of the standard exposure, which decides only if nearly all is black or white."""
_ROUNDS = 4


def toned(light: Array, stops: float) -> Array:
    """sRGB levels for linear ones, both 0 to 1. At any exposure, only 1 becomes white."""
    light = np.clip(light, 0, 1)
    lifted = (_GAIN * 2**stops * light) ** _CONTRAST
    shown = lifted / (lifted + (1 - light) ** _CONTRAST)
    curved = 1.055 * shown ** (1 / 2.4) - 0.055
    return np.asarray(np.where(shown <= 0.0031308, 12.92 * shown, curved))


def preview_of(raw: Any) -> Array | None:
    """The file's own, unturned, from 0 to 1. None if it has none of any use."""
    try:
        found = raw.extract_thumb()
        if found.format == rawpy.ThumbFormat.JPEG:
            with PIL.Image.open(io.BytesIO(found.data)) as picture:
                picture.draft("RGB", (8 * _SIDE, 8 * _SIDE))
                pixels = np.asarray(picture.convert("RGB"))
        else:
            pixels = found.data
    except (rawpy.LibRawError, NotImplementedError, OSError, PIL.Image.DecompressionBombError):
        return None
    return pixels / np.iinfo(pixels.dtype).max if min(pixels.shape[:2]) >= _SIDE else None


def matching_stops(light: Array, scale: float, preview: Array, usual: float) -> float:
    """The exposure at which `scale * light` looks like the preview.

    It gives way to the `usual` one gradually, so that no frame of a series jumps.
    """
    aspect = preview.shape[1] / preview.shape[0]
    light, wanted = scale * _centre(light, aspect), _cells(_centre(preview, aspect))
    stops = usual
    for _ in range(_ROUNDS):
        found = _cells(toned(light, stops))
        # Mid-tones say most: cameras differ in their shadows and highlights.
        weights = (16 * found * (1 - found) * wanted * (1 - wanted)) ** 2
        errors, total = _stops_of(wanted) - _stops_of(found), weights.mean() + _DOUBT
        step = (np.mean(weights * errors) + _DOUBT * (usual - stops)) / total
        stops = float(np.clip(stops + step, usual - _MOST_STOPS, usual + _MOST_STOPS))
    spread = np.sqrt(np.mean(weights * (errors - step) ** 2) / total)
    return usual + (stops - usual) * float(np.interp(spread, _AGREEMENT, (1, 0)))


def _centre(pixels: Array, aspect: float) -> Array:
    """The middle of the largest frame of this aspect, as a small square."""
    height, width = pixels.shape[:2]
    down = _CENTRE * min(height, width / aspect) / 2
    across = down * aspect
    box = (width / 2 - across, height / 2 - down, width / 2 + across, height / 2 + down)

    def shrunk(plane: Array) -> Array:
        picture = PIL.Image.fromarray(plane.astype(np.float32))
        return np.asarray(picture.resize((_SIDE, _SIDE), PIL.Image.Resampling.BOX, box))

    return np.dstack([shrunk(each) for each in pixels.transpose(2, 0, 1)])


def _cells(shown: Array) -> Array:
    # Luma, so that a preview in black and white serves too.
    luma = shown @ (0.3, 0.59, 0.11) if shown.shape[2] == 3 else shown[..., 0]
    return np.asarray(luma.reshape(_CELLS, _SIDE // _CELLS, _CELLS, -1).mean(axis=(1, 3)))


def _stops_of(shown: Array) -> Array:
    """Nearly the inverse of `toned`, but for a constant."""
    linear = np.clip(shown, 0.01, 0.99) ** 2.2
    return np.asarray(np.log2(linear / (1 - linear)) / _CONTRAST)
