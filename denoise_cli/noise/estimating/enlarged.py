"""Recognise a picture that was enlarged by repeating its pixels, and its noise with them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from denoise_cli.samples import Array

_LARGEST_FACTOR = 16
_FEWEST_CHANGES = 9
"""From one row to the next. Fewer could be evenly spaced by chance."""


@dataclass(frozen=True)
class Enlargement:
    rows: Array
    columns: Array
    """For each row and column, the original one that it repeats."""

    @classmethod
    def of(cls, pixels: Array) -> Self | None:
        """None unless every pixel bears it out."""
        planes = np.atleast_3d(pixels)
        rows, columns = _originals(planes), _originals(planes.swapaxes(0, 1))
        if rows[-1] + 1 == len(rows) and columns[-1] + 1 == len(columns):
            return None
        found = cls(rows, columns)
        is_exact = np.array_equal(found.enlarged(found.reduced(pixels)), pixels, equal_nan=True)
        return found if is_exact else None

    def reduced(self, pixels: Array) -> Array:
        firsts = (np.unique(each, return_index=True)[1] for each in (self.rows, self.columns))
        return np.asarray(pixels[np.ix_(*firsts)])

    def enlarged(self, pixels: Array) -> Array:
        return np.asarray(pixels[np.ix_(self.rows, self.columns)])


def at_original_size(pixels: Array) -> Array:
    return found.reduced(pixels) if (found := Enlargement.of(pixels)) else pixels


def _originals(planes: Array) -> Array:
    some = np.nan_to_num(planes[:, :: -(-planes.shape[1] // 256)])
    changes = np.flatnonzero((some[1:] != some[:-1]).any(axis=(1, 2))) + 1
    factor = int(np.gcd.reduce(np.diff(changes))) if len(changes) >= _FEWEST_CHANGES else 1
    if not 1 < factor <= _LARGEST_FACTOR:
        return np.arange(len(planes))
    return np.asarray((np.arange(len(planes)) + -changes[0] % factor) // factor)
