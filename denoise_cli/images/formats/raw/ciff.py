"""The records of Canon's CRW, which came before EXIF and maker notes."""

import struct
from collections.abc import Iterator

NAMES = 0x080A
"""The record of the make and the model."""
_PICTURES = (0x2005, 0x2007, 0x2008)
_ENTRY = struct.Struct("<HII")
_IS_INLINE, _CODE, _TYPE, _HEAPS = 0x4000, 0x3FFF, 0x3800, (0x2800, 0x3000)
_DEEPEST = 4


def records(data: bytes) -> dict[int, bytes]:
    """All but the pictures, by their codes. There are none in a file of another kind."""
    if data[:2] != b"II" or data[6:14] != b"HEAPCCDR":
        return {}
    return dict(_records(memoryview(data)[int.from_bytes(data[2:6], "little") :], 0))


def _records(heap: memoryview, depth: int) -> Iterator[tuple[int, bytes]]:
    table = heap[int.from_bytes(heap[-4:], "little") :]
    entries = table[2:][: _ENTRY.size * int.from_bytes(table[:2], "little")]
    for index, (tag, size, offset) in enumerate(_ENTRY.iter_unpack(entries)):
        if tag & _IS_INLINE:
            yield tag & _CODE, bytes(entries[index * _ENTRY.size :][2 : _ENTRY.size])
        elif tag & _TYPE not in _HEAPS:
            if tag not in _PICTURES:
                yield tag, bytes(heap[offset : offset + size])
        elif depth < _DEEPEST:
            yield from _records(heap[offset : offset + size], depth + 1)
