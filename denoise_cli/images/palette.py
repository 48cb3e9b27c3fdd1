"""The indices and colour table behind a picture whose pixels have been expanded to colours."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array

_MOST_CLASSES = 32
"""A photograph uses more entries than this, or else it is dithered."""
_SAMPLED_ROWS = 256
_MOSTLY_FLAT, _NEARLY_FLAT = 0.5, 0.9
"""The share of pixels that equal their neighbour."""
_UNRELATED = 0.5
"""The step between neighbouring colours, over that between any two. Photographs have about 0.1."""


@dataclass(frozen=True, eq=False)
class Palette:
    indices: Array
    """(H, W)."""
    colours: Array
    """(N, 3), in the type of the expanded pixels, with an entry for every index."""
    opacity: Array | None = None
    """(N,), if the table gives the picture its alpha."""
    nodata: int | None = None
    """The index that marks missing pixels. Its opacity is 0."""
    holds_classes: bool = False
    """Whether the indices mean something, as in a mask, and are not only a way to store colours."""

    @classmethod
    def of(
        cls,
        indices: Array,
        colours: Array,
        opacity: Array | None = None,
        nodata: int | None = None,
        is_map: bool = False,
    ) -> Self:
        """A table that is too short goes on in opaque black, as decoders show it."""
        count = max(len(colours), int(indices.max(initial=0)) + 1)
        colours = np.pad(colours, ((0, count - len(colours)), (0, 0)))
        if opacity is not None or nodata is not None:
            stated = np.empty(0) if opacity is None else opacity[:count]
            opacity = np.full(count, np.iinfo(colours.dtype).max, colours.dtype)
            opacity[: len(stated)] = stated
            opacity[np.arange(count) == nodata] = 0
        holds_classes = is_map or nodata is not None or looks_like_classes(indices, colours)
        return cls(indices, colours, opacity, nodata, holds_classes)

    @property
    def is_grey(self) -> bool:
        return bool((self.colours == self.colours[:, :1]).all())

    @property
    def clear_entries(self) -> list[int]:
        """Those that are used, and not wholly opaque."""
        if self.opacity is None:
            return []
        clear = np.flatnonzero(self.opacity < np.iinfo(self.opacity.dtype).max)
        return [int(index) for index in clear[np.isin(clear, self.indices)]]

    @property
    def key(self) -> int | None:
        """The one transparent index, if that says all there is to say about opacity."""
        clear = self.clear_entries
        if self.opacity is None or len(clear) > 1 or self.opacity[clear].any():
            return None
        if self.nodata is not None:
            return self.nodata
        return clear[0] if clear else None

    def expanded(self, as_grey: bool = False) -> Array:
        """The picture's colours, and then its alpha if the table has one."""
        table = self.colours[:, :1] if as_grey else self.colours
        if self.opacity is not None:
            table = np.column_stack([table, self.opacity])
        pixels: Array = (table[:, 0] if table.shape[1] == 1 else table)[self.indices]
        return pixels

    def showing(self, colour: Array, alpha: Array | None) -> Self | None:
        """This palette with the indices of these pixels; None if it lacks one of their colours.

        A pixel that has not changed keeps its own index, though another may have the same colour.
        """
        if colour.shape[:2] != self.indices.shape or colour.dtype != self.colours.dtype:
            return None
        if colour.shape[2:] not in ((), (3,)):
            return None
        entries = _packed(self.colours[None], None if self.opacity is None else self.opacity[None])
        wanted = _packed(colour, alpha)
        changed = entries[0][self.indices] != wanted
        if not changed.any():
            return self
        known, first = np.unique(entries, return_index=True)
        places = np.searchsorted(known, wanted[changed]).clip(max=len(known) - 1)
        if (known[places] != wanted[changed]).any():
            return None
        indices = self.indices.copy()
        indices[changed] = first[places]
        return replace(self, indices=indices)


def _packed(colour: Array, alpha: Array | None) -> Array:
    """One number for each pixel. Whatever is wholly transparent gets the same one."""
    packed = np.full(colour.shape[:2], np.iinfo(colour.dtype).max, f"u{4 * colour.itemsize}")
    if alpha is not None:
        packed[...] = alpha
    for channel in range(3):
        packed <<= 8 * colour.itemsize
        packed |= colour[..., channel] if colour.ndim == 3 else colour
    if alpha is not None:
        packed[alpha == 0] = 0
    return packed


def looks_like_classes(indices: Array, colours: Array) -> bool:
    """Few entries, or flat regions of unrelated colours. A ramp of greys is only grey levels."""
    rows = indices[:: -(-len(indices) // _SAMPLED_ROWS)]
    used = np.unique(rows)
    levels = colours.astype(np.float32) * (255 / np.iinfo(colours.dtype).max)
    if (levels[used] == used[:, None]).all() and len(used) > 1:
        return False
    left, right = rows[:, :-1].ravel(), rows[:, 1:].ravel()
    edges = left != right
    flat = 1 - edges.mean() if edges.any() else 1
    rises = np.diff(levels[used, 0])
    if (levels[used] == levels[used, :1]).all() and ((rises > 0).all() or (rises < 0).all()):
        return bool(len(used) <= _MOST_CLASSES and flat >= _NEARLY_FLAT)
    if len(used) <= _MOST_CLASSES:
        return True
    if flat < _MOSTLY_FLAT or not edges.any():
        return False
    here, beside = levels[left[edges]], levels[right[edges]]
    anywhere = np.random.default_rng(0).permutation(beside)
    return bool(np.abs(here - beside).mean() > _UNRELATED * np.abs(here - anywhere).mean())
