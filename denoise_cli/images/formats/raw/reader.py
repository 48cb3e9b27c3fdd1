"""Read a raw file's mosaic through LibRaw. One that has no mosaic is developed at once."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
import rawpy
from PIL import ImageCms

from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.facts import Facts
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.image import Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.samples import Array

_SRGB_CURVE = (2.4, 12.92)
_PROFILE_DATE = slice(24, 36)
_LONGEST_PERIOD = 8


def developed(raw: Any, **settings: Any) -> Array:
    return np.asarray(
        raw.postprocess(
            use_camera_wb=True, no_auto_bright=True, gamma=_SRGB_CURVE, output_bps=16, **settings
        )
    )


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    tags.check_whole(data)
    with rawpy.RawPy() as raw:
        raw.open_buffer(io.BytesIO(data))
        sizes = raw.sizes

    def develop(mosaic: Array | None) -> Image:
        with rawpy.imread(io.BytesIO(data)) as raw:
            if mosaic is not None:
                raw.raw_image_visible[:] = mosaic
            return Image.from_array(developed(raw), _metadata(data))

    def decode() -> Image:
        with rawpy.imread(io.BytesIO(data)) as raw:
            is_flat = raw.raw_type == rawpy.RawType.Flat
            if is_flat and (facts := _facts(raw, tags.dng_page(data))):
                mosaic, metadata = raw.raw_image_visible.copy(), Metadata("raw")
                return Image(mosaic, Space.GREY, metadata=metadata, developed=develop, facts=facts)
        return develop(None)

    return Contents.single(Header(sizes.height, sizes.width, 3, 2), decode)


def _facts(raw: Any, page: tags.Page | None) -> Facts | None:
    """None for a pattern that is too long to be filtered by site."""
    # LibRaw has no way to describe a quad-Bayer pattern.
    period = math.lcm(*(page and page.numbers(tags.CFA_SIZE)) or np.shape(raw.raw_pattern))
    if not 1 <= period <= _LONGEST_PERIOD:
        return None
    black = float(np.mean(raw.black_level_per_channel[: raw.num_colors]))
    white = float(min([raw.white_level, *filter(None, raw.camera_white_level_per_channel or ())]))
    facts = Facts(period=period, black=black, white=white)
    profile = np.array(page.numbers(tags.NOISE_PROFILE) if page else (), float)
    if not profile.size or profile.size % 2 or not (profile >= 0).all():
        return facts
    # The variance is slope * x + offset for each colour, where x runs from 0 to 1.
    (slope, offset), span = profile.reshape(-1, 2).mean(axis=0).tolist(), raw.white_level - black
    return replace(facts, gain=slope * span, read_noise=math.sqrt(offset) * span)


def _metadata(data: bytes) -> Metadata:
    dialect, kept = tags.camera_tags(data)
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    profile[_PROFILE_DATE] = bytes([7, 208, 0, 1, 0, 1, *[0] * 6])  # so that outputs repeat
    metadata = Metadata("raw", icc=bytes(profile), lost=() if kept else ("EXIF",))
    return replace(metadata, exif=exif.build(dialect.order, kept)) if kept else metadata
