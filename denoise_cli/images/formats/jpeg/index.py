"""The multi-picture index (CIPA DC-007), which points from a JPEG to others that follow it.

They are further views, as in a stereo pair, or companions: previews, gain maps and depth maps.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from denoise_cli.images import exif
from denoise_cli.images.formats.jpeg import markers
from denoise_cli.images.ifd import bytes_of

PREFIX = b"MPF\0"
_ENTRIES = 0xB002
_ENTRY = "III4s"
"""Attributes, size, offset and dependants."""
_PREVIEW, _VIEW, _GAIN_MAP = 1, 2, 5
_DECLARES_GAIN_MAP = re.compile(rb"hdrgm|HDRGainMap|hdrgainmap|urn:iso:std:iso:ts:21496")


class Follower(NamedTuple):
    entry: int
    start: int
    end: int
    """Both count from the end of the first picture."""
    label: str
    """What a companion is called when it is dropped; empty for a view."""


@dataclass(frozen=True)
class Index:
    payload: bytes
    followers: tuple[Follower, ...]

    @property
    def views(self) -> list[Follower]:
        return [each for each in self.followers if not each.label]

    def rewritten(
        self, first_size: int, gap: int, trailer: bytes, views: Sequence[bytes]
    ) -> tuple[bytes, bytes]:
        """The payload and the trailer, with `views` in the place of the first so many old ones.

        `gap` runs from the end of the index to the end of the first picture.
        """
        order, table = _table(self.payload)
        entries = [list(entry) for entry in struct.iter_unpack(order + _ENTRY, table)]
        entries[0][1] = first_size
        new = dict(zip(self.views, views, strict=False))
        joined, done = bytearray(), 0
        for each in self.followers:
            joined += trailer[done : each.start]
            picture = new.get(each, trailer[each.start : each.end])
            entries[each.entry][2] = len(self.payload) - len(PREFIX) + gap + len(joined)
            if each in new:
                entries[each.entry][1] = len(picture)
            joined += picture
            done = each.end
        changed = b"".join(struct.pack(order + _ENTRY, *entry) for entry in entries)
        return self.payload.replace(table, changed), bytes(joined) + trailer[done:]


def _table(payload: bytes) -> tuple[str, bytes]:
    dialect, directory = exif.parse(payload.removeprefix(PREFIX))
    table = bytes_of(directory, _ENTRIES) or b""
    return dialect.order, table[: len(table) - len(table) % struct.calcsize(_ENTRY)]


def read_index(data: bytes, segments: Sequence[markers.Segment]) -> Index | None:
    """None unless the first picture, of these `segments`, has an index with entries."""
    found = (s for s in segments if s.marker == markers.APP2 and s.payload.startswith(PREFIX))
    if (segment := next(found, None)) is None:
        return None
    order, table = _table(segment.payload)
    if not table:
        return None
    origin, first_end = segment.end - len(segment.payload) + len(PREFIX), segments[-1].end
    entries = list(enumerate(struct.iter_unpack(order + _ENTRY, table)))[1:]
    followers, done = [], first_end
    for number, (attributes, _, offset, _) in sorted(entries, key=lambda each: each[1][2]):
        start = origin + offset
        # An editor may have changed the first picture's length and left the index as it was.
        if start < done or not data.startswith(markers.SIGNATURE, start):
            start = data.find(markers.SIGNATURE, done)
        if start < 0 or segments[-1].marker != markers.END:
            break
        *_, last = markers.segments(data, start)
        done = last.end if last.marker == markers.END else len(data)
        label = _label(data, start, done, attributes >> 16 & 0xFF)
        followers.append(Follower(number, start - first_end, done - first_end, label))
    return Index(segment.payload, tuple(followers))


def _label(data: bytes, start: int, end: int, kind: int) -> str:
    """Nothing for a view. A picture of no stated kind is one if it is shaped like the first."""
    if kind == _VIEW:
        return ""
    if kind == _PREVIEW:
        return "previews"
    if kind == _GAIN_MAP or _DECLARES_GAIN_MAP.search(data, 0, end):
        return "HDR gain map"
    first, own = markers.frame_of(data), markers.frame_of(data, start)
    return "" if first and own and first.payload[:6] == own.payload[:6] else "secondary pictures"
