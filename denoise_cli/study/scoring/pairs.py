"""Read two files that show one scene, and bring them to the same form and scale."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from denoise_cli.batch import Source
from denoise_cli.common.samples import Array, Limits
from denoise_cli.errors import ImageError
from denoise_cli.images import Image, Space, as_displayed, exif
from denoise_cli.study.scoring.metrics import (
    masked,
    scoring_limits,
    span,
)

Warn = Callable[[str], object]
_COLOUR_SPACES = {Space.RGB, Space.CMYK, Space.LAB, Space.YCBCR}


def read_planes(source: Source) -> Iterator[Image]:
    with source.open() as file:
        yield from file.planes(file.pictures)


def limits_of(image: Image) -> Limits:
    if image.white and image.limits:
        return image.limits
    return scoring_limits(image.colour, image.nodata)


def widest(limits: list[Limits]) -> Limits:
    """One black and white for a stack of floats, whose planes may differ."""
    return min(low for low, _ in limits), max(high for _, high in limits)


def read_pair(other: Source, reference: Source, warn: Warn) -> Iterator[tuple[Image, Image]]:
    """Their planes as a viewer shows them, since formats store the same picture differently."""
    for ours, truth in zip_longest(read_planes(other), read_planes(reference)):
        if ours is None or truth is None:
            more = "fewer" if ours is None else "more"
            raise ImageError(
                f"{other.path}: has {more} planes than {reference.path}; check the pair"
            )
        turns = {exif.orientation(each.metadata.exif) or 1 for each in (ours, truth)}
        if len(turns) > 1:
            warn(f"{other.path}: its EXIF orientation differs; both were turned upright")
        yield alike(as_displayed(ours), as_displayed(truth), other, reference)


def alike(ours: Image, truth: Image, other: Source, reference: Source) -> tuple[Image, Image]:
    if ours.colour.ndim != truth.colour.ndim:
        ours, truth = _grey_if_it_is(ours), _grey_if_it_is(truth)
    spaces = {ours.space, truth.space}
    if ours.colour.shape != truth.colour.shape or len(spaces & _COLOUR_SPACES) > 1:
        raise ImageError(
            f"{other.path}: is {_describe(ours)}, but {reference.path} is {_describe(truth)}; "
            "give images of one size and kind"
        )
    return ours, truth


def _grey_if_it_is(image: Image) -> Image:
    """Some formats can only store grey as three equal channels."""
    colour = image.colour
    if image.space is Space.RGB and (colour == colour[..., :1]).all():
        return replace(image, pixels=colour[..., 0], extras=(), space=Space.GREY)
    return image


def _describe(image: Image) -> str:
    height, width, channels = np.atleast_3d(image.colour).shape
    bands = f" ({channels} bands)" if image.space is Space.BANDS else ""
    return f"{width}x{height} {image.space}{bands}"


def rescaled(values: Array, old: Limits | None, new: Limits | None) -> Array:
    """Full range to full range between integer types; floats keep their numbers."""
    if old is None or new is None or old == new:
        return values
    return (values.astype(np.float64) - old[0]) * span(new) / span(old) + new[0]


def is_rescaled(ours: Image, truth: Image) -> bool:
    """Whether another depth came with another scale. Ten bits in a 16-bit file keep theirs."""
    if not (ours.limits and truth.limits) or ours.limits == truth.limits:
        return False
    kept, target = (masked(each.colour, each.nodata) for each in (ours, truth))
    stretched = rescaled(kept, ours.limits, truth.limits)
    errors = [np.nansum(abs(each.astype(np.float64) - target)) for each in (stretched, kept)]
    return bool(errors[0] <= errors[1])
