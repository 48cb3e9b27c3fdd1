"""Specks of dirt on a black and white page."""

import math

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter
from denoise_cli.noise.estimating.noiseless import has_two_levels

# `benchmarks/defects.py` measures what these trade: specks left, against marks lost.
_REACH = 6.0
"""In a mark's own widths. Punctuation, accents and the next dot of a halftone lie within this."""
_FEWEST_DOTS = 8
"""Small marks in a chain, each within reach of the next, that make a halftone or a dotted line."""
_LEAST_AREA = 9
"""In pixels. A mark this small, with nothing in reach, is a speck at any resolution."""
_TOUCHING = np.ones((3, 3), bool)


class Despeck(Filter):
    """Removes small marks of either colour that lie far from everything else on a two-level page.

    A mark stays if it is within six of its own widths of a larger one, as full stops, commas and
    accents are, or if it is one of a chain of eight, as in a halftone. So specks among the text
    stay too. A picture of more levels is left as it is.
    """

    name = "despeck"
    family = Family.DEFECT
    use = "Specks in the margins of bilevel scans and faxes, and pinholes in solid black."
    source = "This project"
    uses_noise = False
    is_global = True
    bytes_per_sample = 20

    area: int | None = parameter(
        int,
        "The largest speck, in pixels; by default a full stop's size, and at least 9.",
        default=None,
        high=10_000,
    )

    def apply(self, tile: Array, context: Context) -> Array:
        if not has_two_levels(tile):
            return tile
        low, high = tile.min(), tile.max()
        bright = tile == high
        area = self.area
        if area is None:
            area = max(round(min(map(_stroke_width, (bright, ~bright))) ** 2), _LEAST_AREA)
        specks = _specks(bright, area) | _specks(~bright, area)
        return np.asarray(np.where(bright ^ specks, high, low))


def _stroke_width(marks: Array) -> float:
    """The median over the marks, so that a headline or a black block counts only once."""
    from scipy import ndimage

    labels, count = ndimage.label(marks, _TOUCHING)
    padded, outlines = np.pad(marks, 1), np.zeros(count + 1)
    for other in (padded[1:-1, 2:], padded[1:-1, :-2], padded[2:, 1:-1], padded[:-2, 1:-1]):
        outlines += np.bincount(labels[marks & ~other], minlength=count + 1)
    areas = np.bincount(labels.ravel())[1:]
    widths = (2 * areas / outlines[1:])[areas > _LEAST_AREA]
    # A few large shapes are no text, and say nothing of the size of a full stop.
    return float(np.median(widths)) if len(widths) >= _FEWEST_DOTS else 0.0


def _specks(marks: Array, largest: int) -> Array:
    from scipy import ndimage

    labels, count = ndimage.label(marks, _TOUCHING)
    areas = np.bincount(labels.ravel())
    is_small = areas <= largest
    is_small[0] = False
    large, boxes = marks & ~is_small[labels], ndimage.find_objects(labels)

    def grown(label: int, share: float) -> tuple[slice, ...]:
        margin = math.ceil(share * _REACH * math.sqrt(areas[label]))
        return tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in boxes[label - 1])

    small, halos = np.flatnonzero(is_small).tolist(), np.zeros(marks.shape, bool)
    for label in small:
        halos[grown(label, 0.5)] = True
    chains = ndimage.label(halos, _TOUCHING)[0]
    chain_of = np.array([chains[tuple(s.start for s in boxes[each - 1])] for each in small], int)
    stays = np.bincount(chain_of) >= _FEWEST_DOTS
    for label, chain in zip(small, chain_of, strict=True):
        stays[chain] = stays[chain] or large[grown(label, 1)].any()
    is_speck = np.zeros(count + 1, bool)
    is_speck[small] = ~stays[chain_of]
    return np.asarray(is_speck[labels])
