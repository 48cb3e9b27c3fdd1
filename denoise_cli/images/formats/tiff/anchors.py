"""Makers' metadata that holds offsets into its file, and so is true only where it lies."""

import struct
from typing import BinaryIO

from denoise_cli.images.contents import read_exactly
from denoise_cli.images.ifd import IFD, IFD8, Dialect, Directory, Tag, bytes_of

EXIF_DIRECTORY, _MAKER_NOTE, _SUB_IFDS = 34665, 37500, 330
LSM = "Zeiss LSM data"
MAKER_NOTE = "the maker note's offsets"
_POINTERS = {
    **dict.fromkeys((33628, 33629, 33630, 33631), "MetaMorph STK data"),
    **dict.fromkeys((33471, 33560), "Olympus SIS data"),
    34412: LSM,
    37706: "TVIPS data",
    400: "TIFF-FX parameters",
    33424: "Kodak data",
}
# The offsets in these count from the note's own start.
_MOVABLE_NOTES = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX \0", b"Apple iOS")
# Programs that put a block of their own right after the header, by its offset and first number.
_HEADER_BLOCKS = {(8, 54773648): "Micro-Manager's index", (16, 117637889): "ScanImage data"}


def pointer_label(code: int, tag: Tag | Directory) -> str | None:
    """What to call a tag that points elsewhere in the file; None for any other."""
    if code in _POINTERS:
        return _POINTERS[code]
    is_directory = isinstance(tag, Tag) and tag.type in (IFD, IFD8) and code != _SUB_IFDS
    return f"TIFF tag {code}" if is_directory else None


def has_fixed_note(directory: Directory) -> bool:
    nested = directory.get(EXIF_DIRECTORY)
    note = bytes_of(nested, _MAKER_NOTE) if isinstance(nested, dict) else None
    return bool(note and not note.startswith(_MOVABLE_NOTES))


def labels_in(directory: Directory) -> list[str]:
    labels = [label for code, tag in directory.items() if (label := pointer_label(code, tag))]
    return [*labels, MAKER_NOTE] if has_fixed_note(directory) else labels


def labels_after_header(stream: BinaryIO) -> list[str]:
    stream.seek(0)
    start = stream.read(20)
    return [
        label
        for (at, number), label in _HEADER_BLOCKS.items()
        if start[at : at + 4] == number.to_bytes(4, "little")
    ]


def entry_layout(dialect: Dialect) -> struct.Struct:
    """A tag's code, type and count, and its value or the offset of that."""
    return struct.Struct(dialect.order + ("HHQ8s" if dialect.big else "HHI4s"))


def find_entry(stream: BinaryIO, dialect: Dialect, directory: int, code: int) -> tuple[int, bytes]:
    """The position of a tag's entry in the directory at that offset, and the entry's last field."""
    layout, counter = entry_layout(dialect), "Q" if dialect.big else "H"
    stream.seek(directory)
    (count,) = struct.unpack(
        dialect.order + counter, read_exactly(stream, struct.calcsize(counter))
    )
    start = stream.tell()
    entries = layout.iter_unpack(read_exactly(stream, count * layout.size))
    for number, (own, _, _, field) in enumerate(entries):
        if own == code:
            return start + number * layout.size, field
    raise ValueError(f"tag {code} is missing")
