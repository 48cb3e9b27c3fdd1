"""Recognise a picture that was enlarged by repeating its pixels, and its noise with them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array, Limits, missing_samples, to_type

_LARGEST_FACTOR = 4
"""Larger cells are those of a chart or a heat map, where each one is data."""
_FEWEST_CHANGES = 9
"""From one row to the next. Fewer could be evenly spaced by chance."""
_MOST_INSIDE = 0.05
"""Of the changes between cells, that may also occur inside them, as under a caption."""


@dataclass(frozen=True)
class Enlargement:
    rows: Array
    columns: Array
    """For each row and column, the original one that it repeats."""

    @classmethod
    def of(cls, pixels: Array) -> Self | None:
        planes = np.atleast_3d(pixels)
        rows, columns = _originals(planes), _originals(planes.swapaxes(0, 1))
        is_enlarged = rows[-1] + 1 < len(rows) or columns[-1] + 1 < len(columns)
        return cls(rows, columns) if is_enlarged else None

    def reduced(self, pixels: Array) -> Array:
        firsts = (np.unique(each, return_index=True)[1] for each in (self.rows, self.columns))
        return np.asarray(pixels[np.ix_(*firsts)])

    def enlarged(
        self, filtered: Array, pixels: Array, nodata: float | None, limits: Limits | None
    ) -> Array:
        """What `filtered` makes of the large `pixels`. Any detail inside a cell is kept."""
        places = np.ix_(self.rows, self.columns)
        result, first = filtered[places], self.reduced(pixels)[places]
        at = np.nonzero(pixels != first)
        own = np.stack([pixels[at], first[at]])
        with np.errstate(invalid="ignore"):
            shifted = to_type(own[0] + (result[at] - own[1].astype(float)), result.dtype, limits)
        missing = missing_samples(own, nodata)
        result[at] = shifted if missing is None else np.where(missing.any(axis=0), own[0], shifted)
        return np.asarray(result)


def at_original_size(pixels: Array) -> Array:
    return found.reduced(pixels) if (found := Enlargement.of(pixels)) else pixels


def _originals(planes: Array) -> Array:
    some = np.nan_to_num(planes[:, :: -(-planes.shape[1] // 256)].reshape(len(planes), -1))
    changes = np.count_nonzero(some[1:] != some[:-1], axis=1)
    # Larger factors are tried too, since a picture of 8x8 cells also repeats in pairs.
    for factor in range(min(8 * _LARGEST_FACTOR, len(changes) // _FEWEST_CHANGES), 1, -1):
        sums = np.bincount(np.arange(1, len(planes)) % factor, changes)
        first = int(sums.argmax())
        is_regular = np.count_nonzero(changes[(first - 1) % factor :: factor]) >= _FEWEST_CHANGES
        if is_regular and sums.sum() <= (1 + _MOST_INSIDE) * sums[first]:
            if factor > _LARGEST_FACTOR:
                break
            return np.asarray((np.arange(len(planes)) + -first % factor) // factor)
    return np.arange(len(planes))
