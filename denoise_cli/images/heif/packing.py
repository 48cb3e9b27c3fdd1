"""Lay a HEIF file's items out as boxes."""

import struct

from denoise_cli.images import boxes
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.heif.items import File


def packed(file: File) -> bytes:
    if max(file.items) >= 1 << 16:
        raise UnsupportedError("HEIF items numbered over 65535 are not supported; save it again")
    data = b"".join(item.data for item in file.items.values())
    last = boxes.joined([(b"mdat", data)])
    start = len(_front(file, 0)) + len(last) - len(data)
    return _front(file, start) + last + boxes.joined(file.outer_boxes) + file.trailer


def _front(file: File, start: int) -> bytes:
    places, entries = struct.pack(">4xBxH", 0x44, len(file.items)), []
    for number, item in file.items.items():
        extent = struct.pack(">II", start, len(item.data)) if item.data else b""
        places += struct.pack(">H2xH", number, bool(extent)) + extent
        start += len(item.data)
        entry = struct.pack(">B2xBH2x4s", 2, item.is_hidden, number, item.kind)
        entries.append((b"infe", entry + item.naming))
    tables = [(b"hdlr", bytes(8) + b"pict" + bytes(13))]
    if file.primary:
        tables.append((b"pitm", file.primary.to_bytes(6)))
    tables += [(b"iloc", places), (b"iinf", len(entries).to_bytes(6) + boxes.joined(entries))]
    if file.links:
        links = (
            (kind, struct.pack(f">{2 + len(targets)}H", source, len(targets), *targets))
            for kind, source, targets in file.links
        )
        tables.append((b"iref", bytes(4) + boxes.joined(links)))
    tables.append((b"iprp", _property_tables(file)))
    if file.groups:
        groups = (
            (kind, head + struct.pack(f">{1 + len(members)}I", len(members), *members) + rest)
            for kind, head, members, rest, _ in file.groups
        )
        tables.append((b"grpl", boxes.joined(groups)))
    meta = bytes(4) + boxes.joined(tables + file.inner_boxes)
    return boxes.joined([(b"ftyp", file.brands), (b"meta", meta)])


def _property_tables(file: File) -> bytes:
    owners = {number: item.properties for number, item in file.items.items()}
    owners |= {int.from_bytes(each.head[4:]): each.properties for each in file.groups}
    places: dict[boxes.Box, int] = {}
    rows = []
    for number, properties in sorted(owners.items()):
        if properties:
            marks = [
                places.setdefault((kind, body), len(places) + 1) | is_essential << 15
                for kind, body, is_essential in properties
            ]
            rows.append(struct.pack(f">HB{len(marks)}H", number, len(marks), *marks))
    table = struct.pack(">II", 1, len(rows)) + b"".join(rows)
    return boxes.joined([(b"ipco", boxes.joined(places)), (b"ipma", table)])
