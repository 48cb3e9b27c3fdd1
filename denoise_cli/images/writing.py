"""Write planes in a format, and say once what it could not hold."""

import gzip
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.errors import DenoiseWarning, ImageError, UsageError
from denoise_cli.images.access import UNLIMITED, Access, is_write_protected
from denoise_cli.images.atomic import replacing
from denoise_cli.images.contents import Encoding, Header, Stack, Target, UnsupportedError
from denoise_cli.images.fitting import fit
from denoise_cli.images.formats import FORMATS, Format, format_of_name, suffix_of
from denoise_cli.images.image import Image


def write_planes(planes: Iterable[Image], format: Format, target: Target) -> list[str]:
    """Write one plane for each of the target's headers, and return the warnings.

    Raises `UnsupportedError` if the format cannot hold the pixels.
    """
    if not format.writes(suffix_of(target.name)):
        raise UnsupportedError(f"{format.title} cannot be written; use .png or .tif")
    if not format.is_written_from(target.source.format if target.source else None):
        raise UnsupportedError(
            f"{format.title} is written only from a {format.title} input; use .tif"
        )
    fitted = map(partial(fit, format=format, target=target), planes)
    if format.needs_original and _is_gzipped(target):
        with tempfile.TemporaryFile() as plain:
            format.codec.write(fitted, replace(target, stream=cast(BinaryIO, plain)))
            plain.seek(0)
            level = 1 if target.encoding.compression is None else target.encoding.compression
            with gzip.GzipFile("", "wb", level, target.stream, mtime=0) as zipped:
                shutil.copyfileobj(plain, zipped)
    else:
        format.codec.write(fitted, target)
    if target.dropped:
        target.warn(f"dropped from the {format.title} output: {', '.join(target.dropped)}")
    return target.warnings


def _is_gzipped(target: Target) -> bool:
    is_named = format_of_name(target.name) is not None
    return target.name.lower().endswith(".gz") if is_named else target.original.is_gzipped


def write_image(
    path: str | os.PathLike[str],
    image: Image | Array,
    *,
    quality: int | None = None,
    compression: int | None = None,
) -> None:
    """Write one picture, in the format that the suffix names. It appears whole or not at all.

    Parameters
    ----------
    path : str or path-like
        The file to write or replace. Missing folders are made.
    image : Image or ndarray
        An `Image`, with its metadata, or an array of (height, width) or (height, width, channels).
    quality : int, optional
        1 to 100, for lossy JPEG, WebP, AVIF, JPEG 2000 and JPEG XL.
    compression : int, optional
        0 to 9, for PNG, TIFF and WebP. Higher is smaller and slower.

    Raises
    ------
    UsageError
        If the suffix names no format, the array is no picture, or an option is out of range.
    ImageError
        If the format cannot hold the pixels, or the file is write-protected or cannot be written.

    Warns
    -----
    DenoiseWarning
        If the format cannot hold some of the metadata, or the alpha.

    Examples
    --------
    >>> import numpy as np, os, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_image(f"{folder}/a.tif", np.zeros((4, 6), np.float32))
    ...     os.listdir(folder)
    ['a.tif']
    """
    path = Path(path)
    if quality not in (None, *range(1, 101)) or compression not in (None, *range(10)):
        raise UsageError(f"{path}: quality must be 1-100, and compression 0-9")
    if is_write_protected(path):
        raise ImageError(f"{path}: is write-protected; choose another name, or make it writable")
    pixels = image.pixels if isinstance(image, Image) else np.asarray(image)
    if pixels.ndim not in (2, 3) or not pixels.size or pixels.dtype.kind not in "buifc":
        found = f"{pixels.dtype} of shape {pixels.shape}"
        raise UsageError(f"{path}: cannot write {found}; give numbers, (H, W) or (H, W, C)")
    if not isinstance(image, Image):
        image = Image.from_array(pixels)
    write_picture(path, image, Encoding(quality, compression), UNLIMITED)


def write_picture(path: Path, image: Image, encoding: Encoding, access: Access) -> None:
    format = format_of_name(path)
    if format is None:
        suffixes = ", ".join(each.suffixes[0] for each in FORMATS.values() if not each.library)
        raise UsageError(f"{path}: not an image suffix; use one of: {suffixes}")
    pixels = image.pixels
    header = Header(pixels.shape[0], pixels.shape[1], image.channels, pixels.itemsize)
    try:
        with replacing(path, access) as stream:
            target = Target(stream, path.name, [header], Stack(), encoding)
            messages = write_planes([image], format, target)
    except UnsupportedError as error:
        raise ImageError(f"{path}: {error}") from None
    for message in messages:
        warnings.warn(f"{path}: {message}", DenoiseWarning, stacklevel=3)
