"""A HEIF file as numbered items, with their properties and the links between them."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from denoise_cli.images import boxes

DERIVED_FROM, AUXILIARY_TO, THUMBNAIL_OF, DESCRIBES = b"dimg", b"auxl", b"thmb", b"cdsc"
GRID, GAIN_MAP = b"grid", b"tmap"
EXIF, XMP = b"Exif", b"application/rdf+xml\0"
TRANSFORMS = (b"clap", b"irot", b"imir")
"""Crop, turn and mirror, in the order in which they must come."""
CODING = (b"ispe", b"pixi", b"av1C", b"a1op", b"a1lx", b"lsel", b"hvcC", b"free")
"""The properties that say only how a picture is coded."""
_ALPHAS = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")


class Property(NamedTuple):
    kind: bytes
    body: bytes
    is_essential: bool = False


class Link(NamedTuple):
    kind: bytes
    source: int
    targets: tuple[int, ...]


class Group(NamedTuple):
    kind: bytes
    head: bytes
    """Its version and its own number."""
    members: tuple[int, ...]
    rest: bytes
    properties: list[Property]


@dataclass
class Item:
    kind: bytes
    data: bytes = b""
    properties: list[Property] = field(default_factory=list)
    naming: bytes = b"\0"
    """Its name, and for some kinds its MIME type or URI, each ending in a zero."""
    is_hidden: bool = False

    def find(self, kind: bytes, start: bytes = b"") -> bytes | None:
        found = (body for own, body, _ in self.properties if own == kind and body.startswith(start))
        return next(found, None)

    def is_alpha(self) -> bool:
        return (self.find(b"auxC") or b"")[4:].partition(b"\0")[0] in _ALPHAS


@dataclass
class File:
    brands: bytes
    primary: int
    items: dict[int, Item]
    links: list[Link] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    inner_boxes: list[boxes.Box] = field(default_factory=list)
    outer_boxes: list[boxes.Box] = field(default_factory=list)
    """Such as a motion photo's video. The inner ones lie among the tables."""
    trailer: bytes = b""

    def sources(self, kind: bytes, target: int) -> list[int]:
        return [each.source for each in self.links if each.kind == kind and target in each.targets]

    def inputs(self, source: int) -> list[int]:
        own = (each for each in self.links if (each.kind, each.source) == (DERIVED_FROM, source))
        return [target for each in own for target in each.targets]

    def pictures(self) -> list[int]:
        """The primary one, and then those that are no part, companion or thumbnail of another."""
        attached = {each.source for each in self.links if each.kind in (AUXILIARY_TO, THUMBNAIL_OF)}
        attached.add(self.primary)
        for number, item in self.items.items():
            if item.kind in (GRID, GAIN_MAP):
                attached.update(self.inputs(number)[item.kind == GAIN_MAP :])
        others = (
            number
            for number, item in self.items.items()
            if item.find(b"ispe") and not item.is_hidden and item.kind != GAIN_MAP
        )
        return [self.primary, *(number for number in others if number not in attached)]

    def parts_of(self, number: int) -> set[int]:
        """The items that are decoded with a picture: its tiles and its alpha."""
        found: set[int] = set()
        waiting = [number]
        while waiting:
            own = waiting.pop()
            alphas = [
                each for each in self.sources(AUXILIARY_TO, own) if self.items[each].is_alpha()
            ]
            new = {*self.inputs(own), *alphas} - found - {number}
            found |= new
            waiting += new
        return found

    def metadata_of(self, number: int) -> dict[bytes, int]:
        """The items with a picture's `EXIF` and `XMP`."""
        found: dict[bytes, int] = {}
        for each in self.sources(DESCRIBES, number):
            item = self.items[each]
            mime = item.naming.partition(b"\0")[2].rstrip(b"\0") + b"\0"
            if item.kind == EXIF or (item.kind, mime) == (b"mime", XMP):
                found.setdefault(EXIF if item.kind == EXIF else XMP, each)
        return found

    def brands_without(self, *unwanted: bytes) -> bytes:
        """A brand promises what the file holds, and decoders insist on it."""
        others = (self.brands[at : at + 4] for at in range(8, len(self.brands), 4))
        return self.brands[:8] + b"".join(each for each in others if each not in unwanted)

    def alone(self, number: int) -> "File":
        """A copy with this picture only, for a decoder."""
        items = {each: replace(item) for each, item in self.items.items()}
        copy = File(self.brands_without(GAIN_MAP), number, items, self.links)
        kept = {number, *self.parts_of(number), *self.metadata_of(number).values()}
        copy.remove(items.keys() - kept)
        return copy

    def remove_parts(self, pictures: Collection[int]) -> None:
        """Take away these pictures' tiles and alpha, unless another item needs them too."""
        parts = {part for each in pictures for part in self.parts_of(each)}.difference(pictures)
        links = []
        for kind, source, targets in self.links:
            if kind == b"prem" or (kind == AUXILIARY_TO and source in parts):
                targets = tuple(each for each in targets if not {each, source} & {*pictures})
            if kind != DERIVED_FROM or source not in pictures:
                links.append(Link(kind, source, targets))
        self.links = links
        self.remove(parts.difference(*map(self.parts_of, self.items.keys() - parts)))

    def add(self, item: Item, link: bytes, target: int) -> None:
        groups = (int.from_bytes(each.head[4:]) for each in self.groups)
        taken = {*self.items, *groups}
        number = next(each for each in range(1, len(taken) + 2) if each not in taken)
        self.items[number] = item
        self.links.append(Link(link, number, (target,)))

    def remove(self, numbers: Collection[int]) -> None:
        def others(listed: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(each for each in listed if each not in numbers)

        self.items = {number: own for number, own in self.items.items() if number not in numbers}
        links = (each._replace(targets=others(each.targets)) for each in self.links)
        self.links = [each for each in links if each.targets and each.source not in numbers]
        groups = (each._replace(members=others(each.members)) for each in self.groups)
        self.groups = [each for each in groups if each.members]
