"""A palette's colours, and which of them form a ramp of measurements that can be filtered."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels.processing import apply_color_lut

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import UnsupportedError

_COLOURS = ("Red", "Green", "Blue")
_FEWEST_LEVELS = 16
_LARGEST_STEP = 1 / 12
_GREY_TOLERANCE = 2 / 255
"""These two are shares of the full range."""


@dataclass(frozen=True)
class Palette:
    colours: Array
    """(N, 3), in 8 bits unless it really uses 16."""
    first: int
    """The stored number of the first entry."""
    on_ramp: Array
    """For each entry. The others are flow, text or classes, and stay as they are."""

    @property
    def is_expanded(self) -> bool:
        """False for a ramp like the rainbow, where a mean of colours is no mean of levels."""
        ramp = self.colours[self.on_ramp].astype(int)
        steps = np.diff(ramp, axis=0)
        is_monotonic = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).all()
        return bool(is_monotonic or _is_grey(self.colours[self.on_ramp]).all())

    def entries(self, stored: Array) -> Array:
        return np.asarray((stored.astype(np.int32) - self.first).clip(0, len(self.colours) - 1))

    def is_kept(self, stored: Array) -> Array:
        return np.asarray(~self.on_ramp[self.entries(stored)] & self.on_ramp.any())

    def stored(self, filtered: Array, before: Array) -> Array:
        """The numbers for `filtered`, which holds colours if this palette `is_expanded`."""
        (usable,) = np.nonzero(self.on_ramp | ~self.on_ramp.any())
        result, changes = before.copy(), ~self.is_kept(before)
        if self.is_expanded:
            changes &= (filtered != self.colours[self.entries(before)]).any(axis=-1)
            result[changes] = usable[_nearest(filtered[changes], self.colours[usable])] + self.first
        else:
            changes &= filtered != before
            result[changes] = self.entries(filtered[changes]).clip(*usable[[0, -1]]) + self.first
        return result


def palette_of(dataset: Any, limits: tuple[int, int]) -> Palette:
    """Its entries as far as stored numbers within `limits` can reach them."""
    count, first, depth = descriptor(dataset, limits)
    table = np.stack([_column(dataset, name, count, depth) for name in _COLOURS], axis=1)
    if table.max() > 255 and not ((table % 257).any() and (table % 256).any()):
        table = table >> 8
    table = table.astype(np.uint8 if table.max() < 256 else np.uint16)[: limits[1] + 1 - first]
    return Palette(table, first, _ramp(table))


def descriptor(dataset: Any, limits: tuple[int, int]) -> tuple[int, int, int]:
    """The number of entries, the stored number of the first, and their bits."""
    stated = [dataset.get(f"{name}PaletteColorLookupTableDescriptor") for name in _COLOURS]
    if not stated[0] or any(each != stated[0] for each in stated):
        raise UnsupportedError(
            "a palette that is absent, or differs in size by colour, is not supported; "
            "convert it to RGB"
        )
    count, first, depth = (int(each) % 2**16 for each in stated[0])
    is_negative = limits[0] < 0 and first >= 2**15
    return count or 2**16, first - 2**16 if is_negative else first, depth


def _column(dataset: Any, name: str, count: int, depth: int) -> Array:
    order = "<" if dataset.original_encoding[1] else ">"
    if data := dataset.get(f"{name}PaletteColorLookupTableData"):
        words = np.frombuffer(data, f"{order}u2").astype("<u2")
        # Entries of 8 bits come two to a word, or one.
        return (words if len(words) >= count else words.view(np.uint8))[:count]
    keyword = "Segmented{}PaletteColorLookupTableData"
    words = np.frombuffer(dataset[keyword.format(name)].value, f"{order}u2")
    alone = pydicom.Dataset()
    alone.set_original_encoding(False, True)
    alone.add_new("RedPaletteColorLookupTableDescriptor", "US", [count % 2**16, 0, depth])
    for each in _COLOURS:
        alone.add_new(keyword.format(each), "OW", words.astype("<u2").tobytes())
    return apply_color_lut(np.arange(count), alone)[:, 0]


def _is_grey(colours: Array) -> Array:
    return np.asarray(np.ptp(colours, axis=1) <= _GREY_TOLERANCE * np.iinfo(colours.dtype).max)


def _levels(colours: Array) -> int:
    return len(np.unique(colours, axis=0))


def _ramp(table: Array) -> Array:
    """The greys within smooth runs of entries; failing those, the run with the most colours."""
    steps = np.abs(np.diff(table.astype(int), axis=0)).max(axis=1)
    jumps = np.flatnonzero(steps > _LARGEST_STEP * np.iinfo(table.dtype).max) + 1
    runs = [
        run
        for run in np.split(np.arange(len(table)), jumps)
        if len(run) >= _FEWEST_LEVELS and _levels(table[run]) >= _FEWEST_LEVELS
    ]
    on_ramp, is_grey = np.zeros(len(table), bool), _is_grey(table)
    for run in runs:
        # A tinted ramp starts out grey too, but soon leaves it.
        if _levels(table[run[is_grey[run]]]) >= _FEWEST_LEVELS and is_grey[run].mean() > 1 / 3:
            on_ramp[run] = is_grey[run]
    if runs and not on_ramp.any():
        on_ramp[max(runs, key=lambda run: _levels(table[run]))] = True
    return on_ramp


def _nearest(colours: Array, table: Array) -> Array:
    from scipy.spatial import KDTree

    packed = colours.astype(np.int64) @ (1 << np.array([32, 16, 0]))
    _, firsts, places = np.unique(packed, return_index=True, return_inverse=True)
    return np.asarray(KDTree(table).query(colours[firsts])[1][places])
