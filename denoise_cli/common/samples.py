"""Arrays of samples: their axes, their black and white, missing ones, and rounding."""

from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Limits: TypeAlias = tuple[float, float]

MOST_COLOURS = 4
_MOST_BANDS = 16


def ends_in_channels(shape: tuple[int, ...]) -> bool:
    """Whether an unlabelled array's last axis is short enough to be colours or bands."""
    if len(shape) < 3:
        return False
    return shape[-1] <= max(MOST_COLOURS, min(_MOST_BANDS, min(shape[-3:-1]) - 1))


def in_all_channels(mask: Array) -> Array:
    """`mask.all(axis=-1)`, which is many times slower when that axis is short."""
    return np.asarray(reduce(np.logical_and, np.moveaxis(mask, -1, 0)))


def nominal_limits(pixels: Array) -> Limits:
    """Black and white: an integer type's ends, or for floats the usual scale that holds the data.

    Floats get 0-1, 0-255 or 0-65535, and otherwise their own least and greatest value.
    """
    if pixels.dtype.kind == "b":
        return 0.0, 1.0
    if pixels.dtype.kind in "iu":
        info = np.iinfo(pixels.dtype)
        return float(info.min), float(info.max)
    finite = pixels[np.isfinite(pixels)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    for white in (1.0, 255.0, 65535.0):
        if low >= 0 and (white / 8 < high <= white or high == 0):
            return 0.0, white
    return min(low, 0.0), max(high, 0.0)


def missing_samples(pixels: Array, nodata: float | None = None) -> Array | None:
    """Where `pixels` is NaN, infinite or `nodata` (compared in its own type); None if nowhere."""
    missing = None
    if pixels.dtype.kind == "f":
        missing = ~np.isfinite(pixels)
    marker = nodata_in(pixels.dtype, nodata)
    if marker is not None:
        marked = pixels == marker
        missing = marked if missing is None else missing | marked
    return missing if missing is not None and missing.any() else None


def nodata_in(dtype: np.dtype[Any], nodata: float | None) -> Any:
    """`nodata` as a sample of `dtype`, or None if no finite sample can equal it."""
    if nodata is None or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            marker = dtype.type(nodata)
        return marker if np.isfinite(marker) else None
    info = np.iinfo(dtype)
    fits = info.min <= nodata <= info.max and nodata == int(nodata)
    return dtype.type(int(nodata)) if fits else None


def to_type(values: Array, dtype: DTypeLike, limits: Limits | None = None) -> Array:
    """Float `values` as `dtype`: integers are rounded and clipped (to `limits`), floats are not."""
    target = np.dtype(dtype)
    if target.kind == "f":
        return values.astype(target, copy=False)
    if target.kind == "b":
        return values >= 0.5
    info = np.iinfo(target.name)
    low, high = limits or (info.min, info.max)
    if target.itemsize > 2:
        values = values.astype(np.float64, copy=False)
        # The largest 64-bit integers round up, as floats, to a value that would wrap around.
        high = min(high, np.nextafter(info.max + 1.0, 0) // 1)
    rounded = np.rint(values)
    np.clip(rounded, low, high, out=rounded)
    return rounded.astype(target)


def step_off_nodata(values: Array, marker: Any, toward: Array | float) -> None:
    """Move each sample that equals `marker` by one step, in place, so that it does not vanish."""
    hit = values == marker
    upward = np.broadcast_to(toward, values.shape)[hit] > marker
    if values.dtype.kind == "f":
        values[hit] = np.nextafter(marker, np.where(upward, np.inf, -np.inf).astype(values.dtype))
    else:
        values[hit] = values[hit] + upward - ~upward
