"""The formats: how each is recognised, and what it can hold. Each has a module, imported on use.

A module has `read(opened) -> Contents`, and `write(planes, target)` unless it is `written_as`
another format. A microscope's also has `records(opened)`, for its OME-TIFF.
"""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import PurePath
from typing import Any, Literal

from denoise_cli.images.image import Space

SIGNATURE_BYTES = 1024
GZIP = b"\x1f\x8b\x08"


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    """A pattern for the first `SIGNATURE_BYTES`. With None, only the suffix tells."""
    holds: tuple[str, ...] = ()
    """The portable fields of `Metadata` that it has a place for, `nodata`, `axes` and `palette`."""
    types: tuple[str, ...] | None = ("uint8",)
    """None for any."""
    spaces: tuple[Space, ...] = (Space.GREY, Space.RGB)
    extras: Literal["none", "alpha", "any"] = "alpha"
    planes: Literal["one", "animations", "frames", "equal", "any"] = "one"
    """`frames` makes any stack an animation; `animations` only keeps one that already is."""
    longest_side: int = 2**31 - 1
    whites: tuple[int, ...] | None = ()
    """The whites below a type's greatest that it has a depth for in plain grey; None for any."""
    grey: Literal["yes", "opaque", "no"] = "yes"
    colour_suffixes: tuple[str, ...] = ()
    """Under these, grey is stored as colour."""
    keeps_own_channels: bool = False
    """It takes back any channels that it gave, though it takes fewer kinds from other formats."""
    is_bare: bool = False
    """It holds numbers with no meaning attached, so nothing is adapted for it."""
    options: tuple[Literal["quality", "compression"], ...] = ()
    """The fields of `Encoding` that its writer heeds."""
    suffixes_differ: bool = False
    """Each suffix is a variant of its own, as .jp2 and .j2k are, and .jpg and .jpeg are not."""
    is_raw: bool = False
    """It holds a camera's mosaic, which is developed for any other format."""
    needs_original: bool = False
    """It is written by changing the samples in a copy of an input of the same format."""
    written_as: str | None = None
    """For a format with no writer: the suffix that is added to its name."""
    writable_suffixes: tuple[str, ...] = ()
    """Those under which a format that is `written_as` another can be written after all."""
    shared_suffixes: tuple[str, ...] = ()
    """Those that other kinds of file use too. A scan takes them only with the signature."""
    companions: tuple[str, ...] = ()
    """The endings of files that describe an image of the same stem."""
    yields_name: bool = True
    """Where two inputs would get one output, this one keeps its suffix, before the new one."""
    is_folder: bool = False
    module: str | None = None
    library: tuple[str, str] | None = None
    """The module that it needs, and the extra that installs it."""
    wheels: str = ""
    """Where the extra has that module, if not everywhere. `pyproject.toml` says the same."""

    @property
    def codec(self) -> Any:
        return import_module(f"{__package__}.{self.module or self.name}")

    def writes(self, suffix: str | None) -> bool:
        return not self.written_as or suffix in self.writable_suffixes

    def is_written_from(self, source: "Format | None") -> bool:
        return not self.needs_original or bool(source and self.name in (source.name, source.module))

    @property
    def missing(self) -> str | None:
        """What to tell someone who lacks its library."""
        if self.library is None or find_spec(self.library[0]):
            return None
        fix = f"pip install 'denoise-cli[{self.library[1]}]'"
        return f"{self.title} needs an extra; {fix}{self.wheels and f', {self.wheels}'}"


def _native(
    name: str, title: str, suffixes: str, signature: bytes | None, library: str, **abilities: Any
) -> Format:
    """A format of one field, whose own library reads it."""
    module, extra = library.split()
    usual: dict[str, Any] = {
        "holds": ("nodata", "axes"),
        "types": None,
        "planes": "any",
        "is_bare": True,
        "needs_original": "written_as" not in abilities,
    }
    return Format(
        name,
        title,
        tuple(suffixes.split()),
        signature,
        library=(module, extra),
        **usual | abilities,
    )


