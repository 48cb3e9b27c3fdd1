"""An image's samples made safe for float32 filters, and put back as they came."""

import math
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.common.samples import (
    Array,
    Limits,
    missing_samples,
    nodata_in,
    step_off_nodata,
    to_type,
)
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError
from denoise_cli.noise import NoiseModel

_FLOAT32_INTEGERS = 2**24
# Within these sizes, sums of sixth powers neither overflow nor vanish in float32.
_SAFE_SIZES = (2.0**-6, 2.0**17)


@dataclass(frozen=True)
class Canvas:
    """One plane. Filters see `(sample - offset) * scale`, with missing samples filled in."""

    pixels: Array
    nodata: float | None
    missing: Array | None
    low: float
    high: float
    offset: float
    scale: float

    @classmethod
    def of(
        cls,
        pixels: Array,
        nodata: float | None,
        may_shift: bool,
        workers: Workers,
        border: Array | None = None,
    ) -> "Canvas":
        """Pixels in `border` count as missing."""
        if pixels.dtype.kind not in "biuf":
            raise ImageError(
                f"{pixels.dtype} samples cannot be filtered; convert them to real ones"
            )
        low, high = _extremes(pixels, workers)
        missing = None
        if nodata is not None or not math.isfinite(high - low):
            missing = missing_samples(pixels, nodata)
        if border is not None:
            padding = np.broadcast_to(
                border.reshape(border.shape + (1,) * (pixels.ndim - 2)), pixels.shape
            )
            missing = padding if missing is None else missing | padding
        if missing is not None:
            valid = pixels[~missing]
            low, high = (valid.min().item(), valid.max().item()) if valid.size else (0, 0)
        wider_than_float32 = not np.can_cast(pixels.dtype, np.float32)
        far_from_zero = min(abs(low), abs(high)) > 16 * (high - low) or (
            pixels.dtype.kind != "f" and high - low <= _FLOAT32_INTEGERS < max(abs(low), abs(high))
        )
        offset = low if may_shift and wider_than_float32 and far_from_zero else 0
        size = max(abs(low - offset), abs(high - offset))
        safe = size == 0 or _SAFE_SIZES[0] <= size <= _SAFE_SIZES[1]
        scale = 1.0 if safe else 2.0 ** min(8 - math.frexp(size)[1], 1000)  # exact, as a power of 2
        return cls(pixels, nodata, missing, low, high, offset, scale)

    @property
    def is_plain(self) -> bool:
        """Whether tiles can be read from the pixels, and written back, with only a cast."""
        return self.missing is None and self.offset == 0 and self.scale == 1

    @property
    def working_range(self) -> Limits:
        return (self.low - self.offset) * self.scale, (self.high - self.offset) * self.scale

    def warnings(self) -> list[str]:
        size = max(abs(self.low - self.offset), abs(self.high - self.offset))
        if self.pixels.dtype.kind == "f" or size <= _FLOAT32_INTEGERS:
            return []
        step = 2 ** math.ceil(math.log2(size / _FLOAT32_INTEGERS))
        return [
            f"filters work to 24 bits of precision, so large values are rounded to steps of {step}"
        ]

    def warnings_about(self, noise: NoiseModel) -> list[str]:
        """A sigma meant for 8 bits, given for floats from 0 to 1, would erase the picture."""
        if noise.is_additive and self._greatest_sd(noise) > self.high - self.low > 0:
            span = f"values that run from {self.low:g} to {self.high:g}"
            return [f"the stated noise exceeds {span}; give it in the image's own levels"]
        return []

    def _greatest_sd(self, noise: NoiseModel) -> float:
        ends = np.array([self.low, self.high], float)
        return max(float(band.sd(ends).max()) for band in noise.bands or [noise])

    def working_noise(self, noise: NoiseModel) -> NoiseModel:
        channels = np.atleast_3d(self.pixels).shape[2]
        if noise.bands and len(noise.bands) != channels:
            raise ImageError(
                f"the noise is given for {len(noise.bands)} bands but the image has {channels}; "
                "give one for each"
            )
        # Louder noise changes no result, but its powers would overflow float32.
        loudest = 1e4 * max(abs(self.low - self.offset), abs(self.high - self.offset))
        if not noise.is_silent and (sd := self._greatest_sd(noise)) > loudest > 0:
            noise = noise.louder(loudest / sd)
        folded = noise.over(self.low, self.high)
        return folded if self.is_plain else folded.in_units(self.offset, self.scale)

    def planes(self) -> Array:
        """The samples as (channels, height, width), in working units."""
        planes = channels_first(self.pixels)
        if self.is_plain:
            return planes
        working = np.empty(planes.shape, np.float32)
        for channel, (plane, out) in enumerate(zip(planes, working, strict=True)):
            with np.errstate(over="ignore", invalid="ignore"):  # only missing samples overflow
                shifted = plane - plane.dtype.type(self.offset) if self.offset else plane
                np.multiply(shifted, np.float64(self.scale), out=out, casting="unsafe")
            if self.missing is not None:
                from denoise_cli.kernels.fill import fill_from_nearest

                missing = np.require(channels_first(self.missing)[channel], None, ["C", "W"])
                out[missing] = self.working_range[0]
                fill_from_nearest(out, missing)
        return working

    def planes_of(self, other: Array) -> Array:
        """A neighbouring plane's samples, in this one's working units."""
        missing = missing_samples(other, self.nodata)
        return replace(self, pixels=other, missing=missing).planes().astype(np.float32, order="C")

    def restored(self, planes: Array, limits: Limits | None, rounded: bool) -> Array:
        """Working `planes` in the image's own units and layout, and its type if `rounded`."""
        values = np.moveaxis(planes, 0, -1).reshape(self.pixels.shape)
        dtype = self.pixels.dtype
        if self.scale != 1 or self.offset:
            values = values.astype(np.float64) / self.scale
        if rounded and self.offset and dtype.kind != "f":
            result = self._shifted_back(values)
        else:
            values = values + self.offset if self.offset else values
            floats = np.result_type(dtype, np.float32)
            result = np.array(to_type(values, dtype if rounded else floats, limits), order="C")
        self._keep_missing(result)
        return result

    def _shifted_back(self, values: Array) -> Array:
        """Add the offset as integers, which float64 cannot do beyond 53 bits."""
        dtype, offset = self.pixels.dtype, int(self.offset)
        info = np.iinfo(dtype)
        steps = to_type(values, np.int64)
        np.clip(
            steps, max(info.min - offset, -(2**63)), min(info.max - offset, 2**63 - 1), out=steps
        )
        return np.ascontiguousarray(steps.astype(dtype) + dtype.type(offset))

    def _keep_missing(self, result: Array) -> None:
        marker = nodata_in(result.dtype, self.nodata)
        if marker is not None:
            step_off_nodata(result, marker, toward=self.pixels)
        if self.missing is not None:
            result[self.missing] = self.pixels[self.missing]


def _extremes(pixels: Array, workers: Workers) -> Limits:
    """The least and greatest sample, or NaN. Each strip is still in the cache for the second."""
    strips = np.array_split(pixels, min(pixels.nbytes // 2**20 + 1, len(pixels)))
    ends = np.array(workers.map(lambda strip: (strip.min(), strip.max()), strips))
    return ends.min().item(), ends.max().item()


def channels_first(pixels: Array) -> Array:
    return np.moveaxis(np.atleast_3d(pixels), -1, 0)


def filled_planes(pixels: Array, nodata: float | None) -> Array:
    """(channels, height, width) in float64, with missing samples filled from the nearest."""
    planes = np.array(channels_first(pixels), float, order="C")
    if (missing := missing_samples(pixels, nodata)) is not None:
        from denoise_cli.kernels.fill import fill_from_nearest

        for plane, absent in zip(planes, channels_first(missing), strict=True):
            plane[absent] = 0
            fill_from_nearest(plane, np.require(absent, None, ["C", "W"]))
    return planes
