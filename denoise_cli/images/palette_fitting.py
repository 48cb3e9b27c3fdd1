"""Keep a picture's palette where the output can hold it, and say when classes lose theirs."""

from dataclasses import replace

import numpy as np

from denoise_cli.images.contents import Target
from denoise_cli.images.formats import Format, suffix_of
from denoise_cli.images.image import ALPHA, Image, Space
from denoise_cli.images.palette import Palette

_ENTRIES = 256


def fit_palette(image: Image, format: Format, target: Target) -> Image:
    """`image` with a palette only if the writer is to use it.

    A photograph loses nothing by being written as its colours, so it keeps its palette only
    where that costs nothing else. Classes keep their numbers first.
    """
    if image.palette is None:
        return image
    palette, holds_classes = image.indexed, image.palette.holds_classes
    # An animation's frames may each have a palette, but a stack's planes must be alike.
    if target.stack.plays is not None and format.planes not in ("frames", "animations"):
        palette = None
    if palette and "palette" in format.holds:
        held, losses = _held(palette, image, format)
        if held and (holds_classes or not losses):
            target.drop(*losses)
            return replace(image, palette=held)
    if holds_classes:
        target.drop("palette")
        if palette and _takes_indices(palette, format, target):
            if palette.nodata is not None:
                target.drop("nodata value")
            elif image.extras:
                target.drop("alpha")
            return Image(palette.indices, Space.GREY, metadata=image.metadata)
    return replace(image, palette=None)


def _takes_indices(palette: Palette, format: Format, target: Target) -> bool:
    """Whether an output with no place for the table is better served by numbers than colours."""
    if format.name == "npy" or "palette" in format.holds:
        return format.types is None or palette.indices.dtype.name in format.types
    return suffix_of(target.name) == ".pgm" and not palette.is_grey


def _held(palette: Palette, image: Image, format: Format) -> tuple[Palette | None, list[str]]:
    """The palette as `format` holds it, and what that leaves out."""
    has_own_extras = len(image.extras) > (palette.opacity is not None)
    if format.name == "tiff":
        if has_own_extras and (len(palette.colours) != _ENTRIES or image.pixels.itemsize != 1):
            return None, []
        # Few viewers show a TIFF palette's transparency.
        return (palette if palette.holds_classes or not palette.clear_entries else None), []
    if palette.indices.max() >= _ENTRIES:
        return None, []
    losses = []
    if has_own_extras:
        losses.append("alpha" if image.extras == (ALPHA,) else "extra samples")
    if palette.colours.itemsize > 1:
        losses.append("the low 8 bits of the palette's colours")
    if format.name == "bmp" and palette.nodata is not None:
        losses.append("nodata value")
    elif palette.clear_entries and (
        format.name == "bmp" or (format.name == "gif" and palette.key is None)
    ):
        losses.append("transparency")
    shift = 8 * (palette.colours.itemsize - 1)
    colours = (palette.colours[:_ENTRIES] >> shift).astype(np.uint8)
    opacity = palette.opacity
    if opacity is not None:
        opacity = (opacity[:_ENTRIES] >> shift).astype(np.uint8)
    nodata = palette.nodata if palette.nodata in range(len(colours)) else None
    indices = palette.indices.astype(np.uint8, copy=False)
    return Palette(indices, colours, opacity, nodata, palette.holds_classes), losses
