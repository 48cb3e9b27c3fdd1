"""The sizes and codes of BMP's headers, and what of them is carried to a new file."""

from dataclasses import dataclass

from denoise_cli.common.samples import Array

FILE_HEADER, OLD_HEADER, PLAIN_HEADER, OS2_HEADER, V4_HEADER, V5_HEADER = 14, 12, 40, 64, 108, 124
PLAIN, RLE_8, RLE_4, BIT_FIELDS, JPEG, PNG, ALPHA_FIELDS = range(7)
CALIBRATED, EMBEDDED, LINKED, SRGB = bytes(4), b"DEBM", b"KNIL", b"BGRs"
COLOUR_SPACE = slice(56, 112)
"""Of a V5 header: the kind, the primaries, the gammas and the rendering intent."""


@dataclass(frozen=True, eq=False)
class Storage:
    colour_space: bytes = b""
    link: bytes = b""
    """The name of a profile's file."""
    spare: Array | None = None
    """(H, W): the fourth byte of 32-bit pixels that state no alpha. Some programs use it so."""
    trailer: bytes = b""
