"""Sample a picture as 16x16 blocks, each in the middle of a 32x32 window."""

import math
from collections.abc import Sequence

import numpy as np

from denoise_cli.common.samples import Array, missing_samples
from denoise_cli.noise.local_means import box

SIDE = 16
WINDOW = 2 * SIDE
CORE = (..., slice(SIDE // 2, -SIDE // 2), slice(SIDE // 2, -SIDE // 2))
FEWEST_BLOCKS = 4
"""From which the network can estimate anything."""
_CANDIDATES = 16
"""Places looked at for each block wanted, so that content amid much padding is still found."""
_MOST_MISSING = 0.25
"""Of a block's samples. Filling more would smooth its noise away."""
_FEWEST_STEPS = 0.025
"""The share of a block's pixels that must differ from a neighbour. A dot or two is no noise."""
_SPREAD = np.array([0.7548776662466927, 0.5698402909980532])
"""The steps of the R2 low-discrepancy sequence. It never aligns with a grid such as JPEG's."""


def spread_corners(room: Array, count: int) -> Array:
    """(count, 2): rows and columns below `room`, spread evenly."""
    return np.asarray(((0.5 + np.arange(count)[:, None] * _SPREAD) % 1 * room).astype(int))


def block_corners(plane: Array, nodata: float | None, most: int) -> Array:
    """(blocks, 2): evenly spread corners of blocks that are neither constant nor mostly missing."""
    room = np.array(plane.shape[:2]) - SIDE + 1
    if room.min() < 1:
        return np.empty((0, 2), int)
    candidates = min(_CANDIDATES * most, math.ceil(room.prod() / 16))
    corners = spread_corners(room, candidates)
    chosen: list[Array] = []
    for start in range(0, candidates, most):
        some = corners[start : start + most]
        blocks = cut(plane, some, nodata, SIDE)
        varied = (blocks[..., 1:, 1:] != blocks[..., :-1, :-1]).any(axis=1).mean(
            axis=(1, 2)
        ) > _FEWEST_STEPS
        chosen += list(some[varied & (np.isnan(blocks).mean(axis=(1, 2, 3)) <= _MOST_MISSING)])
        if len(chosen) >= most:
            break
    return np.array(chosen[:most], int).reshape(-1, 2)


def cut(plane: Array, corners: Array, nodata: float | None = None, side: int = WINDOW) -> Array:
    """(blocks, channels, side, side) in float64, centred on each block. Missing samples are NaN."""
    steps = np.arange(side) - (side - SIDE) // 2
    rows, columns = (
        size - 1 - np.abs(size - 1 - np.abs(corners[:, axis, None] + steps))
        for axis, size in enumerate(plane.shape[:2])
    )
    planes = np.atleast_3d(plane)
    if planes.flags.c_contiguous:  # One index is several times as quick as two.
        places = (rows * planes.shape[1])[:, :, None] + columns[:, None]
        taken = planes.reshape(-1, planes.shape[2]).take(places, axis=0)
    else:
        taken = planes[rows[:, :, None], columns[:, None]]
    taken = np.moveaxis(taken, -1, 1)
    windows, missing = taken.astype(np.float64, order="C"), missing_samples(taken, nodata)
    if missing is not None:
        windows[missing] = np.nan
    return np.asarray(windows)


def sample_windows(planes: Sequence[Array], nodata: float | None, most: int) -> tuple[Array, Array]:
    """Windows from all the planes, and the place of each in its plane, from 0 to 1."""
    windows, places = [], []
    for plane in planes:
        corners = block_corners(plane, nodata, -(-most // len(planes)))
        windows.append(cut(plane, corners, nodata))
        places.append((corners + (SIDE - 1) / 2) / np.maximum(np.array(plane.shape[:2]) - 1, 1))
    return np.concatenate(windows), np.concatenate(places)


def filled(windows: Array) -> Array:
    """NaN replaced by the mean of its neighbours; or, far from any, by the window's."""
    edge = ((0, 0), (0, 0), (1, 1), (1, 1))
    for _ in range(2):
        if not (holes := np.isnan(windows)).any():
            return windows
        with np.errstate(invalid="ignore"):
            near = box(np.pad(np.nan_to_num(windows), edge)) / box(np.pad(~holes * 1.0, edge))
        windows = np.where(holes, near, windows)
    holes, known = np.isnan(windows), np.nan_to_num(windows)
    counts = np.maximum((~holes).sum(axis=(2, 3), keepdims=True), 1)
    return np.where(holes, known.sum(axis=(2, 3), keepdims=True) / counts, known)
