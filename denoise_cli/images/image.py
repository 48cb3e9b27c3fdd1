"""One plane of a file, with everything needed to write it back."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from denoise_cli.common.samples import Array, Limits, nominal_limits
from denoise_cli.images.facts import Facts
from denoise_cli.images.palette import Palette

# The kinds of extra sample, numbered as in TIFF.
UNSPECIFIED, PREMULTIPLIED_ALPHA, ALPHA = 0, 1, 2


class Space(StrEnum):
    """What the colour channels mean."""

    GREY = "grey"
    INVERTED = "min-is-white grey"
    RGB = "RGB"
    CMYK = "CMYK"
    LAB = "Lab"
    YCBCR = "YCbCr"
    BANDS = "multiband"


class Block(NamedTuple):
    """Metadata that only the format it came from can hold."""

    label: str
    """Its name in a warning; empty if nothing is lost without it."""
    key: bytes = b""
    data: bytes = b""
    format: str | None = None
    """The format that holds it instead, for an input that is always written as another."""


class CodePoints(NamedTuple):
    """A colour space by its numbers in ITU-T H.273 (CICP)."""

    primaries: int
    transfer: int


SRGB, LINEAR = CodePoints(1, 13), CodePoints(1, 8)


def unless_srgb(primaries: int, transfer: int) -> CodePoints | None:
    """None for what viewers show as sRGB anyway: that, unspecified, and video's own curve."""
    if primaries in (1, 2) and transfer in (1, 2, 6, 13):
        return None
    return CodePoints(1 if primaries == 2 else primaries, 13 if transfer == 2 else transfer)


@dataclass(frozen=True)
class Metadata:
    format: str | None = None
    icc: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)
    """A TIFF structure, without JPEG's `Exif` prefix."""
    xmp: bytes | None = field(default=None, repr=False)
    dpi: tuple[float, float] | None = None
    comments: tuple[bytes, ...] = ()
    blocks: tuple[Block, ...] = field(default=(), repr=False)
    lost: tuple[str, ...] = ()
    """What the file held that no output will."""
    lossy: bool = False
    storage: object = field(default=None, repr=False)
    """How the file was encoded, in a type that is private to its format."""
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    """What was wrong with the file, though every pixel could be read."""
    code_points: CodePoints | None = None
    """Its colour space, where numbers state one that is not the usual. They outrank `icc`."""
    is_studio_range: bool = False
    """Black is 16 and white 235, or as much in a greater depth."""

    def blocks_for(self, format_name: str) -> tuple[Block, ...]:
        return tuple(each for each in self.blocks if (each.format or self.format) == format_name)


@dataclass(frozen=True, eq=False)
class Image:
    pixels: Array
    """(H, W) or (H, W, C), in the file's own sample type, with extra samples last."""
    space: Space
    extras: tuple[int, ...] = ()
    """The kind of each extra sample, such as alpha."""
    white: int | None = None
    """The value of white, if that is less than the sample type's greatest."""
    nodata: float | None = None
    duration: Fraction | None = None
    """The seconds for which an animation shows this frame."""
    metadata: Metadata = field(default_factory=Metadata)
    developed: "Callable[[Array], Image] | None" = field(default=None, repr=False)
    """For a camera's mosaic: makes the colour picture from such samples."""
    _: KW_ONLY
    facts: Facts = field(default=Facts(), repr=False)
    gaps: Array | None = field(default=None, repr=False)
    """(H, W): true where nothing was recorded, if no one value marks that."""
    palette: Palette | None = field(default=None, repr=False)
    """What the file's pixels were expanded from. `indexed` says whether it still fits them."""

    @classmethod
    def from_array(cls, pixels: Array, metadata: Metadata | None = None) -> Self:
        white = None
        if pixels.dtype.kind == "b":
            pixels, white = pixels.astype(np.uint8), 1
        pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
        if pixels.shape[2:] == (1,):
            pixels = pixels[..., 0]
        space = Space.GREY if pixels.ndim == 2 else Space.BANDS
        if pixels.shape[2:] == (3,):
            space = Space.RGB
        return cls(pixels, space, white=white, metadata=metadata or Metadata())

    @classmethod
    def from_picture(cls, pixels: Array, metadata: Metadata, white: int | None = None) -> Self:
        """Grey or RGB, where a second or fourth channel is alpha."""
        channels = np.atleast_3d(pixels).shape[2]
        space = Space.GREY if channels < 3 else Space.RGB
        extras = (ALPHA,) if channels in (2, 4) else ()
        return cls(pixels, space, extras, white, metadata=metadata)

    def with_palette(self, palette: Palette | None) -> Self:
        """This image, as one whose pixels were expanded from `palette`."""
        if palette is None:
            return self
        gaps = None if palette.nodata is None else palette.indices == palette.nodata
        facts = replace(self.facts, holds_classes=palette.holds_classes)
        return replace(self, palette=palette, gaps=gaps, facts=facts)

    @property
    def indexed(self) -> Palette | None:
        """The file's palette with the indices of today's pixels, if it has all their colours."""
        if self.palette is None or self.white or self.space not in (Space.GREY, Space.RGB):
            return None
        has_alpha = self.palette.opacity is not None and self.extras[-1:] == (ALPHA,)
        return self.palette.showing(self.colour, self.pixels[..., -1] if has_alpha else None)

    @property
    def channels(self) -> int:
        return 1 if self.pixels.ndim == 2 else int(self.pixels.shape[2])

    @property
    def limits(self) -> Limits | None:
        """Black and white; None for floats."""
        if self.pixels.dtype.kind == "f":
            return None
        return (0.0, float(self.white)) if self.white else nominal_limits(self.pixels)

    @property
    def colour(self) -> Array:
        """The channels to filter, (H, W) or (H, W, C): all but the extra samples."""
        if not self.extras:
            return self.pixels
        count = self.channels - len(self.extras)
        return self.pixels[..., 0] if count == 1 else self.pixels[..., :count]

    @property
    def hidden(self) -> Array | None:
        """(H, W): where alpha is 0, if that is some of the picture but not all."""
        if not self.extras or self.extras[0] == UNSPECIFIED:
            return None
        clear: Array = self.pixels[..., -len(self.extras)] == 0
        return clear if clear.any() and not clear.all() else None

    def with_colour(self, colour: Array) -> Self:
        """This image with new colour channels, and its own extra samples and metadata."""
        pixels = colour
        if self.extras:
            pixels = np.dstack([colour, self.pixels[..., -len(self.extras) :]])
        same_type = pixels.dtype == self.pixels.dtype
        return replace(self, pixels=pixels, white=self.white if same_type else None)
