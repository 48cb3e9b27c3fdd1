"""The boxes that AVIF, HEIC, JPEG 2000 and JPEG XL are made of.

Their codecs return only pixels, so metadata is carried over box by box.
"""

from collections.abc import Iterable, Iterator

Box = tuple[bytes, bytes]


def split(data: bytes) -> list[Box]:
    return [box for box, _ in walk(data)]


def walk(data: bytes) -> Iterator[tuple[Box, int]]:
    """Each box, and where it ends."""
    position = 0
    while position + 8 <= len(data):
        size, start = int.from_bytes(data[position : position + 4]), position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + size if size else len(data)
        if not start <= end <= len(data):
            raise EOFError("it is cut short")
        yield (data[position + 4 : position + 8], data[start:end]), end
        position = end


def joined(boxes: Iterable[Box]) -> bytes:
    parts = []
    for kind, body in boxes:
        size = len(body) + 8
        head = (
            size.to_bytes(4) + kind if size < 2**32 else b"\0\0\0\1" + kind + (size + 8).to_bytes(8)
        )
        parts += [head, body]
    return b"".join(parts)


def name_of(kind: bytes) -> str:
    """For a message."""
    return kind.decode("latin-1").strip().encode("unicode_escape").decode()
