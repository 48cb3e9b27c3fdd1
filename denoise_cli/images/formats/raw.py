"""Camera raw files. A Bayer mosaic is filtered before it is developed, and any other kind after."""

import io
from contextlib import suppress
from dataclasses import replace

import numpy as np
import rawpy
import tifffile
from PIL import ImageCms

from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.image import Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.samples import Array

_SRGB_CURVE = (2.4, 12.92)
_PROFILE_DATE = slice(24, 36)
# Make, model, time, artist, copyright, and the EXIF and GPS directories.
_KEPT_TAGS = (271, 272, 306, 315, 33432, 34665, 34853)
_EXIF_DIRECTORY, _MAKER_NOTE = 34665, 37500


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    _check_whole(data)
    with rawpy.RawPy() as raw:
        raw.open_buffer(io.BytesIO(data))
        sizes = raw.sizes

    def developed(mosaic: Array | None) -> Image:
        with rawpy.imread(io.BytesIO(data)) as raw:
            if mosaic is not None:
                raw.raw_image_visible[:] = mosaic
            pixels = raw.postprocess(
                use_camera_wb=True, no_auto_bright=True, gamma=_SRGB_CURVE, output_bps=16
            )
        return Image.from_array(pixels, _metadata(data))

    def decode() -> Image:
        with rawpy.imread(io.BytesIO(data)) as raw:
            is_bayer = raw.raw_type == rawpy.RawType.Flat and np.shape(raw.raw_pattern) == (2, 2)
            mosaic = raw.raw_image_visible.copy() if is_bayer else None
        if mosaic is None:
            return developed(None)
        return Image(mosaic, Space.GREY, metadata=Metadata("raw"), developed=developed)

    return Contents.single(Header(sizes.height, sizes.width, 3, 2), decode)


def _check_whole(data: bytes) -> None:
    """Most raw files are TIFFs. LibRaw would print its own complaint, which names no file."""
    ends: list[int] = []
    with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as file:
        for page in (file.pages.first, *(file.pages.first.pages or ())):
            ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends, default=0) > len(data):
        raise EOFError("it is cut short")


def _metadata(data: bytes) -> Metadata:
    dialect, directory = exif.parse(data)
    kept = {code: directory[code] for code in _KEPT_TAGS if code in directory}
    if isinstance(nested := kept.get(_EXIF_DIRECTORY), dict):
        nested.pop(_MAKER_NOTE, None)  # It points into the raw file.
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    profile[_PROFILE_DATE] = bytes([7, 208, 0, 1, 0, 1, *[0] * 6])  # so that outputs repeat
    metadata = Metadata("raw", icc=bytes(profile), lost=() if kept else ("EXIF",))
    return replace(metadata, exif=exif.build(dialect.order, kept)) if kept else metadata
