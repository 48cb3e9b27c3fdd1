"""Fit an image to a format that is not its own: adapt it, note what is dropped, or refuse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import to_type
from denoise_cli.images import display
from denoise_cli.images.complex_parts import as_complex
from denoise_cli.images.contents import Header, Stack, Target, UnsupportedError
from denoise_cli.images.facts import Role
from denoise_cli.images.formats import FORMATS, Format, suffix_of
from denoise_cli.images.image import ALPHA, Image, Space
from denoise_cli.images.palette_fitting import fit_palette

_PORTABLE = {
    "icc": "ICC profile",
    "code_points": "colour space",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "DPI",
    "comments": "comments",
}


def planes_to_write(
    headers: Sequence[Header], stack: Stack, source: Format, format: Format
) -> list[int]:
    """The indices of the planes that go into `format`. Only previews and masks are left out."""
    everything = list(range(len(headers)))
    if format == source:
        return everything
    kept = [index for index in everything if headers[index].role is Role.PICTURE] or everything
    if len(kept) == 1 or format.planes == "any":
        return kept
    if format.planes == "one" or (format.planes == "animations" and stack.plays is None):
        raise UnsupportedError(f"{format.title} cannot hold its {len(kept)} planes; use --to tiff")
    if len({(headers[at].height, headers[at].width, headers[at].channels) for at in kept}) > 1:
        raise UnsupportedError(f"{format.title} cannot hold planes of unequal size; use --to tiff")
    return kept


def fit(image: Image, format: Format, target: Target) -> Image:
    image, metadata = as_complex(image), image.metadata
    if image.pixels.dtype.kind == "c" and format.types:
        raise UnsupportedError(f"{format.title} cannot hold complex samples; use --to tiff")
    target.drop(*metadata.lost)
    if metadata.format != format.name:
        image = display.full_range(image)
        target.drop(*(block.label for block in metadata.blocks if block.format != format.name))
        target.drop(
            *(
                label
                for key, label in _PORTABLE.items()
                if getattr(metadata, key) and key not in format.holds
            )
        )
        if "exif" not in format.holds:
            image = display.upright(image)
    if image.nodata is not None and "nodata" not in format.holds:
        target.drop("nodata value")
    if target.stack.plays is not None and format.planes not in ("frames", "animations"):
        target.drop("frame timing")
    if target.stack.axes.strip("IQ") and "axes" not in format.holds:
        target.drop(f"axes ({target.stack.axes})")
    image = fit_palette(image, format, target)
    # A field's format takes back whatever it gave.
    if format.is_plain_array or (format.library and metadata.format == format.name):
        return image
    if not image.palette and format.types and image.pixels.dtype.name not in format.types:
        raise UnsupportedError(
            f"{format.title} cannot hold {image.pixels.dtype} samples; "
            f"use --to tiff, or add --dtype {format.types[-1]}"
        )
    if max(image.pixels.shape[:2]) > format.longest_side:
        raise UnsupportedError(
            f"{format.title} cannot hold a side over {format.longest_side} pixels; use --to tiff"
        )
    if image.palette:
        return image
    return _fit_white(_fit_channels(image, format, target), format, target)


def _fit_channels(image: Image, format: Format, target: Target) -> Image:
    source = FORMATS.get(image.metadata.format or "")
    from_array = source is None or source.is_plain_array
    if from_array and image.space is Space.BANDS and image.channels in (2, 4):
        might_be_bands = Space.BANDS in format.spaces and image.pixels.dtype != np.uint8
        if not might_be_bands:
            image = Image.from_picture(image.pixels, image.metadata, image.white)
    if format.extra_channels == "any" or (format.keeps_own_channels and source is format):
        return image
    image = display.straight_alpha(display.black_lowest(image))
    if image.space not in format.spaces:
        raise UnsupportedError(f"{format.title} cannot hold {image.space} pixels; use --to tiff")
    keeps_alpha = format.extra_channels == "alpha" and image.extras[:1] == (ALPHA,)
    extras = (ALPHA,) if keeps_alpha else ()
    if image.extras != extras:
        target.drop("alpha" if image.extras == (ALPHA,) else "extra samples")
        kept = image.channels - len(image.extras) + len(extras)
        pixels = image.pixels[..., :kept] if kept > 1 else image.pixels[..., 0]
        image = replace(image, pixels=pixels, extras=extras)
    if image.space is Space.GREY and _needs_colour(image, format, target):
        if image.metadata.icc and "icc" in format.holds:
            target.drop("grey ICC profile")
        metadata = replace(image.metadata, icc=None)
        colour = image.with_colour(np.dstack([image.colour] * 3))
        image = replace(colour, space=Space.RGB, metadata=metadata)
    return image


def _needs_colour(image: Image, format: Format, target: Target) -> bool:
    lacks_grey = format.grey == "no" or (format.grey == "opaque" and bool(image.extras))
    return lacks_grey or suffix_of(target.name) in format.colour_suffixes


def _fit_white(image: Image, format: Format, target: Target) -> Image:
    # A depth that came from this format goes back into it.
    if (
        image.white is None
        or format.low_depth_maxima is None
        or format.name == image.metadata.format
    ):
        return image
    if image.pixels.ndim == 2 and image.white in format.low_depth_maxima:
        return image
    if image.pixels.dtype == np.uint8:
        if 255 % image.white:
            target.warn(f"levels 0-{image.white} were stretched to 0-255 for {format.title}")
        stretched = to_type(image.pixels * np.float32(255 / image.white), np.uint8)
        return replace(image, pixels=stretched, white=None)
    target.warn(
        f"the counts 0-{image.white} are kept, so the {format.title} will look dark; "
        f"--dtype {image.pixels.dtype} stretches them"
    )
    return replace(image, white=None)
