"""The boxes that AVIF, JPEG 2000 and JPEG XL are made of.

Their codecs return only pixels, so metadata is carried over box by box.
"""

from collections.abc import Iterable

Box = tuple[bytes, bytes]


def split(data: bytes) -> list[Box]:
    boxes, position = [], 0
    while position + 8 <= len(data):
        size, start = int.from_bytes(data[position : position + 4]), position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + size if size else len(data)
        if not start <= end <= len(data):
            raise EOFError("it is cut short")
        boxes.append((data[position + 4 : position + 8], data[start:end]))
        position = end
    return boxes


def joined(boxes: Iterable[Box]) -> bytes:
    parts = []
    for kind, body in boxes:
        size = len(body) + 8
        head = (
            size.to_bytes(4) + kind if size < 2**32 else b"\0\0\0\1" + kind + (size + 8).to_bytes(8)
        )
        parts += [head, body]
    return b"".join(parts)