_EVERYTHING = ("icc", "exif", "xmp", "dpi", "comments")
_BIDS = (".bval", ".bvec", ".json")
_DEEP = ("uint8", "uint16")
_RAW_SUFFIXES = ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .orf .rw2 .raf .pef .srw .3fr .iiq .erf"
_ALL = (
    Format(
        "png",
        "PNG",
        (".png", ".apng"),
        rb"\x89PNG\r\n\x1a\n",
        (*_EVERYTHING, "code_points", "palette"),
        types=_DEEP,
        planes="animations",  # Most viewers would show only the first slice of a stack.
        whites=(1, 3, 15),
        options=("compression",),
        yields_name=False,
    ),
    Format(
        "tiff",
        "TIFF",
        (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"),
        rb"II[*+]\0|MM\0[*+]",
        (*_EVERYTHING, "nodata", "axes", "palette"),
        types=None,
        spaces=tuple(Space),
        extras="any",
        planes="any",
        whites=(1, 3, 15),
        options=("compression",),
        yields_name=False,
    ),
    Format(
        "jpeg",
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
        rb"\xff\xd8\xff",
        _EVERYTHING,
        spaces=(Space.GREY, Space.RGB, Space.CMYK),
        extras="none",
        longest_side=65500,
        options=("quality",),
        yields_name=False,
    ),
    Format(
        "webp",
        "WebP",
        (".webp",),
        rb"RIFF....WEBP",
        ("icc", "exif", "xmp"),
        planes="frames",
        longest_side=16383,
        options=("quality", "compression"),
        grey="no",
        yields_name=False,
    ),
    Format(
        "bmp",
        "BMP",
        (".bmp",),
        rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
        ("icc", "dpi", "palette"),
        whites=(1,),
        grey="opaque",
        yields_name=False,
    ),
    Format(
        "gif",
        "GIF",
        (".gif",),
        rb"GIF8[79]a",
        ("icc", "xmp", "comments", "palette"),
        planes="frames",
        longest_side=65535,
        yields_name=False,
    ),
    Format(
        "pnm",
        "PGM/PPM",
        (".pnm", ".pgm", ".ppm", ".pbm"),
        rb"P[1-6]\s*[\s#]",
        ("comments",),
        types=_DEEP,
        extras="none",
        whites=None,
        colour_suffixes=(".ppm",),
        suffixes_differ=True,
        yields_name=False,
    ),
    Format(
        "npy",
        "NumPy",
        (".npy",),
        rb"\x93NUMPY",
        types=None,
        planes="equal",
        is_bare=True,
        yields_name=False,
    ),
    Format(
        "avif",
        "AVIF",
        (".avif",),
        rb"....ftyp(?:.{4}){0,8}?avi[fs]",
        ("icc", "code_points", "exif", "xmp"),
        types=_DEEP,
        longest_side=16384,
        whites=None,
        options=("quality",),
    ),
    Format(
        "jpeg2000",
        "JPEG 2000",
        (".jp2", ".j2k", ".j2c", ".jpf", ".jpx"),
        rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
        ("icc", "exif", "xmp"),
        types=(*_DEEP, "int8", "int16"),
        spaces=(Space.GREY, Space.RGB, Space.BANDS),
        whites=None,
        options=("quality",),
        suffixes_differ=True,
        keeps_own_channels=True,
    ),
    Format(
        "jpegxl",
        "JPEG XL",
        (".jxl",),
        rb"\0\0\0\x0cJXL \r\n\x87\n|\xff\x0a",
        ("icc", "code_points", "exif", "xmp"),
        types=("uint8", "float16", "float32", "uint16"),
        whites=None,
        options=("quality",),
        keeps_own_channels=True,
    ),
    _native(
        "fits",
        "FITS",
        ".fits .fit .fts .fz .fits.gz .fit.gz",
        rb"SIMPLE  = +[TF]",
        "astropy astro",
    ),
    _native("dicom", "DICOM", ".dcm .dicom .ima", rb".{128}DICM", "pydicom medical"),
    _native(
        "nifti",
        "NIfTI",
        ".nii .nii.gz",
        rb".{344}n\+1\0|....n\+2\0",
        "nibabel medical",
        companions=_BIDS,
    ),
    _native(
        "nifti-pair",
        "NIfTI pair",
        ".hdr",
        rb".{344}ni1\0|....ni2\0",
        "nibabel medical",
        module="nifti",
        written_as=".nii",
        shared_suffixes=(".hdr",),
        companions=_BIDS,
    ),
    _native(
        "mrc",
        "MRC",
        ".mrc .mrcs .map .st .rec .ali .mrc.gz .map.gz",
        rb".{208}MAP[ \0]",
        "mrcfile microscopy",
        shared_suffixes=(".map", ".st", ".rec", ".ali", ".map.gz"),
    ),
    _native(
        "hdf5",
        "HDF5/netCDF",
        ".h5 .hdf5 .he5 .nxs .nx5 .hdf .nc .nc4 .cdf",
        rb"(?:.{512})?\x89HDF\r\n\x1a\n|CDF[\x01\x02\x05]",
        "h5py hdf5",
        shared_suffixes=(".hdf", ".cdf"),
    ),
    _native(
        "exr",
        "OpenEXR",
        ".exr",
        rb"v/1\x01",
        "OpenEXR exr",
        holds=(),
        types=("float16", "float32"),
        planes="one",
        is_bare=False,
        needs_original=False,
    ),
    _native("zarr", "OME-Zarr", ".zarr", None, "zarr microscopy", is_folder=True),
    _native(
        "czi",
        "CZI",
        ".czi",
        rb"ZISRAWFILE",
        "pylibCZIrw microscopy",
        written_as=".ome.tif",
        wheels="on Python 3.13 or older, but not Intel Macs or Windows on ARM",
    ),
    _native(
        "nd2",
        "ND2",
        ".nd2",
        rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  ",  # Its first version begins as JPEG 2000 does.
        "nd2 microscopy",
        written_as=".ome.tif",
    ),
    _native(
        "lif", "LIF", ".lif", rb"\x70\0\0\0....\x2a", "liffile microscopy", written_as=".ome.tif"
    ),
    _native(
        "heic",
        "HEIC",
        ".heic .heif .hif",
        rb"....ftyp(?:he[iv][cxms]|m[is]f1)",
        "pi_heif photo",
        wheels="though not on Windows on ARM",
        written_as=".png",
        is_bare=False,
    ),
    _native(
        "raw",
        "camera raw",
        _RAW_SUFFIXES,
        None,
        "rawpy photo",
        written_as=".tif",
        writable_suffixes=(".dng",),
        suffixes_differ=True,
        is_raw=True,
        needs_original=True,
    ),
    Format("qoi", "QOI", (".qoi",), rb"qoif", grey="no", module="common"),
    Format(
        "sgi",
        "SGI",
        (".sgi",),
        rb"\x01\xda[\x00\x01]",
        grey="opaque",
        longest_side=65535,
        module="common",
    ),
    Format(
        "pcx",
        "PCX",
        (".pcx",),
        rb"\x0a[\x00\x02\x03\x05]\x01",
        extras="none",
        longest_side=65535,
        module="common",
    ),
    Format(
        "tga", "TGA", (".tga",), None, longest_side=65535, keeps_own_channels=True, module="common"
    ),
)
FORMATS = {format.name: format for format in _ALL}
_BY_SUFFIX = {suffix: format for format in _ALL for suffix in format.suffixes}


def suffix_of(name: str | PurePath) -> str:
    """The suffix in small letters: two of them, as in `.nii.gz`, if they name a format together."""
    both = "".join(PurePath(name).suffixes[-2:]).lower()
    return both if both in _BY_SUFFIX else PurePath(name).suffix.lower()


def format_of_name(name: str | PurePath) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(name))


def format_of_content(start: bytes, name: str = "") -> Format | None:
    """By the first bytes, or by name where those say too little: raw files look like TIFF."""
    named, candidates = format_of_name(name), list(_ALL)
    if start.startswith(GZIP):
        candidates = [each for each in _ALL if each.suffixes[-1].endswith(".gz")]
        with suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, SIGNATURE_BYTES)
    signed = [
        each for each in candidates if each.signature and re.match(each.signature, start, re.S)
    ]
    if named and (
        named in signed or (named.signature is None and signed in ([], [FORMATS["tiff"]]))
    ):
        return named
    if signed:
        return signed[0]
    # A library may know an old variant with no signature, and otherwise says what is wrong.
    return named if named and named.library else None
