"""Which TIFF tags describe the storage, which are metadata, and which other formats can hold."""

import io
from dataclasses import dataclass, field

from denoise_cli.images import exif
from denoise_cli.images.formats.tiff import anchors, descriptions
from denoise_cli.images.formats.tiff.layout import Layout
from denoise_cli.images.ifd import (
    BYTE,
    LONG,
    RATIONAL,
    REPEAT,
    SHORT,
    UNDEFINED,
    Dialect,
    Directory,
    Tag,
    bytes_of,
    read_header,
    text_of,
    text_tag,
)
from denoise_cli.images.image import Block, Metadata

WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, DESCRIPTION = 256, 257, 258, 259, 262, 270
STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_SIZES, PLANAR = 273, 277, 278, 279, 284
PREDICTOR, COLOUR_MAP, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_SIZES = (
    317,
    320,
    *range(322, 326),
)
SUB_IFDS, EXTRA_SAMPLES, SAMPLE_FORMAT, XMP, ICC, NODATA = 330, 338, 339, 700, 34675, 42113
MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, MASK, SEPARATED, YCBCR, CIELAB = *range(7), 8
ICCLAB = 9
INK_SET, SUBSAMPLING, GDAL_METADATA = 332, 530, 42112

YCBCR_TAGS = {529, 530, 531, 532}
# These are in the units of the samples, so they do not outlive a change of type.
SAMPLE_RANGE = {280, 281, 291, 301, 336, 340, 341}
_STORAGE = {
    *(WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP),
    *(STRIP_SIZES, PLANAR, PREDICTOR, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_SIZES),
    *(SUB_IFDS, EXTRA_SAMPLES, SAMPLE_FORMAT),
    *(266, 288, 289, 292, 293, 347, *range(512, 522), 32997, 32998, 50674),  # Of single codecs.
}
_EXIF = {DESCRIPTION, 271, 272, exif.ORIENTATION, 305, 306, 315, 316, 318, 319, 33432, 34665, 34853}
_RESOLUTION = {exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT}
_LABELS = {
    **dict.fromkeys((33550, 33922, 34264, 34735, 34736, 34737, 50844), "GeoTIFF tags"),
    **dict.fromkeys((33723, 34377), "IPTC and Photoshop data"),
    **dict.fromkeys((50838, 50839), "ImageJ metadata"),
    **dict.fromkeys((254, 255, 297, XMP, ICC, NODATA, *_RESOLUTION, *_EXIF, *SAMPLE_RANGE), ""),
    COLOUR_MAP: "colour table",
    GDAL_METADATA: "GDAL metadata",
}


@dataclass(frozen=True)
class Storage:
    """A page's metadata tags, and how its pixels were stored."""

    dialect: Dialect = field(default_factory=Dialect)
    tags: Directory = field(default_factory=dict)
    dtype: str | None = None
    white: int | None = None
    photometric: int | None = None
    compression: int = 8
    predictor: bool = True
    planar: bool = False
    tile: tuple[int, int] | None = None
    planes: int = 1
    """How many the file had. Its descriptions hold for no other number."""
    truncated: bool = False
    """True where one directory stands for a run of planes, as in ImageJ's files over 4 GB."""
    follows: bool = False
    """True for the planes of such a run after the first."""
    indexed: Directory | None = None
    """For a palette that was expanded: the tags as they were, which describe its indices."""
    anchored: tuple[str, ...] = ()
    """What the file holds that is true only where it lies."""
    layout: Layout | None = None
    """Known only for such a file."""
    front: bytes = b""
    """EXIF from another format, to lie at the start of the file as its offsets expect."""


def metadata_tags(directory: Directory) -> Directory:
    """Those that can be moved to a new file."""
    return {
        code: tag
        for code, tag in directory.items()
        if code % REPEAT not in _STORAGE and not anchors.pointer_label(code, tag)
    }


def to_metadata(storage: Storage) -> Metadata:
    tags, dialect = storage.tags, storage.dialect
    labels = [_LABELS.get(code, "other TIFF tags") for code in tags] + list(storage.anchored)
    portable = {code: tag for code, tag in tags.items() if code in _EXIF}
    description = text_of(tags, DESCRIPTION)
    if not description or descriptions.kind(description):
        portable.pop(DESCRIPTION, None)
        labels.append(descriptions.label(description))
    if dialect.numbers(portable.get(exif.ORIENTATION)) in ((0,), (1,)):
        del portable[exif.ORIENTATION]
    return Metadata(
        "tiff",
        icc=bytes_of(tags, ICC),
        exif=exif.build(dialect.order, portable) if portable else None,
        xmp=bytes_of(tags, XMP),
        dpi=exif.dpi(dialect, tags),
        blocks=tuple(map(Block, dict.fromkeys(labels))),
        storage=storage,
    )


def from_metadata(metadata: Metadata, dropped: list[str]) -> Storage:
    """The tags for an image that comes from another format."""
    dialect, directory = exif.parse(metadata.exif)
    if metadata.exif and not directory:
        dropped.append("damaged EXIF")
    tags, front = metadata_tags(directory), b""
    dropped += (label for label in anchors.labels_in(directory) if label != anchors.MAKER_NOTE)
    if metadata.exif and anchors.has_fixed_note(directory) and not dialect.big:
        front = metadata.exif
    for code in (*YCBCR_TAGS, *SAMPLE_RANGE, COLOUR_MAP, 254):
        tags.pop(code, None)
    if exif.ORIENTATION in tags:
        tags[exif.ORIENTATION] = dialect.tag(SHORT, exif.orientation(metadata.exif))
    if metadata.icc:
        tags[ICC] = Tag(UNDEFINED, metadata.icc)
    if metadata.xmp:
        tags[XMP] = Tag(BYTE, metadata.xmp)
    if metadata.dpi:
        tags[exif.RESOLUTION_UNIT] = dialect.tag(SHORT, 2)
        for code, dots in zip((exif.X_RESOLUTION, exif.Y_RESOLUTION), metadata.dpi, strict=True):
            parts = 10_000 if abs(dots) < 100_000 else 1
            tags[code] = dialect.tag(RATIONAL, min(round(abs(dots) * parts), 2**32 - 1), parts)
    if metadata.comments and text_of(tags, DESCRIPTION):
        dropped.append("comments")
    elif metadata.comments:
        tags[DESCRIPTION] = text_tag(b"\n".join(metadata.comments))
    return Storage(Dialect(dialect.order), tags, front=front)


def exif_pointer(front: bytes) -> Tag:
    """The tag that points to the EXIF directory within `front`."""
    stream = io.BytesIO(front)
    dialect, first = read_header(stream)
    return Tag(LONG, anchors.find_entry(stream, dialect, first, anchors.EXIF_DIRECTORY)[1])
