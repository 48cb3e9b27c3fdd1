"""What the program knows of a file format without importing its module."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

from denoise_cli.images.image import Space


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    """Its name in messages."""

    # How it is recognised.
    suffixes: tuple[str, ...]
    signature: bytes | None
    """A regular expression for a file's first bytes. With None, it is known by its suffix alone."""
    shared_suffixes: tuple[str, ...] = ()
    """Suffixes that unrelated files have too. A folder scan checks such a file's signature."""
    sidecar_suffixes: tuple[str, ...] = ()
    """Suffixes of its own sidecar files, as `.bval` is for `scan.bval` beside `scan.nii`."""
    is_folder: bool = False
    """An image is a folder of files, as in Zarr."""
    is_slow: bool = False
    """A file takes so long that a folder scan passes over it, unless it is asked not to."""

    # What it can store.
    holds: tuple[str, ...] = ()
    """The metadata that it can store: field names of `Metadata`, "nodata", "axes" and "palette"."""
    types: tuple[str, ...] | None = ("uint8",)
    """The NumPy types of its samples; None for any."""
    low_depth_maxima: tuple[int, ...] | None = ()
    """The white levels of its reduced bit depths for grey without alpha, as 1, 3 and 15 are for 1,
    2 and 4 bits. None if it has reduced depths for every kind of picture."""
    spaces: tuple[Space, ...] = (Space.GREY, Space.RGB)
    grey: Literal["yes", "opaque", "no"] = "yes"
    """Whether it stores grey as one channel, and not as RGB. "opaque" means only without alpha."""
    colour_suffixes: tuple[str, ...] = ()
    """Suffixes that always mean RGB, as `.ppm` does."""
    extra_channels: Literal["none", "alpha", "any"] = "alpha"
    """The channels that it can store besides the colours."""
    keeps_own_channels: bool = False
    """If the input has this format too, its channels are written whatever `spaces` and
    `extra_channels` allow."""
    planes: Literal["one", "animations", "frames", "equal", "any"] = "one"
    """The stacks that can be converted to it: none; animations; any planes of one size, as an
    animation ("frames") or as an array ("equal"); or all."""
    longest_side: int = 2**31 - 1
    is_plain_array: bool = False
    """It stores numbers with no colour space or alpha, so samples are written unconverted."""
    is_raw: bool = False
    """It stores a camera's mosaic, which is developed when it is converted to another format."""

    # How it is written.
    options: tuple[Literal["quality", "compression"], ...] = ()
    """The fields of `Encoding` that its writer uses."""
    needs_original: bool = False
    """It is written by changing the samples in a copy of an input of the same format."""
    suffixes_are_variants: bool = False
    """Its suffixes name different layouts, as .jp2 and .j2k do, and .jpg and .jpeg do not."""
    conversion_suffix: str | None = None
    """Set if it is read-only. Its output is in this suffix's format: `a.czi` -> `a.czi.ome.tif`."""
    writable_suffixes: tuple[str, ...] = ()
    """Exceptions to being read-only: of the camera raw formats, `.dng` can be written."""
    keeps_suffix_on_clash: bool = True
    """If a conversion would give two inputs one output, that of this format keeps its old suffix:
    `--to tiff` turns `a.png` and `a.avif` into `a.tiff` and `a.avif.tiff`. A clash between two
    formats without this is refused."""

    # Where its code is.
    module: str | None = None
    """Its module in this package, if that is not `name`."""
    library: tuple[str, str] | None = None
    """The optional library that it imports, and the pip extra that installs that."""
    platform_note: str = ""
    """Where the extra has that library, if not everywhere. `pyproject.toml` says the same."""

    @property
    def codec(self) -> Any:
        """Its module, which has `read(opened) -> Contents`.

        Unless the format is read-only, it has `write(planes, target)`. A microscope's also has
        `records(opened)`: the maker's metadata, for its OME-TIFF.
        """
        return import_module(f"{__package__}.{self.module or self.name}")

    def writes(self, suffix: str | None) -> bool:
        """Whether a file with this one of its suffixes can be written."""
        return not self.conversion_suffix or suffix in self.writable_suffixes

    def is_written_from(self, source: "Format | None") -> bool:
        """Whether an input in the format `source`, or an array if None, can become this one."""
        return not self.needs_original or bool(source and self.name in (source.name, source.module))

    @property
    def missing(self) -> str | None:
        """How to install its library, or None if nothing is missing."""
        if self.library is None or find_spec(self.library[0]):
            return None
        advice = f"{self.title} needs an extra; pip install 'denoise-cli[{self.library[1]}]'"
        return f"{advice}, {self.platform_note}" if self.platform_note else advice
