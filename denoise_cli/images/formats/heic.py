"""HEIC, which is only read: the one encoder for it is under the GPL."""

import re
from dataclasses import replace

import numpy as np
import pi_heif

from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, Image, Metadata, unless_srgb
from denoise_cli.images.opened import Opened

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")


def read(opened: Opened) -> Contents:
    file = pi_heif.open_heif(opened.stream.read(), convert_hdr_to_8bit=False)
    info, (width, height) = file.info, file.size
    codes = info.get("nclx_profile") or {"color_primaries": 1, "transfer_characteristics": 13}
    points = unless_srgb(codes["color_primaries"], codes["transfer_characteristics"])
    lost = ["other pictures"] * (len(file) > 1)
    lost += ["depth and gain maps"] * bool(info.get("depth_images") or info.get("aux"))
    # The decoder turns the picture upright, so nothing may turn it again.
    metadata = Metadata(
        "heic",
        icc=info.get("icc_profile") or None,
        exif=exif.made_upright((info.get("exif") or b"").removeprefix(exif.PREFIX)),
        xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", info.get("xmp") or b"") or None,
        lost=tuple(lost),
        code_points=None if info.get("icc_profile") else points,
    )

    def decode() -> Image:
        pixels = np.array(file)
        image = Image.from_picture(pixels, metadata)
        return replace(image, extras=(PREMULTIPLIED_ALPHA,)) if file.premultiplied_alpha else image

    return Contents.single(Header(height, width, 4, 1 + (info["bit_depth"] > 8)), decode)
