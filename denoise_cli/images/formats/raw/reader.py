"""Read a raw file's mosaic through LibRaw. One that has no mosaic is developed at once."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import rawpy
from PIL import ImageCms

from denoise_cli.common.samples import Array
from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.facts import Facts
from denoise_cli.images.formats.raw import opcodes, support, tags
from denoise_cli.images.formats.raw.negative import Negative, opened_by_libraw, unpacked
from denoise_cli.images.image import Image, Metadata, Space
from denoise_cli.images.opened import Opened

_PROFILE_DATE = slice(24, 36)
_PERIODS = (1, 2, 4, 6)
"""Of the patterns that are filtered by site."""
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")
_UNWARPED = "its lens distortion is not corrected; --to dng leaves that to your raw developer"


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    tags.check_whole(data)
    if dng := tags.dng_of(data):
        support.check(dng)
    with opened_by_libraw(data, dng) as raw:
        sizes = raw.sizes
        if not dng and _has_second_frame(raw):
            raise support.unsupported("a file of several raw frames")

    def develop(mosaic: Array) -> Image:
        with unpacked(data) as negative:
            return _developed(negative, mosaic)

    def decode() -> Image:
        with unpacked(data) as negative:
            if not negative.is_mosaic or negative.period not in _PERIODS:
                return _developed(negative, None)
            return Image(
                negative.mosaic(),
                Space.GREY,
                metadata=Metadata("raw"),
                developed=develop,
                facts=_facts(negative),
                gaps=None if negative.bad is None else negative.bad[negative.visible],
            )

    return Contents.single(Header(sizes.height, sizes.width, 3, 2), decode)


def _has_second_frame(raw: Any) -> bool:
    """rawpy gives no count. LibRaw turns down a frame that is not there before it decodes any."""
    raw.set_unpack_params(shot_select=1)
    try:
        raw.unpack()
    except rawpy.LibRawRequestForNonexistentImageError:
        return False
    return True


def _facts(negative: Negative) -> Facts:
    facts = Facts(period=negative.period, black=negative.black, white=float(negative.saturation))
    profile = np.array(negative.dng.stated(tags.NOISE_PROFILE) if negative.dng else (), float)
    if not profile.size or profile.size % 2 or not (profile >= 0).all():
        return facts
    # The variance is slope * x + offset for each colour, where x runs from 0 to 1.
    slope, offset = profile.reshape(-1, 2).mean(axis=0).tolist()
    span = negative.white - negative.black
    return replace(facts, gain=slope * span, read_noise=math.sqrt(offset) * span)


def _developed(negative: Negative, mosaic: Array | None) -> Image:
    pixels, camera, dng = negative.picture(mosaic), negative.camera, negative.dng
    metadata = Metadata(
        "raw",
        icc=_srgb_profile() if pixels.shape[2] == 3 else None,
        exif=exif.build(camera.dialect.order, camera.tags) if camera.tags else None,
        xmp=camera.xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", camera.xmp),  # It has been turned.
        lost=(*camera.lost, *(support.beside_the_picture(dng) if dng else ())),
        warnings=(_UNWARPED,) if dng and opcodes.has_warp(dng.raw) else (),
    )
    return Image.from_array(pixels, metadata)


def _srgb_profile() -> bytes:
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    profile[_PROFILE_DATE] = bytes([7, 208, 0, 1, 0, 1, *[0] * 6])  # so that outputs repeat
    return bytes(profile)
