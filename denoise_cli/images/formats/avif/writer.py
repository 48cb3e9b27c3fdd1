"""Write AVIF: new pictures among the original's other items, or a file of one picture."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from denoise_cli.common.samples import to_type
from denoise_cli.images import exif
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.avif import transforms
from denoise_cli.images.formats.avif.reader import whole_picture
from denoise_cli.images.heif import items
from denoise_cli.images.heif.items import File, Item, Property
from denoise_cli.images.heif.packing import packed
from denoise_cli.images.heif.parsing import parse
from denoise_cli.images.image import CodePoints, Image

_LOSSLESS, _HIGH_QUALITY = 100, 95
_SPEED = 8
_PROFILE_BRANDS = (b"MA1A", b"MA1B")
"""They limit the coding, which the new pictures may exceed."""


def write(planes: Iterator[Image], target: Target) -> None:
    if target.source and target.source.format.name == "avif":
        target.source.stream.seek(0)
        file = _changed(parse(target.source.stream.read(), "AVIF"), planes, target)
    else:
        (image,) = planes
        file = _new(image, target)
    target.stream.write(packed(file))


def _encoded(image: Image, target: Target) -> File:
    metadata, needed = image.metadata, int((image.limits or (0, 0))[1]).bit_length()
    if needed not in (8, 10, 12):
        raise UnsupportedError(f"AVIF holds 8, 10 or 12 bits, not {needed}; use --to png")
    quality = target.encoding.quality or (_HIGH_QUALITY if metadata.lossy else _LOSSLESS)
    target.lossy |= quality < _LOSSLESS
    points = metadata.storage if isinstance(metadata.storage, CodePoints) else metadata.code_points
    colours: dict[str, Any] = points._asdict() if points else {}
    pixels = np.ascontiguousarray(image.pixels)
    coded = imagecodecs.avif_encode(
        pixels, quality, speed=_SPEED, bitspersample=needed, numthreads=1, **colours
    )
    file = parse(bytes(coded), "AVIF")
    if metadata.icc:
        file.items[file.primary].properties.append(Property(b"colr", b"prof" + metadata.icc))
    return file


def _new(image: Image, target: Target) -> File:
    file, metadata = _encoded(image, target), image.metadata
    target.drop(*(block.label for block in metadata.blocks))
    for item in file.items.values():
        item.properties += transforms.properties_for(exif.orientation(metadata.exif))
    if metadata.exif:
        file.add(Item(items.EXIF, bytes(4) + metadata.exif), items.DESCRIBES, file.primary)
    if metadata.xmp:
        xmp = Item(b"mime", metadata.xmp, naming=b"\0" + items.XMP)
        file.add(xmp, items.DESCRIBES, file.primary)
    return file


def _changed(file: File, planes: Iterator[Image], target: Target) -> File:
    numbers = file.pictures()
    pairs = zip(numbers, planes, strict=True)
    coded = [_encoded(_uncropped(image, file, number), target) for number, image in pairs]
    file.remove_parts(numbers)
    for number, new in zip(numbers, coded, strict=True):
        old, picture = file.items[number], new.items.pop(new.primary)
        own = [each for each in old.properties if each.kind not in (*items.CODING, b"colr")]
        turns = [each._replace(is_essential=True) for each in own if each.kind in items.TRANSFORMS]
        properties = picture.properties + [p for p in own if p.kind not in items.TRANSFORMS] + turns
        file.items[number] = replace(
            old, kind=picture.kind, data=picture.data, properties=properties
        )
        for alpha in new.items.values():
            alpha.properties += turns
            file.add(alpha, items.AUXILIARY_TO, number)
    return replace(file, brands=file.brands_without(*_PROFILE_BRANDS))


def _uncropped(image: Image, file: File, number: int) -> Image:
    """What a crop hides is put back around the picture, as it was."""
    if not file.items[number].find(b"clap") or not image.limits:
        return image
    pixels, white = whole_picture(file, number)
    pixels = to_type(pixels * np.float32(image.limits[1] / white), image.pixels.dtype)
    pixels[transforms.shown_area(file.items[number])] = image.pixels
    return replace(image, pixels=pixels)
