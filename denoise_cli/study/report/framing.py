"""Which part of an image to show, and how its levels become 8-bit ones."""

import base64
import io
import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from PIL import Image

from denoise_cli import images
from denoise_cli.common.samples import Array, to_type
from denoise_cli.images.image import UNSPECIFIED
from denoise_cli.study.scoring.metrics import masked

MIN_SIDE, MAX_SIDE = 64, 512


@dataclass(frozen=True)
class Framing:
    rows: slice
    columns: slice
    band: int | None
    """The one band shown, or None for colour."""
    black: float
    white: float
    note: str

    @classmethod
    def of(cls, plane: Array, nodata: float | None = None, samples: int | None = None) -> Self:
        """Frame the busiest square of about `samples` samples, at the image's own resolution."""
        plane = np.atleast_3d(plane)
        height, width, bands = plane.shape
        band = None if bands == 3 else bands // 2
        side = MAX_SIDE if samples is None else math.isqrt(samples // (3 if band is None else 1))
        side = min(max(side, MIN_SIDE), MAX_SIDE)
        rows, columns = _busiest(plane[..., bands // 2], side, nodata)
        notes = [] if bands in (1, 3) else [f"band {band} of 0-{bands - 1}"]
        if max(height, width) > side:
            size = f"{columns.stop - columns.start}x{rows.stop - rows.start}"
            notes.append(f"{size} of {width}x{height}, from x={columns.start}, y={rows.start}")
        black, white = 0.0, 255.0
        if plane.dtype != np.uint8:
            shown = plane[rows, columns] if band is None else plane[rows, columns, band]
            black, white = _stretch(masked(shown, nodata))
            notes.append(f"levels {black:.5g} to {white:.5g}")
        return cls(rows, columns, band, black, white, "; ".join(notes))

    def noting(self, remark: str) -> Self:
        return replace(self, note="; ".join(filter(None, (remark, self.note))))

    def crop(self, plane: Array, nodata: float | None = None) -> Array:
        """The framed samples in display levels, unrounded, and NaN where missing."""
        part = np.atleast_3d(plane)[self.rows, self.columns]
        part = masked(part if self.band is None else part[..., self.band], nodata)
        return (part.astype(np.float64) - self.black) / self.level

    @property
    def level(self) -> float:
        """One display level, in the image's own."""
        return (self.white - self.black) / 255


def _busiest(band: Array, side: int, nodata: float | None) -> tuple[slice, slice]:
    def starts(size: int) -> list[slice]:
        firsts = dict.fromkeys(max(size - side, 0) * step // 4 for step in (2, 1, 3, 0, 4))
        return [slice(first, min(first + side, size)) for first in firsts]

    def detail(frame: tuple[slice, slice]) -> float:
        coarse = masked(band[frame][::4, ::4], nodata).astype(np.float64)
        return float(sum(np.nansum(np.abs(np.diff(coarse, axis=axis))) for axis in (0, 1)))

    return max(product(starts(band.shape[0]), starts(band.shape[1])), key=detail)


def _stretch(values: Array) -> tuple[float, float]:
    present = values[~np.isnan(values)].astype(np.float64)
    if not present.size:
        return 0.0, 1.0
    for tail in (0.1, 0):
        low, high = np.percentile(present, (tail, 100 - tail))
        if high > low:
            return float(low), float(high)
    return float(low - max(abs(low), 1)), float(low + max(abs(low), 1))


def behind_alpha(levels: Array, image: images.Image) -> Array:
    """`levels` over black, as far as the alpha of `image` lets them be seen."""
    if not image.extras or image.extras[0] == UNSPECIFIED:
        return levels
    alpha = image.pixels[..., -len(image.extras)] / (image.limits or (0, 1))[1]
    opacity = np.clip(np.nan_to_num(alpha), 0, 1).astype(np.float32)
    seen = to_type(levels * (opacity[..., None] if levels.ndim == 3 else opacity), levels.dtype)
    return seen if image.nodata is None else np.where(levels == image.nodata, levels, seen)


def picture(levels: Array) -> Image.Image:
    """Display levels as an 8-bit picture. Missing samples are black."""
    return Image.fromarray(np.clip(np.rint(np.nan_to_num(levels)), 0, 255).astype(np.uint8))


def png_bytes(image: Image.Image) -> bytes:
    encoded = io.BytesIO()
    image.save(encoded, "PNG", compress_level=3)
    return encoded.getvalue()


def data_uri(content: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
