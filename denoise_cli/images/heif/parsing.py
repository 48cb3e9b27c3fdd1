"""Read a HEIF file's tables."""

import io
from collections.abc import Iterator

from denoise_cli.images import boxes
from denoise_cli.images.contents import NoPictureError, UnsupportedError, read_exactly
from denoise_cli.images.heif.items import File, Group, Item, Link, Property

_TABLES = (b"hdlr", b"dinf", b"pitm", b"iloc", b"iinf", b"iref", b"iprp", b"idat", b"grpl")
_LAYOUT = (b"ftyp", b"meta", b"mdat", b"free", b"skip")
_IN_FILE, _IN_META = 0, 1


class _Fields(io.BytesIO):
    def take(self, size: int) -> int:
        return int.from_bytes(read_exactly(self, size))


def parse(data: bytes, title: str) -> File:
    """`title` names the format in messages."""
    outer, trailer = _outer_boxes(data)
    if b"moov" in dict(outer):
        raise NoPictureError(f"animated {title} is not supported; convert it to PNG or WebP")
    if b"mini" in dict(outer):
        raise UnsupportedError(f"{title} with a compact header is not supported; save it without")
    if b"meta" not in dict(outer):
        raise ValueError("it has no table of items")
    inner = boxes.split(dict(outer)[b"meta"][4:])
    tables = dict(inner)
    properties = _properties(tables[b"iprp"])
    items = dict(_items(tables[b"iinf"], title))
    for number, content in _contents(tables, data, title):
        if number in items:
            items[number].data = content
    for number, item in items.items():
        item.properties = properties.get(number, [])
    file = File(
        dict(outer)[b"ftyp"],
        int.from_bytes(tables[b"pitm"][4:]),
        items,
        list(_links(tables.get(b"iref", bytes(4)))),
        [_group(*box, properties) for box in boxes.split(tables.get(b"grpl", b""))],
        [box for box in inner if box[0] not in _TABLES + _LAYOUT],
        [box for box in outer if box[0] not in _LAYOUT],
        trailer,
    )
    file.links = [each for each in file.links if each.source in items]
    return file


def _outer_boxes(data: bytes) -> tuple[list[boxes.Box], bytes]:
    """And what follows them: phones append their own records, or a whole video file."""
    found: list[boxes.Box] = []
    position = 0
    try:
        for box, end in boxes.walk(data):
            if found and box[0] == b"ftyp":
                break
            found.append(box)
            position = end
    except EOFError:
        if not {b"meta", b"mdat"} <= dict(found).keys():
            raise
    return found, data[position:] if data[position:].strip(b"\0") else b""


def _items(table: bytes, title: str) -> Iterator[tuple[int, Item]]:
    for _, body in boxes.split(table[8 if table[0] else 6 :]):
        fields = _Fields(body)
        version, flags = fields.take(1), fields.take(3)
        number = fields.take(4 if version > 2 else 2)
        if fields.take(2):
            raise UnsupportedError(f"encrypted {title} is not supported; save it without")
        kind = read_exactly(fields, 4) if version > 1 else b"mime"
        yield number, Item(kind, naming=fields.read(), is_hidden=bool(flags & 1))


def _contents(tables: dict[bytes, bytes], data: bytes, title: str) -> Iterator[tuple[int, bytes]]:
    fields = _Fields(tables[b"iloc"])
    version = fields.take(4) >> 24
    offset_size, length_size = divmod(fields.take(1), 16)
    base_size, index_size = divmod(fields.take(1), 16)
    number_size = 4 if version > 1 else 2
    for _ in range(fields.take(number_size)):
        number, method = fields.take(number_size), fields.take(2 if version else 0) % 16
        if fields.take(2) or method not in (_IN_FILE, _IN_META):
            raise UnsupportedError(
                f"{title} with items stored in other items or files is not supported; save it again"
            )
        base, holder = fields.take(base_size), tables[b"idat"] if method == _IN_META else data
        content = bytearray()
        for _ in range(fields.take(2)):
            fields.take(index_size if version else 0)
            start, size = base + fields.take(offset_size), fields.take(length_size)
            if start + size > len(holder) or len(content) > len(holder):
                raise EOFError("it is cut short")
            content += holder[start : start + size] if size else holder[start:]
        yield number, bytes(content)


def _properties(holder: bytes) -> dict[int, list[Property]]:
    tables = boxes.split(holder)
    listed = boxes.split(dict(tables)[b"ipco"])
    found: dict[int, list[Property]] = {}
    for fields in (_Fields(body) for kind, body in tables if kind == b"ipma"):
        version, size = fields.take(1), 1 + fields.take(3) % 2
        for _ in range(fields.take(4)):
            own = found.setdefault(fields.take(4 if version else 2), [])
            for _ in range(fields.take(1)):
                is_essential, place = divmod(fields.take(size), 1 << 8 * size - 1)
                if place:
                    own.append(Property(*listed[place - 1], bool(is_essential)))
    return found


def _links(table: bytes) -> Iterator[Link]:
    size = 4 if table[0] else 2
    for kind, body in boxes.split(table[4:]):
        fields = _Fields(body)
        yield Link(kind, fields.take(size), tuple(fields.take(size) for _ in range(fields.take(2))))


def _group(kind: bytes, body: bytes, properties: dict[int, list[Property]]) -> Group:
    fields = _Fields(body[8:])
    members = tuple(fields.take(4) for _ in range(fields.take(4)))
    return Group(
        kind, body[:8], members, fields.read(), properties.get(int.from_bytes(body[4:8]), [])
    )
