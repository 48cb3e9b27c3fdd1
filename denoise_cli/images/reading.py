"""Open a file by its content, and turn whatever a decoder raises into one line."""

import io
import logging
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Self, cast

from denoise_cli.errors import DenoiseWarning, ImageError, NotAPictureError
from denoise_cli.images import exif
from denoise_cli.images.atomic import DISK_IS_FULL
from denoise_cli.images.axes import with_axes
from denoise_cli.images.complex_parts import as_complex, as_parts
from denoise_cli.images.contents import (
    Contents,
    NoPictureError,
    UnsupportedError,
    check_plausible,
)
from denoise_cli.images.facts import Facts, Grain, Role
from denoise_cli.images.formats import SIGNATURE_BYTES, Format, format_of_content, format_of_name
from denoise_cli.images.image import Image
from denoise_cli.images.opened import Opened

MAX_PIXELS = 2_000_000_000
_HIGH_ISO = 1600
_BEST_RATIO = 1100
"""The highest plausible compression, in samples a byte: a little more than Deflate can reach."""

# These log harmless oddities without naming the file; real damage is checked for here.
for _library in ("tifffile", "imagecodecs", "liffile", "pydicom"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class ImageFile:
    """An open file whose headers have been read. It owns `stream`, which is None for a folder."""

    def __init__(
        self,
        stream: BinaryIO | None,
        label: str,
        max_pixels: int = MAX_PIXELS,
        axes: str | None = None,
        path: Path | None = None,
        *,
        arrays: Sequence[str] = (),
    ) -> None:
        self.stream, self.label = stream, label
        self._closing = ExitStack()
        if stream:
            self._closing.enter_context(stream)
        try:
            self.format = self._recognised()
            self.opened = self._closing.enter_context(
                Opened(stream, path, self.format, axes, arrays)
            )
            self._read_headers(max_pixels)
        except BaseException:
            self.close()
            raise

    def _recognised(self) -> Format:
        format = format_of_name(self.label)
        if self.stream:
            with _explained(self.label):
                start = self.stream.read(SIGNATURE_BYTES)
                self.stream.seek(0)
            if not start:
                raise ImageError(f"{self.label}: the file is empty; restore it from a copy")
            format = format_of_content(start, self.label)
        if format is None or format.is_folder == bool(self.stream):
            raise ImageError(f"{self.label}: not a known image format; convert it to TIFF or PNG")
        if format.missing:
            raise ImageError(f"{self.label}: {format.missing}")
        return format

    def _read_headers(self, max_pixels: int) -> None:
        with _explained(self.label, self.format.title):
            self._contents: Contents = self.format.codec.read(self.opened)
            if self.opened.axes:
                self._contents = with_axes(self._contents, self.opened.axes)
            self.headers, self.stack = self._contents.headers, self._contents.stack
            self.remarks = self._contents.remarks
            if not self.headers or not all(
                min(h.height, h.width, h.channels) > 0 for h in self.headers
            ):
                raise ValueError("it has no pixels")
        for header in self.headers:
            if header.height * header.width > max_pixels:
                raise ImageError(
                    f"{self.label}: {header.width}x{header.height} is over the limit of "
                    f"{max_pixels:,} pixels a plane; raise it with --max-pixels"
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing.close()

    @property
    def pictures(self) -> list[int]:
        """The indices of the planes that are pictures, or all if none is."""
        found = [index for index, each in enumerate(self.headers) if each.role is Role.PICTURE]
        return found or list(range(len(self.headers)))

    @property
    def series(self) -> str | None:
        """The ID that it shares with slices in other files, as in a DICOM series, if it has one."""
        place = self.headers[0].facts.place
        return place.series if place else None

    def planes(self, indices: Sequence[int] | None = None) -> Iterator[Image]:
        """Decode every plane, or those with these ascending `indices`, one at a time."""
        wanted = range(len(self.headers)) if indices is None else indices
        facts = (self.headers[index].facts for index in wanted)
        with _explained(self.label, self.format.title):
            try:
                # Unlike a loop's variable, this holds no plane while the next is decoded.
                yield from map(_with_facts, self._contents.decode(wanted), facts)
            except MemoryError:
                if self.stream:
                    check_plausible(self.headers[0].samples, self.stream.seek(0, 2), _BEST_RATIO)
                raise


def _with_facts(image: Image, facts: Facts) -> Image:
    """Attach the header's `facts`, unless the reader has set the image's own while decoding."""
    facts = facts if image.facts == Facts() else image.facts
    if exif.iso(image.metadata.exif) >= _HIGH_ISO:
        facts = replace(facts, grain=max(facts.grain, Grain.LIKELY_NOISE))
    return as_parts(replace(image, facts=facts))


def open_image(
    path: str | os.PathLike[str],
    max_pixels: int = MAX_PIXELS,
    axes: str | None = None,
    *,
    arrays: Sequence[str] = (),
) -> ImageFile:
    """`arrays` names those to read, in a file that has several; by default, its pictures."""
    with _explained(str(path)):
        if is_image_folder(Path(path)):
            stream, seekable = None, True
        else:
            stream = cast(BinaryIO, Path(path).open("rb"))  # noqa: SIM115
            if not (seekable := stream.seekable()):
                with stream:
                    stream = io.BytesIO(stream.read())
    return ImageFile(
        stream, str(path), max_pixels, axes, Path(path) if seekable else None, arrays=arrays
    )


def is_image_folder(path: Path) -> bool:
    format = format_of_name(path)
    return bool(format and format.is_folder) and os.path.isdir(path)  # noqa: PTH112


def read_image(
    path: str | os.PathLike[str], plane: int | None = None, max_pixels: int = MAX_PIXELS
) -> Image:
    """Read one picture from a file, which is recognised by its content.

    Parameters
    ----------
    path : str or path-like
        An image file, or an OME-Zarr folder.
    plane : int, optional
        Which picture of a stack or animation, from 0. Required if the file has several.
    max_pixels : int, default 2,000,000,000
        The largest plane to accept, as height times width. It is checked before decoding.

    Returns
    -------
    Image
        Its `pixels` are (height, width) or (height, width, channels), in the file's own sample
        type. `colour` is the same without alpha. It also has `nodata` and the metadata.

    Raises
    ------
    ImageError
        If the file is missing, damaged, unsupported or too large, if its format needs an extra
        that is not installed, or if `plane` is out of range, or is needed and not given.

    Warns
    -----
    DenoiseWarning
        If the file has a fault that does not stop it from being read.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> from denoise_cli import write_image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_image(f"{folder}/a.png", np.full((4, 6), 1000, np.uint16))
    ...     image = read_image(f"{folder}/a.png")
    >>> image.pixels.shape, image.limits
    ((4, 6), (0.0, 65535.0))
    """
    with open_image(path, max_pixels) as file:
        pictures = file.pictures
        if plane is None and len(pictures) > 1:
            raise ImageError(f"{path}: it holds {len(pictures)} planes; choose one with plane=N")
        if not 0 <= (plane or 0) < len(pictures):
            raise ImageError(f"{path}: no plane {plane}; choose from 0 to {len(pictures) - 1}")
        (image,) = file.planes([pictures[plane or 0]])
    for message in image.metadata.warnings:
        warnings.warn(f"{path}: {message}", DenoiseWarning, stacklevel=2)
    return as_complex(image)


@contextmanager
def _explained(label: str, title: str = "file") -> Iterator[None]:
    try:
        yield
    except NoPictureError as error:
        raise NotAPictureError(f"{label}: {error}") from None
    except UnsupportedError as error:
        raise ImageError(f"{label}: {error}") from None
    except NotImplementedError as error:
        raise ImageError(f"{label}: {error}; save it again as a plain {title}") from None
    except MemoryError:
        raise ImageError(f"{label}: too large for the free memory; crop or split it") from None
    # Decoders raise errors of every kind on damaged bytes.
    except Exception as error:
        if isinstance(error, OSError) and error.errno in DISK_IS_FULL:
            raise ImageError(
                f"{label}: the disk has no room for its unpacked copy in {tempfile.gettempdir()} "
                f"({error.strerror}); free some space, or set TMPDIR to a folder on another disk"
            ) from None
        if isinstance(error, OSError) and error.strerror and error.filename:
            fix = "check the path and its permissions"
            raise ImageError(f"{label}: {error.strerror.lower()}; {fix}") from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        message = f"{label}: damaged or unreadable {title} ({cause}); restore it from a copy"
        raise ImageError(message) from error
