"""A grey HEVC picture of one 32 x 32 block of raw (PCM) samples, which needs no encoder."""

import re
import struct

from denoise_cli.images.heif.items import Item, Property

SIDE = 32
_PROFILE = b"\4\x08" + bytes(9) + b"\x1e"  # Range extensions, level 1.
# The arithmetic coder's bytes for "one block, of raw samples" and for "the slice ends".
_BEFORE_SAMPLES, _AFTER_SAMPLES = b"\x86\x80", b"\xfe\x80"


def _fields(*fields):
    """Texts are bits, and numbers get the Exp-Golomb code. A stop bit follows."""
    codes = (
        each if isinstance(each, str) else f"{each + 1:b}".zfill(2 * (each + 1).bit_length() - 1)
        for each in fields
    )
    bits = "".join(codes) + "1"
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def _unit(kind, body):
    return bytes([kind << 1, 1]) + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", body)


def hevc(pixels, *properties):
    profile = "".join(f"{byte:08b}" for byte in _PROFILE)
    video = _fields("0000110000000001", "1" * 16, profile, "1", 0, 0, 0, "000000", 0, "00")
    sequence = _fields(
        *("00000001", profile, 0, 0, SIDE, SIDE, "0", 0, 0, 0, "1", 0, 0, 0),  # Grey, of 8 bits.
        *(2, 0, 0, 3, 0, 0, "000"),  # The sizes of blocks.
        *("1", "01110111", 2, 0, "1", 0, "00000"),  # Raw samples, which are not smoothed.
    )
    picture = _fields(0, 0, "0000000", 0, 0, 0, "000", 0, 0, "0000000000", 0, "00")
    header = b"\1" + _PROFILE + b"\xf0\0\xfc\xfc\xf8\xf8\0\0\x0f\3"
    for kind, body in enumerate((video, sequence, picture), 32):
        header += struct.pack(">BHH", kind, 1, len(unit := _unit(kind, body))) + unit
    coded = _unit(19, _fields("10", 0, 2, 0) + _BEFORE_SAMPLES + pixels.tobytes() + _AFTER_SAMPLES)
    own = [Property(b"hvcC", header, True), Property(b"ispe", struct.pack(">4xII", SIDE, SIDE))]
    return Item(b"hvc1", len(coded).to_bytes(4) + coded, [*own, *properties])
