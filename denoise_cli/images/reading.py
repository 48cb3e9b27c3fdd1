"""Open a file by its content, and turn whatever a decoder raises into one line."""

import io
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

from denoise_cli.errors import ImageError
from denoise_cli.images.axes import with_axes
from denoise_cli.images.contents import Role, UnsupportedError
from denoise_cli.images.formats import FORMATS, SIGNATURE_BYTES, format_of_content
from denoise_cli.images.image import Image

MAX_PIXELS = 2_000_000_000

# These log harmless oddities without naming the file; real damage is checked for here.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class ImageFile:
    """An open file whose headers have been read. It owns `stream`."""

    def __init__(
        self, stream: BinaryIO, label: str, max_pixels: int = MAX_PIXELS, axes: str | None = None
    ) -> None:
        self.stream, self.label, self.axes = stream, label, axes
        try:
            self._read_headers(max_pixels)
        except BaseException:
            stream.close()
            raise

    def _read_headers(self, max_pixels: int) -> None:
        with _explained(self.label):
            start = self.stream.read(SIGNATURE_BYTES)
            self.stream.seek(0)
        if not start:
            raise ImageError(f"{self.label}: the file is empty; restore it from a copy")
        format = format_of_content(start)
        if format is None:
            known = ", ".join(each.title for each in FORMATS.values())
            raise ImageError(
                f"{self.label}: not a known image format; convert it to one of {known}"
            )
        self.format = format
        with _explained(self.label, format.title):
            self._contents = format.codec.read(self.stream)
            if self.axes:
                self._contents = with_axes(self._contents, self.axes)
            self.headers, self.stack = self._contents.headers, self._contents.stack
            self.remarks = self._contents.remarks
            if not self.headers or not all(header.samples > 0 for header in self.headers):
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
        self.stream.close()

    @property
    def pictures(self) -> list[int]:
        """The indices of the planes that are neither previews nor masks."""
        found = [index for index, each in enumerate(self.headers) if each.role is Role.PICTURE]
        return found or list(range(len(self.headers)))

    def planes(self, indices: Sequence[int] | None = None) -> Iterator[Image]:
        """Decode every plane, or those with these ascending `indices`, one at a time."""
        with _explained(self.label, self.format.title):
            yield from self._contents.decode(
                range(len(self.headers)) if indices is None else indices
            )


def open_image(
    path: str | os.PathLike[str], max_pixels: int = MAX_PIXELS, axes: str | None = None
) -> ImageFile:
    with _explained(str(path)):
        stream: BinaryIO = Path(path).open("rb")  # noqa: SIM115
        if not stream.seekable():
            with stream:
                piped = stream.read()
            stream = io.BytesIO(piped)
    return ImageFile(stream, str(path), max_pixels, axes)


def read_image(
    path: str | os.PathLike[str], plane: int | None = None, max_pixels: int = MAX_PIXELS
) -> Image:
    """The picture in a file, with its metadata. For a stack or animation, say which `plane`."""
    with open_image(path, max_pixels) as file:
        pictures = file.pictures
        if plane is None and len(pictures) > 1:
            raise ImageError(f"{path}: it holds {len(pictures)} planes; choose one with plane=N")
        if not 0 <= (plane or 0) < len(pictures):
            raise ImageError(f"{path}: no plane {plane}; choose from 0 to {len(pictures) - 1}")
        (image,) = file.planes([pictures[plane or 0]])
        return image


@contextmanager
def _explained(label: str, title: str = "file") -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise ImageError(f"{label}: {error}") from None
    except NotImplementedError as error:
        raise ImageError(f"{label}: {error}; save it again as a plain {title}") from None
    except MemoryError:
        raise ImageError(f"{label}: too large for the free memory; crop or split it") from None
    # Decoders raise errors of every kind on damaged bytes.
    except Exception as error:
        if isinstance(error, OSError) and error.strerror and error.filename:
            fix = "check the path and its permissions"
            raise ImageError(f"{label}: {error.strerror.lower()}; {fix}") from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        message = f"{label}: damaged or unreadable {title} ({cause}); restore it from a copy"
        raise ImageError(message) from error
