"""Give filtered or noisy values their final sample type, once."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from denoise_cli.common.samples import (
    Array,
    Limits,
    missing_samples,
    nodata_in,
    nominal_limits,
    step_off_nodata,
    to_type,
)
from denoise_cli.images.image import Image

# Fewer grey levels than this no longer make a picture.
_FLAT_LEVELS = 8


def finish(image: Image, colour: Array, dtype: str | None = None) -> tuple[Image, list[str]]:
    """`image` with `colour` in its place as `dtype`, and any warnings.

    `colour` is in the image's own grey levels, but need not be rounded. Between integer types
    full range maps to full range; to or from floats the numbers are kept.
    """
    own = image.pixels.dtype
    wanted = np.dtype(dtype or own)
    if colour.dtype == own == wanted and not (dtype and image.white):
        return image.with_colour(colour), []
    limits = image.limits if dtype is None else _full_range(wanted)
    missing = missing_samples(image.colour, image.nodata)
    nodata = _converted_nodata(image, wanted, limits)
    warnings = _losses(colour if missing is None else colour[~missing], own, wanted)

    converted = _convert(colour, image.limits, wanted, limits)
    marker = nodata_in(wanted, nodata)
    if marker is not None:
        converted = converted.copy()
        step_off_nodata(converted, marker, toward=limits[1] if limits else float(not marker))
    if missing is not None:
        if wanted == own and limits == image.limits:
            converted[missing] = image.colour[missing]
        elif marker is not None:
            converted[missing & (np.isfinite(image.colour) | (wanted.kind != "f"))] = marker
        elif wanted.kind != "f":
            warnings.append(f"{wanted} has no NaN or infinity; NaN became 0, infinities its ends")
    if image.extras:
        extras = image.pixels[..., -len(image.extras) :]
        converted = np.dstack([converted, _convert(extras, image.limits, wanted, limits)])
    if marker is not None and wanted.kind != "f" and nodata != image.nodata:
        warnings.append(f"the nodata value is now {marker}")
    white = image.white if dtype is None else None
    return replace(image, pixels=converted, white=white, nodata=nodata), warnings


def _full_range(dtype: np.dtype[Any]) -> Limits | None:
    return None if dtype.kind == "f" else nominal_limits(np.empty(0, dtype))


def _convert(values: Array, old: Limits | None, dtype: np.dtype[Any], new: Limits | None) -> Array:
    if values.dtype == dtype and old == new:
        return values
    if old and new and old != new:
        values = (values.astype(np.float64) - old[0]) * ((new[1] - new[0]) / (old[1] - old[0]))
        values += new[0]
    elif new:
        # Half floats cannot hold the limits that they would be clipped to.
        values = np.nan_to_num(
            values.astype(np.promote_types(values.dtype, np.float32), copy=False)
        )
    with np.errstate(over="ignore"):
        return to_type(values, dtype, new)


def _converted_nodata(image: Image, dtype: np.dtype[Any], limits: Limits | None) -> float | None:
    if image.nodata is None or (dtype == image.pixels.dtype and limits == image.limits):
        return image.nodata
    marker = nodata_in(image.pixels.dtype, image.nodata)
    if marker is None:
        return limits[0] if limits and not image.limits else image.nodata
    converted = float(_convert(np.array([marker]), image.limits, dtype, limits)[0])
    return converted if math.isfinite(converted) else math.copysign(np.finfo(dtype).max, converted)


def _losses(values: Array, own: np.dtype[Any], wanted: np.dtype[Any]) -> list[str]:
    if not values.size or own == wanted:
        return []
    low, high = float(values.min()), float(values.max())
    if wanted.kind == "f":
        info = np.finfo(wanted)
        if max(-low, high) > float(info.max):
            return [f"values beyond {wanted}'s range became infinite; use --dtype float64"]
        if own.kind != "f" and max(-low, high) > 2 ** (info.nmant + 1):
            return [f"{wanted} rounds integers over {2 ** (info.nmant + 1):,}"]
    elif own.kind == "f":
        least, greatest = np.iinfo(wanted).min, np.iinfo(wanted).max
        if low < least - 0.5 or high > greatest + 0.5:
            return [f"values outside {least}..{greatest} were clipped; keep a float --dtype"]
        if 0 < high - low < _FLAT_LEVELS and (values != np.rint(values)).any():
            return [
                f"{wanted} keeps the numbers, which flattens this picture to a few levels; "
                "keep a float --dtype, or scale the data first"
            ]
    return []
