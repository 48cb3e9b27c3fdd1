"""Find holes that no tag declares: masked regions, a depth map's gaps, a detector's flags.

A hole is a solid patch of the picture's darkest value, or of 0, with a clean rim. Noise that is
clipped at black also makes such patches, and so does the dark between photons, but their rims are
speckled.
"""

import numpy as np

from denoise_cli.common.samples import Array, in_all_channels
from denoise_cli.noise.estimating.border import constant_border, dilated, opened

_CLEAN_RIM = 0.8
"""The least share of the rim that lies in 3x3 patches free of the value. On the yardstick's
pictures clipped noise reaches 0.6, and a depth map's ragged holes have 0.9."""
_MOST_BELOW = 0.01
"""The share of samples that may be darker than a marker other than 0, as rarer flags are."""
_MOST_CORNERS = 1 << 18
_GAP = 3.0
"""In typical steps between neighbours. A marker this far below the picture is never part of it."""


def holes_in(pixels: Array) -> Array | None:
    """(height, width): the pixels in holes, or None if there are none."""
    planes = np.atleast_3d(pixels)
    if (marker := _marker(planes)) is None:
        return None
    marked = in_all_channels(planes == marker)
    solid = opened(marked)
    rim = dilated(dilated(solid)) & ~solid
    if not rim.any() or opened(~marked)[rim].mean() < _CLEAN_RIM:
        return None
    flagged = in_all_channels(planes <= marker) if marker < 0 else marked
    is_only_negative = marker < 0 and planes.dtype.kind == "i" and planes[~flagged].min() >= 0
    if is_only_negative or _lies_below_the_picture(marker, planes[..., 0], ~flagged):
        return flagged
    return np.asarray(marked & dilated(solid))  # Lone samples of that value may be noise.


def constant_regions(pixels: Array) -> Array | None:
    """(height, width): a constant border and any holes, or None if there is neither."""
    border, holes = constant_border(pixels), holes_in(pixels)
    if border is None or holes is None:
        return holes if border is None else border
    return np.asarray(border | holes)


def _marker(planes: Array) -> float | None:
    """The value that holes would have: the commonest dark one among flat patches."""
    corners, *others = (planes[a::3, b::3] for a, b in ((2, 2), (0, 0), (0, 2), (2, 0)))
    (height, width), first = corners.shape[:2], corners[..., 0].copy()
    # One neighbour rules out most of a noisy picture.
    places = np.nonzero(others[0][:height, :width, 0] == first)
    patches = np.hstack([each[places] for each in (corners, *others)])
    values = first[places][in_all_channels(patches == patches[:, :1])]
    values = values[np.isfinite(values)]
    if not values.size:
        return None
    some = corners[:: first.size // _MOST_CORNERS + 1]
    sample = np.append(some[np.isfinite(some)], values.max())
    dark = values[(values == 0) | (values <= np.quantile(sample, _MOST_BELOW, method="lower"))]
    levels, counts = np.unique(dark, return_counts=True)
    return levels[counts.argmax()].item() if dark.size else None


def _lies_below_the_picture(marker: float, plane: Array, valid: Array) -> bool:
    rows = slice(None, None, -(-len(plane) // 256))
    values = np.where(valid[rows] & np.isfinite(plane[rows]), plane[rows], np.nan)
    steps = np.abs(np.diff(values, axis=1))
    if not (steps := steps[steps > 0]).size:
        return False
    return bool(np.nanquantile(values, 1e-3) - marker > _GAP * np.median(steps))


def in_flat_patches(same_across: Array, same_down: Array) -> Array:
    """Which pixels lie in a 3x3 of one value, given which equal the next one across and down."""
    rows = same_across[:, :-1] & same_across[:, 1:]
    centres = rows[:-2] & rows[1:-1] & rows[2:] & same_down[:-1, 1:-1] & same_down[1:, 1:-1]
    return dilated(np.pad(centres, 1))
