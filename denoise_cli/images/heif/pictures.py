"""Which of a HEIF file's pictures can be read, and what else it holds."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence

from denoise_cli.images.boxes import name_of
from denoise_cli.images.contents import Contents, Header, Stack, UnsupportedError
from denoise_cli.images.heif import items
from denoise_cli.images.heif.items import File
from denoise_cli.images.image import Image

_APPLIED = (*items.CODING, *items.TRANSFORMS, b"colr", b"auxC")
_DESCRIPTIONS = {
    b"pasp": "pixel aspect ratio",
    **dict.fromkeys((b"clli", b"mdcv", b"cclv", b"amve", b"reve", b"ndwt"), "HDR light levels"),
}
_AUXILIARIES = {b"gainmap": "gain map", b"depth": "depth map", b"auxid:2": "depth map"}
_TIFF_HEADER = re.compile(rb"II\*\0|MM\0\*")
_LINKS = {b"pred": "pictures predicted from others", b"exbl": "coded layers"}


def unsupported(title: str, what: str) -> UnsupportedError:
    return UnsupportedError(
        f"{title} with {what} is not supported; convert it to PNG or TIFF first"
    )


def checked_pictures(file: File, title: str, kinds: Collection[bytes]) -> list[int]:
    """The pictures' numbers. They and their parts must be of these `kinds`."""
    pictures = file.pictures()
    used = sorted({*pictures}.union(*map(file.parts_of, pictures)))
    for picture in pictures:
        grids = (n for n in (picture, *file.parts_of(picture)) if file.items[n].kind != b"iden")
        inputs = [tile for number in grids for tile in file.inputs(number)]
        if len(set(inputs)) < len(inputs):
            raise unsupported(title, "a tile that is used twice")
    for number in used:
        item = file.items[number]
        if item.kind not in kinds:
            raise unsupported(title, f"a picture of type {name_of(item.kind)}")
        for kind, source, _ in file.links:
            if source == number and kind in _LINKS:
                raise unsupported(title, _LINKS[kind])
        for kind, _, is_essential in item.properties:
            if is_essential and kind not in (*_APPLIED, *_DESCRIPTIONS):
                raise unsupported(title, f"the essential property {name_of(kind)}")
    return pictures


def other_contents(file: File, pictures: Sequence[int]) -> list[str]:
    """The names of what is neither pixels, colour space, EXIF, XMP nor thumbnail."""
    return list(dict.fromkeys(_other_contents(file, pictures)))


def _other_contents(file: File, pictures: Sequence[int]) -> Iterator[str]:
    known = set(pictures)
    for number in pictures:
        known.update(file.metadata_of(number).values(), file.sources(items.THUMBNAIL_OF, number))
        for kind, body, _ in file.items[number].properties:
            if kind not in _APPLIED and not (kind == b"pasp" and body[:4] == body[4:]):
                yield _DESCRIPTIONS.get(kind, f"HEIF property {name_of(kind)}")
    known = known.union(*map(file.parts_of, known))
    named = set()
    for number, item in file.items.items():
        role = item.find(b"auxC") or (b"gainmap" if item.kind == items.GAIN_MAP else b"")
        if role and number not in known:
            names = (name for word, name in _AUXILIARIES.items() if word in role)
            yield next(names, "auxiliary pictures")
            named |= {number, *file.parts_of(number), *file.sources(items.DESCRIBES, number)}
    if file.items.keys() - known - named:
        yield "other HEIF items"
    if any(group.kind != b"altr" for group in file.groups):
        yield "groups of pictures"
    for kind, _ in file.inner_boxes + file.outer_boxes:
        yield "video" if kind == b"mpvd" else f"HEIF box {name_of(kind)}"
    if file.trailer:
        yield "data after the picture"


def exif_of(file: File, number: int) -> bytes | None:
    """An offset should lead to its TIFF header, but early writers left that out or got it wrong."""
    item = file.metadata_of(number).get(items.EXIF)
    found = _TIFF_HEADER.search(file.items[item].data) if item else None
    return found.string[found.start() :] if found else None


def contents_from(pictures: Sequence[tuple[Header, Callable[[], Image]]]) -> Contents:
    """Each header must have a series of its own: the pictures need not show one scene."""
    if len(pictures) == 1:
        return Contents.single(*pictures[0])
    return Contents(
        [header for header, _ in pictures],
        lambda indices: (pictures[index][1]() for index in indices),
        Stack((len(pictures),), "I", series=(Stack(),) * len(pictures)),
    )
