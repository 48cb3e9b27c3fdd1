"""The outermost stage: planes as the steps see them, and their way back to the file's numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile

import numpy as np

from denoise_cli.common.samples import Array, missing_samples
from denoise_cli.errors import ImageError
from denoise_cli.images import Image
from denoise_cli.images.facts import Grain
from denoise_cli.images.image import UNSPECIFIED
from denoise_cli.images.planes import Wrapper, spread
from denoise_cli.pipeline import phases
from denoise_cli.pipeline.canvas import channels_first
from denoise_cli.pipeline.rounding import round_keeping_sums
from denoise_cli.pipeline.sliding import Window
from denoise_cli.pipeline.steps import Pipeline

_WHOLE = 0.01
"""A result this near a whole level is that level, but for the error of floats."""
_STILL_SATURATED = 0.95
"""Of the sensor's range. A saturated sample that a filter takes lower was alone, and so hot."""


@dataclass(frozen=True)
class Prepared(Wrapper):
    """The user's word takes the place of the header's here, and nowhere else.

    A plane with gaps, a dark or its own rescale is filtered as floats, with NaN for gaps. An
    angle is filtered as its cosine and sine, and complex speckle as its intensity.
    """

    pipeline: Pipeline
    is_speckle: bool = field(init=False)

    def __post_init__(self) -> None:
        stated = self.pipeline.stated_noise
        may_be = not (stated and stated.is_additive)
        complex = [at for at, each in enumerate(self.headers) if may_be and each.facts.is_complex]
        some = self.source.planes(spread(complex, 3)) if complex else ()
        verdicts = {phases.is_speckle(each.colour) for each in some}
        object.__setattr__(self, "is_speckle", verdicts == {True})

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        return map(self.working, self.source.planes(indices))

    def window(self, window: Window) -> Window:
        around = {at: self.working(image) for at, image in window.around.items()}
        return replace(window, image=self.working(window.image), around=around)

    def working(self, image: Image) -> Image:
        image = self._as_stated(image)
        if not self._needs_floats(image):
            return image
        values = image.colour.astype(np.result_type(image.pixels.dtype, np.float32))
        if (missing := _missing(image)) is not None:
            values[missing] = np.nan
        image = replace(image.with_colour(values), nodata=None)
        if self.pipeline.dark:
            image = self.pipeline.dark.removed_from(image)
        if common := self.stack.common_rescale:
            values = image.facts.rescale.to(common).applied(image.colour)
            image = replace(image.with_colour(values), facts=image.facts.under(common))
        if self.pipeline.domain == "phase":
            if image.facts.is_complex:
                raise ImageError(
                    "complex samples keep their phase as it is; leave out domain=phase"
                )
            facts = replace(image.facts, is_angle=True)
            return replace(image, pixels=phases.phasors(image.colour), extras=(), facts=facts)
        if self._is_speckle(image):
            facts = replace(image.facts, grain=Grain.NOISE, is_complex=False)
            return replace(image, pixels=phases.intensities(image.colour), facts=facts)
        return image

    def stored(self, image: Image, working: Image, colour: Array, rounded: bool) -> Array:
        """`colour`, which the steps made of `working`, in the levels of `image`."""
        image = self._as_stated(image)
        if as_floats := self._needs_floats(image):
            if self.pipeline.domain == "phase":
                colour = phases.angles_of(colour, image.colour)
            elif self._is_speckle(image):
                colour = phases.with_intensities(image.colour, colour)
            own, common = image.facts.rescale, self.stack.common_rescale
            back = (common or own).to(own)
            colour = back.applied(colour)
            if rounded and image.limits and not working.facts.is_angle:
                colour = _rounded(colour, back.applied(working.colour))
        if not self.pipeline.is_copy and (white := image.facts.white):
            # A highlight that falls short of white in one colour is developed with a tint.
            black = image.facts.no_light
            stays = (image.colour >= white) & (colour > black + _STILL_SATURATED * (white - black))
            colour = np.where(stays, image.colour, colour)
        if as_floats and (missing := _missing(image)) is not None:
            colour = np.where(missing, image.colour, colour)
        return colour

    def _as_stated(self, image: Image) -> Image:
        pipeline = self.pipeline
        facts = replace(image.facts, grain=max(image.facts.grain, pipeline.grain))
        nodata = image.nodata if pipeline.nodata is None else pipeline.nodata
        image = replace(image, nodata=nodata, facts=facts)
        return with_all_bands(image) if pipeline.all_bands else image

    def _needs_floats(self, image: Image) -> bool:
        is_turned = self.pipeline.domain == "phase" or self._is_speckle(image)
        is_compared = image.gaps is not None or self.stack.common_rescale
        return bool(self.pipeline.dark or is_turned or (is_compared and not self.pipeline.is_copy))

    def _is_speckle(self, image: Image) -> bool:
        return self.is_speckle and image.facts.is_complex and not self._copies

    @property
    def _copies(self) -> bool:
        """An estimate's pipeline has no steps at all."""
        return bool(self.pipeline.steps) and self.pipeline.is_copy


def with_all_bands(image: Image) -> Image:
    return replace(image, extras=tuple(dropwhile(lambda kind: kind == UNSPECIFIED, image.extras)))


def gaps_of(image: Image) -> Array:
    """For each sample of its colour."""
    assert image.gaps is not None
    colour = image.colour
    gaps = np.atleast_3d(image.gaps)[..., : colour.shape[2]] if colour.ndim > 2 else image.gaps
    return np.broadcast_to(gaps, colour.shape)


def _missing(image: Image) -> Array | None:
    missing = missing_samples(image.colour, image.nodata)
    if image.gaps is None:
        return missing
    return gaps_of(image) if missing is None else gaps_of(image) | missing


def _rounded(colour: Array, noisy: Array) -> Array:
    result = np.nan_to_num(colour)
    whole = np.rint(result)
    np.copyto(result, whole, where=np.abs(result - whole) < _WHOLE)
    for plane, own in zip(channels_first(result), channels_first(noisy), strict=True):
        round_keeping_sums(plane, np.nan_to_num(own))
    return result
