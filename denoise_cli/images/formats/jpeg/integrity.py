"""Notice a JPEG whose coded data is cut or damaged. libjpeg only warns, and fills in grey."""

import re

import numpy as np
import simplejpeg

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.jpeg import markers

_DAMAGE = re.compile("Corrupt JPEG data|Premature end")
_STRAY_BYTES = re.compile(r"(\d+) extraneous bytes before marker 0x(\w\w)")
_FEW_STRAY_BYTES = 32
"""Cameras leave a few before a marker. Many are the rest of a scan that lost its step."""
_END = b"\xff\xd9"


def check_scan(data: bytes, space: str | None = None) -> Array | None:
    """`data` must end with the end marker.

    Given a `space`, GRAY or RGB, it returns the pixels of a file that is wholly in order.
    """
    frame = markers.frame_of(data)
    # libjpeg cannot shrink a lossless picture, and would write past the smaller buffer.
    if frame and frame.marker in markers.LOSSLESS:
        return None
    try:
        if space:
            return np.asarray(simplejpeg.decode_jpeg(data, space, strict=True))
        # At an eighth of the size, it costs little more than following the codes.
        simplejpeg.decode_jpeg(data, "GRAY", min_factor=8, min_height=1, min_width=1, strict=True)
    except ValueError as error:
        if stray := _STRAY_BYTES.search(str(error)):
            count, before_end = int(stray[1]), data.removesuffix(_END)
            is_padding = stray[2] == "d9" and len(set(before_end[-count:])) <= 2
            if count <= _FEW_STRAY_BYTES or is_padding:
                return None
        # Its other complaints are of layouts that it does not know, and libjpeg does.
        if _DAMAGE.search(str(error)):
            raise ValueError(str(error).removeprefix("Corrupt JPEG data: ")) from None
    return None
