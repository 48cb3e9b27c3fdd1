"""A raw file, unpacked by LibRaw: its samples as filters see them, and their development."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import rawpy

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images import ifd
from denoise_cli.images.formats.raw import camera, levels, opcodes, patterns, support, tags, tone
from denoise_cli.images.formats.raw.tags import Dng

_BLACK_BY_COLUMN, _BLACK_BY_ROW = 50715, 50716
_EXPOSURE_OFFSET, _GAIN_TABLES = 51109, (52525, 52544)
_TOP = 65535
_X_TRANS_TILE = 512


@contextmanager
def opened_by_libraw(data: bytes, dng: Dng | None) -> Iterator[Any]:
    if dng and patterns.foreign_cell(dng.raw) is not None:
        data = patterns.labelled_as_bayer(data, dng.raw)
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            yield raw
    except (rawpy.LibRawFileUnsupportedError, rawpy.LibRawTooBigError):
        fix = support.EXPORT if dng else f"update rawpy, or {support.CONVERT}"
        raise support.unsupported("this kind of raw file", fix) from None
    except rawpy.LibRawIOError:
        raise EOFError("it is cut short") from None


@contextmanager
def unpacked(data: bytes) -> Iterator["Negative"]:
    dng = tags.dng_of(data)
    with opened_by_libraw(data, dng) as raw:
        yield Negative(raw, dng, camera.camera_of(data, raw))


class Negative:
    def __init__(self, raw: Any, dng: Dng | None, camera: camera.Camera) -> None:
        self.raw, self.dng, self.camera, self.sizes = raw, dng, camera, raw.sizes
        self.stored: Array = raw.raw_image.copy()
        """With the sensor's masked margins. LibRaw's own array is overwritten to develop."""
        top, left = self.sizes.top_margin, self.sizes.left_margin
        self.visible = np.s_[top : top + self.sizes.height, left : left + self.sizes.width]
        # Fuji's diagonal sensors are stored in another shape than their picture's.
        self.is_mosaic = self.stored[self.visible].shape == (self.sizes.height, self.sizes.width)
        self.foreign_cell = patterns.foreign_cell(dng.raw) if dng else None
        # LibRaw changes these as it develops.
        self.cell, self.colour_names = raw.raw_pattern, raw.color_desc[: raw.num_colors]
        self.blacks: list[int] = raw.black_level_per_channel
        self._least_black: int = min(self.blacks[: raw.num_colors])
        self.black = float(np.mean(self.blacks[: raw.num_colors]))
        self.white = int(raw.white_level)
        if self.is_mosaic and not dng:
            self.white = levels.camera_white(raw, ifd.text_of(camera.tags, tags.MODEL), self.black)

    @cached_property
    def period(self) -> int:
        return math.lcm(*np.shape(self.cell if self.foreign_cell is None else self.foreign_cell))

    @cached_property
    def saturation(self) -> int:
        """Less than `white`, if this shot's highlights show that. A DNG is believed."""
        if self.dng or not self.is_mosaic:
            return self.white
        samples, colours = self.stored[self.visible], self._colours[self.visible]
        found = (
            levels.plateau(samples[colours == each], self.black, self.white)
            for each in range(len(self.colour_names))
        )
        return min(filter(None, found), default=self.white)

    @cached_property
    def bad(self) -> Array | None:
        """Where the file disowns its samples."""
        return opcodes.bad_pixels(self.dng.raw, self.stored) if self.dng else None

    def mosaic(self) -> Array:
        """The visible samples, with one black level for all rows and columns."""
        return self._flat[self.visible].copy()

    def stored_with(self, mosaic: Array) -> Array:
        """The way back from `mosaic`. The file still states its offsets, so they are put back."""
        samples = self._flat_with(mosaic)
        changed = samples != self._flat
        highest = max(self.raw.white_level, int(self.stored[self.visible].max()))
        return np.where(changed, np.minimum(self._shifted(samples, 1), highest), self.stored)

    def picture(self, mosaic: Array | None, **settings: Any) -> Array:
        """16-bit sRGB, or grey. Without a `mosaic`, of the file's own samples."""
        curve = tone.toned(np.arange(_TOP + 1) * self._scale, self._stops)
        return np.asarray(to_type(_TOP * curve, np.uint16)[self.light(mosaic, **settings)])

    def light(self, mosaic: Array | None, half_size: bool = False, **settings: Any) -> Array:
        """Linear sRGB, which is full at `saturation` in every colour, so that white has no tint."""
        self.raw.raw_image[:] = self._corrected(self._flat_with(mosaic))
        if self.is_mosaic:
            settings["user_sat"] = self.saturation - self._least_black
        # LibRaw's own ways with X-Trans fail on a small picture, and vary by run at half size.
        is_x_trans = self.is_mosaic and len(self.cell) == 6
        is_small = min(self.sizes.height, self.sizes.width) < _X_TRANS_TILE
        if is_x_trans and (half_size or is_small):
            settings["demosaic_algorithm"] = rawpy.DemosaicAlgorithm.LINEAR
        # Where none is stated, LibRaw would make each shot grey on average.
        settings.setdefault("use_camera_wb", self.raw.camera_whitebalance[0] != 0)
        light: Array = self.raw.postprocess(
            half_size=half_size and not is_x_trans,
            adjust_maximum_thr=0,
            no_auto_bright=True,
            gamma=(1, 1),
            output_bps=16,
            **settings,
        )
        return light[::2, ::2] if half_size and is_x_trans else light

    @property
    def _scale(self) -> float:
        """From `light` to shares of the camera's white, which no highlight changes."""
        black = self._least_black
        return float((self.saturation - black) / max(self.white - black, 1) / _TOP)

    @cached_property
    def _stops(self) -> float:
        """From the unfiltered samples, so that no filter changes the exposure."""
        stated: list[float] = []
        if dng := self.dng:
            found = dng.stated(tags.BASELINE_EXPOSURE) + dng.stated(_EXPOSURE_OFFSET)
            stated = [each for each in found if math.isfinite(each)]
            # A phone's table of local gains adds to this, and only its preview shows how much.
            if stated and not any(code in page.tags for page in dng.pages for code in _GAIN_TABLES):
                return sum(stated)
        if (preview := tone.preview_of(self.raw)) is None:
            return sum(stated)
        light = self.light(None, half_size=True, user_flip=0)
        return tone.matching_stops(light, self._scale, preview, sum(stated))

    @property
    def _active(self) -> tuple[slice, slice]:
        assert self.dng
        top, left, bottom, right = self.dng.active_area
        return np.s_[top:bottom, left:right]

    @property
    def _libraws_colours(self) -> Array:
        """LibRaw numbers the second green 3."""
        count = len(self.colour_names)
        cell = np.where(self.cell < count, self.cell, min(patterns.GREEN, count - 1))
        return patterns.repeated(cell, self.stored.shape)

    @property
    def _colours(self) -> Array:
        """The colour of each stored sample."""
        if self.stored.ndim == 3:
            return np.broadcast_to(
                np.arange(self.stored.shape[2], dtype=np.uint8), self.stored.shape
            )
        if self.foreign_cell is None:
            return self._libraws_colours
        rows, columns = self._active
        return patterns.repeated(self.foreign_cell, self.stored.shape, rows.start, columns.start)

    @cached_property
    def _flat(self) -> Array:
        return self._shifted(self.stored, -1)

    def _flat_with(self, mosaic: Array | None) -> Array:
        samples = self._flat.copy()
        if mosaic is not None:
            samples[self.visible] = mosaic
        return samples

    def _shifted(self, samples: Array, sign: int) -> Array:
        """With each row's and column's own black added or taken. LibRaw knows only their mean."""
        page = self.dng.raw if self.dng else None
        if not page or not any(page.reals(_BLACK_BY_ROW) + page.reals(_BLACK_BY_COLUMN)):
            return samples
        rows, columns = (
            np.nan_to_num(np.array(page.reals(code) or (0,), np.float32))
            for code in (_BLACK_BY_ROW, _BLACK_BY_COLUMN)
        )
        offsets = np.rint((rows - rows.mean())[:, None] + (columns - columns.mean()))
        result = samples.copy()
        active = np.atleast_3d(result[self._active])
        movable = active < self.saturation
        if self.bad is not None:
            movable &= ~np.atleast_3d(self.bad[self._active])
        np.copyto(active, to_type(active + sign * offsets[..., None], np.uint16), where=movable)
        return result

    def _corrected(self, samples: Array) -> Array:
        """With all done that a DNG asks for and LibRaw leaves out."""
        if not self.dng:
            return samples
        if self.bad is not None and self.is_mosaic:
            _fill(samples, self.bad, self.period)
        if self.foreign_cell is None and not opcodes.has_shading(self.dng.raw):
            return samples
        colours = self._colours
        black = np.array(self.blacks, np.float32)
        light = samples - black[colours]
        active = np.atleast_3d(light[self._active])
        active *= opcodes.shading(
            self.dng.raw, np.atleast_3d(colours[self._active]), self.is_mosaic
        )
        if self.foreign_cell is not None:
            gains = np.array(self.raw.camera_whitebalance[:3], np.float32)
            gains = gains if (gains > 0).all() else np.ones_like(gains)
            wanted = self._libraws_colours
            light = patterns.resampled(
                light * gains[colours], colours, wanted, max(self.foreign_cell.shape)
            )
            light, colours = light / gains[wanted], wanted
        return to_type(light + black[colours], np.uint16)


def _fill(samples: Array, bad: Array, period: int) -> None:
    """Give each bad sample the mean of its sound neighbours of the same site."""
    places = np.argwhere(bad)
    around = places + period * np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])[:, None]
    around = np.where((around >= 0) & (around < bad.shape), around, places)
    rows, columns = around[..., 0], around[..., 1]
    sound = ~bad[rows, columns]
    samples[bad] = (samples[rows, columns] * sound).sum(axis=0) // np.maximum(sound.sum(axis=0), 1)
