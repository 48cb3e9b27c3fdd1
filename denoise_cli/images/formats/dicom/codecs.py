"""DICOM's codings, through imagecodecs. pydicom's own plugin for most of them is under the GPL."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels.utils import get_j2k_parameters

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.jpeg.integrity import check_scan
from denoise_cli.images.formats.jpeg2000 import without_loss

LOSSY_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
JPEG_2000 = (
    uid.JPEG2000Lossless,
    uid.JPEG2000,
    uid.HTJ2KLossless,
    uid.HTJ2KLosslessRPCL,
    uid.HTJ2K,
)
_LOSSLESS_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1)
DECODED = (*LOSSY_JPEG, *_LOSSLESS_JPEG, *uid.JPEGLSTransferSyntaxes, *JPEG_2000)
LOSSY_METHODS = {
    **dict.fromkeys(LOSSY_JPEG, "ISO_10918_1"),
    uid.JPEGLSNearLossless: "ISO_14495_1",
    uid.JPEG2000: "ISO_15444_1",
    uid.HTJ2K: "ISO_15444_15",
}
"""The codings that may lose something, and DICOM's name for each one's method."""
SIGNATURES = (b"\xff\xd8\xff", b"\xff\x4f\xff\x51")
_FRAME_MARKERS = (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA, 0xCB, 0xF7)
_JFIF, _ADOBE, _SCAN = 0xE0, 0xEE, 0xDA
_END = b"\xff\xd9"
_RLE_HEADER = 64


class Decoded(NamedTuple):
    pixels: Array
    precision: int
    is_ybr: bool


def decoded(syntax: str, coded: bytes, photometric: str) -> Decoded:
    is_ybr = photometric.startswith("YBR_FULL")
    if syntax in JPEG_2000:
        pixels = imagecodecs.jpeg2k_decode(coded, planar=False)
        precision = get_j2k_parameters(coded).get("precision", 8 * pixels.itemsize)
        return Decoded(pixels, precision, is_ybr)
    segments = dict(_segments(coded))
    frame = next((segments[each] for each in _FRAME_MARKERS if each in segments), None)
    if frame is None:
        raise ValueError("a frame has no JPEG header")
    if syntax in uid.JPEGLSTransferSyntaxes:
        return Decoded(imagecodecs.jpegls_decode(coded), frame[0], is_ybr)
    # libjpeg would fill in what is missing.
    if _END not in coded:
        raise EOFError("a frame is cut short")
    if syntax in LOSSY_JPEG:
        check_scan(coded[: coded.rindex(_END) + len(_END)])
        is_ybr = photometric.startswith("YBR") and frame[5] == 3
        if frame[5] == 3 and (stated := _states_ybr(segments, frame)) is not None:
            is_ybr = stated
    # The same space on both sides stops libjpeg from converting by its own guess.
    space = "RGB" if frame[5] == 3 else None
    pixels = imagecodecs.jpeg8_decode(coded, colorspace=space, outcolorspace=space)
    return Decoded(pixels, frame[0], is_ybr)


def _segments(coded: bytes) -> Iterator[tuple[int, bytes]]:
    """The marker and content of each segment before the first scan."""
    at = 2
    while 0 <= (at := coded.find(b"\xff", at)) < len(coded) - 3 and coded[at + 1] != _SCAN:
        if coded[at + 1] == 0xFF:
            at += 1
            continue
        end = at + 2 + int.from_bytes(coded[at + 2 : at + 4])
        yield coded[at + 1], coded[at + 4 : end]
        at = end


def _states_ybr(segments: dict[int, bytes], frame: bytes) -> bool | None:
    """What a lossy JPEG itself says of its colours. Wrappers often get the tag wrong."""
    if frame[6::3].upper() == b"RGB":
        return False
    if (adobe := segments.get(_ADOBE, b"")).startswith(b"Adobe") and len(adobe) > 11:
        return adobe[11] != 0
    is_subsampled = len(set(frame[7::3])) > 1
    return True if is_subsampled or segments.get(_JFIF, b"").startswith(b"JFIF") else None


def can_encode(syntax: str, bits: int, allocated: int) -> bool:
    if syntax == uid.JPEGLSLossless:  # Its coder takes the precision from the sample type.
        return bits == allocated <= 16
    is_jpeg = syntax in (uid.JPEG2000Lossless, *_LOSSLESS_JPEG)
    return syntax == uid.RLELossless or (is_jpeg and bits > 1 and allocated <= 16)


def encoded(syntax: str, frame: Array, bits: int, photometric: str = "") -> bytes:
    if syntax == uid.RLELossless:
        return _run_lengths(frame)
    size = 1 if bits <= 8 else 2
    if syntax == uid.JPEG2000Lossless:
        frame = np.ascontiguousarray(frame, f"{frame.dtype.kind}{size}")
        mixes_colours = photometric == "YBR_RCT"
        return without_loss(frame, codecformat="j2k", bitspersample=bits, mct=mixes_colours)
    plain = frame.astype(f"u{size}", order="C") & np.array(2**bits - 1, f"u{size}")
    if syntax == uid.JPEGLSLossless:
        return _without_spiff(bytes(imagecodecs.jpegls_encode(plain)))
    space = "RGB" if frame.ndim == 3 else None
    spaces = {"colorspace": space, "outcolorspace": space}
    return bytes(
        imagecodecs.jpeg8_encode(plain, lossless=True, predictor=1, bitspersample=bits, **spaces)  # type: ignore[arg-type]
    )


def _without_spiff(coded: bytes) -> bytes:
    """DICOM takes the bare stream, which starts again after a SPIFF header."""
    return coded[coded.index(b"\xff\xd8\xff\xf7") :]


def _run_lengths(frame: Array) -> bytes:
    """PackBits of each byte of each colour, highest byte first. pydicom's coder lacks 32 bits."""
    big = np.ascontiguousarray(frame, frame.dtype.newbyteorder(">"))
    layers = np.moveaxis(big.view(np.uint8).reshape(*frame.shape[:2], -1), -1, 0)
    segments = [bytes(imagecodecs.packbits_encode(each.copy())) for each in layers]
    segments = [each + bytes(len(each) % 2) for each in segments]
    starts = accumulate(map(len, segments[:-1]), initial=_RLE_HEADER)
    header = np.array([len(segments), *starts], "<u4").tobytes()
    return header.ljust(_RLE_HEADER, b"\0") + b"".join(segments)
