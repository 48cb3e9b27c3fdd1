"""DICOM's lossless JPEGs through imagecodecs. pydicom's own plugin for them is under the GPL."""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels.decoders.base import get_decoder

from denoise_cli.images.formats.jpeg2000 import without_loss
from denoise_cli.samples import Array

_DECODERS: dict[str, Callable[[bytes], Array]] = {
    **dict.fromkeys(
        (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit), imagecodecs.jpeg8_decode
    ),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
    **dict.fromkeys(
        uid.JPEG2000TransferSyntaxes[:2] + uid.JPEG2000TransferSyntaxes[4:],
        imagecodecs.jpeg2k_decode,
    ),
}
_GREY_LOSSLESS = (uid.JPEG2000Lossless, uid.JPEGLossless, uid.JPEGLosslessSV1)
_RLE_HEADER = 64
DECODER_DEPENDENCIES = dict.fromkeys(_DECODERS, ("imagecodecs",))
"""This and `is_available` are what pydicom asks of a plugin."""


def is_available(syntax: str) -> bool:
    return syntax in _DECODERS


def decode_frame(coded: bytes, runner: Any) -> bytes:
    pixels = _DECODERS[runner.transfer_syntax](coded)
    runner.set_option("planar_configuration", 0)
    if runner.photometric_interpretation in ("YBR_RCT", "YBR_ICT"):
        runner.set_option("photometric_interpretation", "RGB")
    runner.set_option("bits_allocated", 8 * pixels.itemsize)
    return pixels.tobytes()


@cache
def plugin_for(syntax: str) -> str:
    """The plugin to ask pydicom for; empty leaves the choice to it."""
    if not is_available(syntax):
        return ""
    get_decoder(syntax).add_plugin("imagecodecs", (__name__, "decode_frame"))
    return "imagecodecs"


def can_encode(syntax: str, is_colour: bool) -> bool:
    return syntax == uid.RLELossless or (syntax in _GREY_LOSSLESS and not is_colour)


def encoded(syntax: str, frame: Array, bits: int) -> bytes:
    if syntax == uid.RLELossless:
        return _run_lengths(frame)
    if syntax == uid.JPEG2000Lossless:
        return without_loss(frame, codecformat="j2k", bitspersample=bits)
    plain = frame.view(f"u{frame.itemsize}") & np.array(2**bits - 1, f"u{frame.itemsize}")
    return bytes(imagecodecs.jpeg8_encode(plain, lossless=True, predictor=1, bitspersample=bits))


def _run_lengths(frame: Array) -> bytes:
    """PackBits of each byte of each colour, highest byte first. pydicom's coder lacks 32 bits."""
    big = np.ascontiguousarray(frame, frame.dtype.newbyteorder(">"))
    layers = np.moveaxis(big.view(np.uint8).reshape(*frame.shape[:2], -1), -1, 0)
    segments = [bytes(imagecodecs.packbits_encode(each.copy())) for each in layers]
    segments = [each + bytes(len(each) % 2) for each in segments]
    starts = accumulate(map(len, segments[:-1]), initial=_RLE_HEADER)
    header = np.array([len(segments), *starts], "<u4").tobytes()
    return header.ljust(_RLE_HEADER, b"\0") + b"".join(segments)
