"""Planes as a treatment sees them, and their way back to the file's own numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile

import numpy as np

from denoise_cli.batch.dark import Dark
from denoise_cli.images import Image
from denoise_cli.images.image import UNSPECIFIED
from denoise_cli.pipeline.canvas import channels_first
from denoise_cli.pipeline.rounding import round_keeping_sums
from denoise_cli.samples import Array, missing_samples
from denoise_cli.stacks.planes import Wrapper

_WHOLE = 0.01
"""A result this near a whole level is that level, but for the error of floats."""
_STILL_SATURATED = 0.95
"""Of the sensor's range. A saturated sample that a filter takes lower was alone, and so hot."""


@dataclass(frozen=True)
class Prepared(Wrapper):
    """A plane with gaps, a dark or its own rescale is filtered as floats, with NaN for gaps."""

    all_bands: bool = False
    """Whether unlabelled extra samples count as bands."""
    filters: bool = True
    """False for a treatment that looks at one sample at a time, and so needs nothing prepared."""
    dark: Dark | None = None
    nodata: float | None = None
    """The user's, which stands in for the file's."""

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        return map(self.working, map(self.banded, self.source.planes(indices)))

    def banded(self, image: Image) -> Image:
        if not self.all_bands:
            return image
        return replace(image, extras=tuple(dropwhile(lambda k: k == UNSPECIFIED, image.extras)))

    def working(self, image: Image) -> Image:
        if not self._needs_floats(image):
            return image
        values = image.colour.astype(np.result_type(image.pixels.dtype, np.float32))
        if (missing := self._missing(image)) is not None:
            values[missing] = np.nan
        image = replace(image.with_colour(values), nodata=None)
        if self.dark:
            image = self.dark.removed_from(image)
        if common := self.stack.common_rescale:
            values = image.facts.rescale.to(common).applied(image.colour)
            image = replace(image.with_colour(values), facts=image.facts.under(common))
        return image

    def stored(self, image: Image, working: Image, colour: Array, rounded: bool) -> Array:
        """`colour`, which a treatment made of `working`, in the levels of `image`."""
        if working is not image:
            own, common = image.facts.rescale, self.stack.common_rescale
            back = (common or own).to(own)
            colour = back.applied(colour)
            if rounded and image.limits:
                colour = _rounded(colour, back.applied(working.colour))
        if self.filters and (white := image.facts.white):
            # A highlight that falls short of white in one colour is developed with a tint.
            black = image.facts.no_light
            stays = (image.colour >= white) & (colour > black + _STILL_SATURATED * (white - black))
            colour = np.where(stays, image.colour, colour)
        is_marked = working is not image or image.gaps is not None
        if is_marked and (missing := self._missing(image)) is not None:
            colour = np.where(missing, image.colour, colour)
        return colour

    def _needs_floats(self, image: Image) -> bool:
        is_compared = image.gaps is not None or self.stack.common_rescale
        return bool(self.dark or (self.filters and is_compared))

    def _missing(self, image: Image) -> Array | None:
        colour = image.colour
        missing = missing_samples(colour, image.nodata if self.nodata is None else self.nodata)
        if image.gaps is None:
            return missing
        gaps = np.atleast_3d(image.gaps)[..., : colour.shape[2]] if colour.ndim > 2 else image.gaps
        gaps = np.broadcast_to(gaps, colour.shape)
        return gaps if missing is None else gaps | missing


def _rounded(colour: Array, noisy: Array) -> Array:
    result = np.nan_to_num(colour)
    whole = np.rint(result)
    np.copyto(result, whole, where=np.abs(result - whole) < _WHOLE)
    for plane, own in zip(channels_first(result), channels_first(noisy), strict=True):
        round_keeping_sums(plane, np.nan_to_num(own))
    return result
