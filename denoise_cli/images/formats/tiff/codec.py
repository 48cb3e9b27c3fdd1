"""Load the reader or a writer only when it is needed, since each is slow to import."""

from collections.abc import Iterator

from denoise_cli.images.contents import Contents, Target
from denoise_cli.images.image import Image
from denoise_cli.images.opened import Opened


def read(opened: Opened) -> Contents:
    from denoise_cli.images.formats.tiff.reader import Reader

    return Reader(opened.stream).contents()


def write(planes: Iterator[Image], target: Target) -> None:
    if any(series.calibration for series in target.stack.series):
        from denoise_cli.images.formats.tiff import ome

        ome.write(planes, target)
    else:
        from denoise_cli.images.formats.tiff import writer

        writer.write(planes, target)
