"""Where a sensor saturates. For many cameras, LibRaw gives only the range of the numbers."""

from typing import Any

import numpy as np

from denoise_cli.common.samples import Array

_UNSTATED = {b"Canon EOS 30D": 3398, b"Canon EOS 40D": 13600}
"""These saturate well below LibRaw's level, and do not say so. The figures are darktable's."""
_LOWEST = 0.6
"""Of the range. No sensor saturates below this."""
_BAND = 0.01
"""Of the range. Saturated samples vary a little, with the read noise."""
_FEWEST, _FEWEST_SHARE = 16, 2e-5
"""Fewer samples than either may be hot pixels."""
_PILE = 4


def camera_white(raw: Any, model: bytes, black: float) -> int:
    """The same for every shot with these settings: from the maker notes, or else by the model."""
    nominal = int(raw.white_level)
    stated = [*(raw.camera_white_level_per_channel or ()), _UNSTATED.get(model, 0)]
    return min([nominal, *(each for each in stated if each - black > _LOWEST * (nominal - black))])


def plateau(samples: Array, black: float, white: int) -> int | None:
    """The level at which the brightest samples pile up, if they do so clearly below `white`."""
    band = max(round(_BAND * (white - black)), 1)
    bright = np.sort(samples[samples > black + _LOWEST * (white - black) - 3 * band])
    fewest = max(_FEWEST, round(_FEWEST_SHARE * samples.size))
    if len(bright) < 2 * fewest:
        return None
    top = int(bright[-fewest])
    below, start = np.searchsorted(bright, [top - 3 * band, top - band])
    pile = bright[start:]
    if len(pile) < max(2 * fewest, _PILE * (start - below)):
        return None
    level = int(pile[len(pile) // 10])
    return level if black + _LOWEST * (white - black) < level < white - band else None
