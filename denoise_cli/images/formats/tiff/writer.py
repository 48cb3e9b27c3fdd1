"""Lay a TIFF out as ImageJ needs it: the first directory, all the pixels, the other directories."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from denoise_cli.images.contents import Target
from denoise_cli.images.formats.tiff import anchors, descriptions, patcher, samples, tags
from denoise_cli.images.formats.tiff.page import Page, make_page
from denoise_cli.images.ifd import Dialect, Directory, text_of
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import peeked

_CLASSIC_BYTES = 2**32 - 2**26
# LZW can make noise half as large again.
_WORST_GROWTH = 1.5
_CHUNKS_AT_ONCE = 32


@dataclass
class _Entry:
    directory: Directory
    children: list["_Entry"] = field(default_factory=list)


def write(planes: Iterator[Image], target: Target) -> None:
    first, planes = peeked(planes)
    is_patched = patcher.is_needed(first, target)
    del first
    if is_patched:
        patcher.write(planes, target)
    else:
        _write_anew(planes, target)


def _write_anew(planes: Iterator[Image], target: Target) -> None:
    stream = target.stream
    entries: list[_Entry] = []
    dialect, front, kept_palettes = Dialect(), b"", set[bool]()
    for index, image in enumerate(planes):
        page = _page(image, index, target, kept_palettes)
        if index == 0:
            dialect = Dialect(page.storage.dialect.order, _needs_big(page, target))
            front = dialect.header(0) if dialect.big else page.storage.front or dialect.header(0)
            front += bytes(len(front) % 2)
            stream.write(bytes(_front_size(page, dialect, len(front), target)))
        directory = page.directory | _write_pixels(page, dialect, target)
        if page.storage.front and index == 0 and not dialect.big:
            directory[anchors.EXIF_DIRECTORY] = tags.exif_pointer(page.storage.front)
        elif page.storage.front:
            target.drop(anchors.MAKER_NOTE)
        if index and page.storage.follows:
            continue
        siblings = entries[-1].children if target.headers[index].nested and entries else entries
        siblings.append(_Entry(directory))

    if len(kept_palettes) > 1:
        _forget_shapes(entries, target)
    stream.write(bytes(stream.tell() % 2))
    for entry in entries:
        if entry.children:
            offsets = _append(entry.children, dialect, target)
            entry.directory[tags.SUB_IFDS] = dialect.tag(dialect.offset_type, *offsets)
    second = _append(entries[1:], dialect, target)[:1] or [0]
    header = dialect.header(len(front))
    stream.seek(0)
    stream.write(header + front[len(header) :])
    stream.write(dialect.pack(entries[0].directory, len(front), second[0]))


def _page(image: Image, index: int, target: Target, kept_palettes: set[bool]) -> Page:
    """`kept_palettes` gathers whether pages that had a palette still have it."""
    storage = image.metadata.storage
    if isinstance(storage, tags.Storage):
        target.drop(*storage.anchored)
        # Planes that share a directory must stay alike, and a later one may have changed.
        if image.palette and storage.truncated and len(target.headers) > 1:
            target.drop("palette")
            image = replace(image, palette=None)
        if storage.indexed:
            kept_palettes.add(image.palette is not None)
    return make_page(image, index, target)


def _forget_shapes(entries: list[_Entry], target: Target) -> None:
    """Pages of indices and pages of colours make no one array."""
    for entry in entries:
        description = text_of(entry.directory, tags.DESCRIPTION)
        if descriptions.kind(description) == "shape":
            target.drop(descriptions.label(description))
            del entry.directory[tags.DESCRIPTION]


def _needs_big(page: Page, target: Target) -> bool:
    if page.storage.dialect.big:
        return True
    size = sum(
        each.samples * max(each.itemsize, page.pixels.itemsize) + 1024 for each in target.headers
    )
    # ImageJ reads no BigTIFF, and its single directory needs no offset beyond the first plane.
    is_imagej = descriptions.kind(text_of(page.directory, tags.DESCRIPTION)) == "ImageJ"
    if page.storage.truncated and is_imagej and page.pixels.nbytes < _CLASSIC_BYTES:
        return False
    growth = 1 if page.coding.compression == samples.NONE else _WORST_GROWTH
    return size * growth > _CLASSIC_BYTES


def _front_size(page: Page, dialect: Dialect, start: int, target: Target) -> int:
    """The room that the header and the first directory will need."""
    count = len(page.coding.chunks(page.pixels))
    directory = page.directory | _locations(page, dialect, [0] * count, [0] * count)
    nested = sum(header.nested for header in target.headers)
    if nested:
        directory[tags.SUB_IFDS] = dialect.tag(dialect.offset_type, *[0] * nested)
    size = start + len(dialect.pack(directory, 0))
    return size + -size % 16


def _write_pixels(page: Page, dialect: Dialect, target: Target) -> Directory:
    offsets, sizes = [], []
    chunks, encode = page.coding.chunks(page.pixels), page.coding.encode
    for start in range(0, len(chunks), _CHUNKS_AT_ONCE):
        some = chunks[start : start + _CHUNKS_AT_ONCE]
        for data in target.workers.map(encode, some) if target.workers else map(encode, some):
            offsets.append(target.stream.tell())
            sizes.append(len(data))
            target.stream.write(data)
    if page.storage.follows and len(target.headers) > 1:
        return {}
    return _locations(page, dialect, offsets, sizes)


def _locations(page: Page, dialect: Dialect, offsets: list[int], sizes: list[int]) -> Directory:
    tiled = page.coding.tile is not None
    return {
        tags.TILE_OFFSETS if tiled else tags.STRIP_OFFSETS: dialect.tag(
            dialect.offset_type, *offsets
        ),
        tags.TILE_SIZES if tiled else tags.STRIP_SIZES: dialect.tag(dialect.offset_type, *sizes),
    }


def _append(entries: list[_Entry], dialect: Dialect, target: Target) -> list[int]:
    """Write the directories as one chain, and return their offsets."""
    offsets = []
    for entry in entries:
        offset = target.stream.tell()
        end = offset + len(dialect.pack(entry.directory, offset))
        following = 0 if entry is entries[-1] else end
        target.stream.write(dialect.pack(entry.directory, offset, following))
        offsets.append(offset)
    return offsets
