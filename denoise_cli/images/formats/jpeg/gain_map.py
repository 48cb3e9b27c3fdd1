"""An HDR gain map: a second JPEG after the first, which an index in the first points to."""

import re
import struct

from denoise_cli.images import exif
from denoise_cli.images.ifd import bytes_of

INDEX = b"MPF\0"
_ENTRIES, _ENTRY_BYTES = 0xB002, 16
_DECLARED = re.compile(rb"hdrgm|HDRGainMap|hdrgainmap|urn:iso:std:iso:ts:21496")


def is_declared(data: bytes) -> bool:
    return bool(_DECLARED.search(data))


def moved(index: bytes, old_gap: int, new_gap: int, new_size: int) -> bytes:
    """The index for a first picture of `new_size`. A gap runs from the index to its end."""
    dialect, directory = exif.parse(index.removeprefix(INDEX))
    entries = bytes_of(directory, _ENTRIES) or b""
    changed, fields = bytearray(entries), struct.Struct(dialect.order + "II")
    for start in range(4, len(entries) - 11, _ENTRY_BYTES):
        size, offset = fields.unpack_from(entries, start)
        own = (size, max(offset + new_gap - old_gap, 0) % 2**32) if offset else (new_size, 0)
        fields.pack_into(changed, start, *own)
    return index.replace(entries, changed) if entries else index
