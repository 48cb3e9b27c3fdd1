"""Write a TIFF by changing the samples in a copy of the input, so that nothing else moves."""

from collections.abc import Iterator
from typing import BinaryIO

from denoise_cli.images.contents import Target, UnsupportedError, copy_bytes
from denoise_cli.images.formats.tiff import anchors, samples, tags
from denoise_cli.images.formats.tiff.layout import Layout
from denoise_cli.images.formats.tiff.page import Page, make_page
from denoise_cli.images.ifd import ASCII, Dialect, Tag
from denoise_cli.images.image import Image

_LAST_CLASSIC_OFFSET = 2**32 - 1


def is_needed(first: Image, target: Target) -> bool:
    """Whether the input has metadata that cannot move, and the user asked for no other storage."""
    storage = first.metadata.storage
    return bool(
        isinstance(storage, tags.Storage)
        and storage.anchored
        and target.source
        and target.source.format.name == "tiff"
        and storage.planes == len(target.headers)
        and target.encoding.compression is None
        and (storage.dtype, storage.white) == (first.pixels.dtype.name, first.white)
    )


def write(planes: Iterator[Image], target: Target) -> None:
    source, stream = target.original.stream, target.stream
    copy_bytes(source, 0, source.seek(0, 2), stream)
    for index, image in enumerate(planes):
        page = make_page(image, index, target)
        layout = page.storage.layout
        if layout is None or (page.storage.indexed and not image.palette):
            raise UnsupportedError(
                f"keeping its {page.storage.anchored[0]} through this change is not supported; "
                "add --compression 1 to write a plain TIFF"
            )
        chunks, encode = layout.coding.chunks(page.pixels), layout.coding.encode
        coded = list(target.workers.map(encode, chunks) if target.workers else map(encode, chunks))
        _replace_samples(stream, page, layout, coded)
        for code in (tags.DESCRIPTION, tags.GDAL_METADATA):
            tag = page.directory.get(code)
            if isinstance(tag, Tag) and tag != (page.storage.indexed or page.storage.tags).get(
                code
            ):
                _set(stream, page.storage.dialect, layout, code, tag)


def _replace_samples(
    stream: BinaryIO, page: Page, layout: Layout, coded: list[bytes | bytearray]
) -> None:
    """In the old places if all fit there, and otherwise at the end. No old sample stays."""
    dialect, offsets = page.storage.dialect, list(layout.offsets)
    if layout.coding.compression == samples.NONE:
        for offset, data in zip(offsets, coded, strict=True):
            stream.seek(offset)
            stream.write(data)
        return
    for offset, size in zip(offsets, layout.sizes, strict=True):
        stream.seek(offset)
        stream.write(bytes(size))
    fits = all(len(data) <= size for data, size in zip(coded, layout.sizes, strict=True))
    for number, data in enumerate(coded):
        offsets[number] = stream.seek(offsets[number]) if fits else _seek_end(stream, dialect)
        stream.write(data)
    tiled = layout.coding.tile is not None
    places = {tags.TILE_OFFSETS if tiled else tags.STRIP_OFFSETS: offsets}
    if layout.states_coded_sizes:
        places[tags.TILE_SIZES if tiled else tags.STRIP_SIZES] = list(map(len, coded))
    for code, numbers in places.items():
        _set(stream, dialect, layout, code, dialect.tag(dialect.offset_type, *numbers))


def _seek_end(stream: BinaryIO, dialect: Dialect) -> int:
    stream.write(bytes(stream.seek(0, 2) % 2))
    if stream.tell() > _LAST_CLASSIC_OFFSET and not dialect.big:
        raise UnsupportedError(
            "keeping its maker's data beyond 4 GB is not supported; "
            "add --compression 1 to write a plain BigTIFF"
        )
    return stream.tell()


def _set(stream: BinaryIO, dialect: Dialect, layout: Layout, code: int, tag: Tag) -> None:
    """Give one of the directory's tags a new value, which goes at the end of the file."""
    position, field = anchors.find_entry(stream, dialect, layout.directory, code)
    value = tag.data
    if len(value) > len(field):
        value = dialect.tag(dialect.offset_type, _seek_end(stream, dialect)).data
        stream.write(tag.data)
    count = len(tag.data) if tag.type == ASCII else len(dialect.numbers(tag))
    stream.seek(position)
    stream.write(anchors.entry_layout(dialect).pack(code, tag.type, count, value))
