"""HEIC, which is only read: the one encoder for it is under the GPL.

What PNG has no place for, such as a gain map, travels in private chunks, as a HEIF file.
"""

import re
import struct
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pi_heif

from denoise_cli.images import exif
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.heif import items
from denoise_cli.images.heif.packing import packed
from denoise_cli.images.heif.parsing import parse
from denoise_cli.images.heif.pictures import (
    checked_pictures,
    contents_from,
    exif_of,
    other_contents,
    unsupported,
)
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, Block, Image, Metadata, unless_srgb
from denoise_cli.images.opened import Opened

_CHUNK, _CHUNK_BYTES = b"heIf", 4_000_000
"""libpng complains of a chunk of over 8 MB."""
_KINDS = (b"hvc1", items.GRID, b"iden", b"iovl")
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")


def read(opened: Opened) -> Contents:
    file = parse(opened.stream.read(), "HEIC")
    numbers = checked_pictures(file, "HEIC", _KINDS)
    blocks = []
    if names := other_contents(file, numbers):
        rest, label = _remainder(file, numbers), ", ".join(names)
        for start in range(0, len(rest), _CHUNK_BYTES):
            blocks.append(Block(label, _CHUNK, rest[start : start + _CHUNK_BYTES], "png"))
    return contents_from(
        [_picture(file.alone(number), series, blocks) for series, number in enumerate(numbers)]
    )


def _picture(
    file: items.File, series: int, blocks: list[Block]
) -> tuple[Header, Callable[[], Image]]:
    data = packed(file)
    picture = pi_heif.open_heif(data, convert_hdr_to_8bit=False)
    if not len(picture):
        raise unsupported("HEIC", "such a coding")
    info, (width, height) = picture.info, picture.size
    codes = info.get("nclx_profile") or {"color_primaries": 1, "transfer_characteristics": 13}
    points = unless_srgb(codes["color_primaries"], codes["transfer_characteristics"])
    # The decoder turns the picture upright, so nothing may turn it again.
    metadata = Metadata(
        "heic",
        icc=info.get("icc_profile") or None,
        exif=exif.made_upright(exif_of(file, file.primary)),
        xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", info.get("xmp") or b"") or None,
        blocks=(*blocks, *_pixel_shape(file.items[file.primary])),
        code_points=None if info.get("icc_profile") else points,
    )

    def decode() -> Image:
        own = pi_heif.open_heif(data, convert_hdr_to_8bit=False)  # It keeps what it decodes.
        try:
            image = Image.from_picture(np.array(own), metadata)
        except RuntimeError as error:
            if "Security limit" not in str(error):
                raise
            raise unsupported("HEIC", "more pixels than its header or libheif allows") from None
        return replace(image, extras=(PREMULTIPLIED_ALPHA,)) if own.premultiplied_alpha else image

    return Header(height, width, 4, 1 + (info["bit_depth"] > 8), series), decode


def _pixel_shape(item: items.Item) -> list[Block]:
    across, down = struct.unpack(">II", item.find(b"pasp") or bytes(8))
    if across == down:
        return []
    if (item.find(b"irot") or b"\0")[0] % 2:
        across, down = down, across
    return [Block("", b"pHYs", struct.pack(">IIB", down, across, 0), "png")]


def _remainder(whole: items.File, pictures: list[int]) -> bytes:
    """The file less what the PNG holds. Its other pictures become ordinary ones, to be seen."""
    file = deepcopy(whole)
    thumbnails = [each for own in pictures for each in file.sources(items.THUMBNAIL_OF, own)]
    metadata = [each for own in pictures for each in file.metadata_of(own).values()]
    file.remove_parts([*pictures, *thumbnails])
    file.remove({*thumbnails, *metadata}.difference(pictures))
    for number in pictures:  # A stand-in keeps its properties.
        properties = [each for each in file.items[number].properties if each.kind != b"hvcC"]
        file.items[number] = items.Item(b"mime", b"\0", properties, b"\0image/png\0", True)
    links = []
    for kind, source, targets in file.links:
        if kind == items.DERIVED_FROM and file.items[source].kind == items.GAIN_MAP:
            # Without its base it is no picture, but only the numbers that describe the map.
            links.append(items.Link(items.DESCRIBES, source, targets[1:]))
            file.items[source].is_hidden = True
        elif kind != items.AUXILIARY_TO or not set(targets) & set(pictures):
            links.append(items.Link(kind, source, targets))
    file.links, file.groups = links, [each for each in file.groups if each.kind != b"altr"]
    parts = {part for number in file.items for part in file.parts_of(number)}
    shown = [n for n, item in file.items.items() if item.kind in _KINDS and n not in parts]
    for number in shown:
        file.items[number].is_hidden = False
    brands = file.brands_without(items.GAIN_MAP)
    return packed(replace(file, brands=brands, primary=shown[0] if shown else 0))
