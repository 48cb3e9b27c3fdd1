"""Decide how one plane is stored, and which tags it gets."""

from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.tiff import descriptions, palette, samples, statistics, tags
from denoise_cli.images.ifd import LONG, SHORT, Directory, text_of, text_tag
from denoise_cli.images.image import ALPHA, UNSPECIFIED, Image, Space
from denoise_cli.images.palette import Palette

_PHOTOMETRICS = {
    Space.INVERTED: (tags.MIN_IS_WHITE, 1),
    Space.GREY: (tags.MIN_IS_BLACK, 1),
    Space.BANDS: (tags.MIN_IS_BLACK, 1),
    Space.RGB: (tags.RGB, 3),
    Space.CMYK: (tags.SEPARATED, 4),
    Space.YCBCR: (tags.YCBCR, 3),
    Space.LAB: (tags.CIELAB, 3),
}
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3, "c": 6}
_PREDICTABLE = (samples.LZW, samples.DEFLATE, samples.LZMA, samples.ZSTD)


@dataclass(frozen=True)
class Page:
    pixels: Array
    directory: Directory
    """All but the tags that say where the pixels and SubIFDs are."""
    coding: samples.Coding
    storage: tags.Storage


def make_page(image: Image, index: int, target: Target) -> Page:
    storage = image.metadata.storage
    if not isinstance(storage, tags.Storage):
        dropped: list[str] = []
        storage = tags.from_metadata(image.metadata, dropped)
        target.drop(*dropped)
    if image.palette:
        image, storage = _as_indices(image, image.palette, storage, target)
    pixels, tag = image.pixels, storage.dialect.tag
    directory = dict(storage.tags)
    photometric, own = _PHOTOMETRICS[image.space]
    if storage.photometric in (tags.PALETTE, tags.MASK, tags.ICCLAB):
        photometric = storage.photometric
    # Inks that are not CMYK, and the lightness of Lab alone, are filtered as grey or as bands.
    elif storage.photometric in (tags.SEPARATED, tags.CIELAB) and own == 1:
        photometric, own = storage.photometric, image.channels - len(image.extras)
    retyped = storage.dtype is not None and (
        (storage.dtype, storage.white) != (pixels.dtype.name, image.white)
    )
    if retyped:
        if image.space in (Space.LAB, Space.YCBCR):
            raise UnsupportedError(f"{image.space} samples cannot change type; leave out --dtype")
        if tags.COLOUR_MAP in directory:
            target.drop("colour table")
            photometric = _PHOTOMETRICS[image.space][0]
        for code in (tags.COLOUR_MAP, *tags.SAMPLE_RANGE):
            directory.pop(code, None)
    if photometric == tags.CIELAB:
        pixels = samples.swap_lab_sign(pixels)
    _describe(directory, image, storage, index, retyped, target)
    if image.nodata is not None and (retyped or tags.NODATA not in directory):
        directory[tags.NODATA] = text_tag(b"%.17g" % image.nodata)
    if (text := text_of(directory, tags.GDAL_METADATA)) and b"STATISTICS_" in text:
        directory[tags.GDAL_METADATA] = text_tag(statistics.renewed(text, pixels, image.nodata))

    coding, channels = _coding(image, storage, target), image.channels
    directory |= {
        tags.WIDTH: tag(LONG, pixels.shape[1]),
        tags.HEIGHT: tag(LONG, pixels.shape[0]),
        tags.BITS: tag(SHORT, *[coding.bits] * channels),
        tags.COMPRESSION: tag(SHORT, coding.compression),
        tags.PHOTOMETRIC: tag(SHORT, photometric),
        tags.SAMPLES: tag(SHORT, channels),
        tags.PLANAR: tag(SHORT, 2 if coding.planar else 1),
    }
    if pixels.dtype.kind != "u":
        directory[tags.SAMPLE_FORMAT] = tag(SHORT, *[_SAMPLE_FORMATS[pixels.dtype.kind]] * channels)
    if channels > own:
        bands = [UNSPECIFIED] * (channels - own - len(image.extras))
        directory[tags.EXTRA_SAMPLES] = tag(SHORT, *bands, *image.extras)
    if coding.predictor != samples.NO_PREDICTOR:
        directory[tags.PREDICTOR] = tag(SHORT, coding.predictor)
    if coding.tile:
        directory[tags.TILE_HEIGHT], directory[tags.TILE_WIDTH] = (
            tag(LONG, n) for n in coding.tile
        )
    else:
        directory[tags.ROWS_PER_STRIP] = tag(LONG, coding.rows_per_strip(pixels))
    return Page(pixels, directory, coding, storage)


def _as_indices(
    image: Image, own: Palette, storage: tags.Storage, target: Target
) -> tuple[Image, tags.Storage]:
    """The plane as its palette's indices, with the tags that go with them."""
    nodata, layers = own.nodata, [own.indices]
    extras = image.extras[: len(image.extras) - (own.opacity is not None)]
    if extras:
        layers.append(image.pixels[..., -len(image.extras) :][..., : len(extras)])
    if own.key is not None and nodata is None:
        nodata = own.key
        target.warn(f"the transparent index {nodata} is the TIFF's nodata value")
    elif own.opacity is not None and own.key is None and own.clear_entries:
        layers.append(own.opacity[own.indices])
        extras += (ALPHA,)
    bits = (len(own.colours) - 1).bit_length() if storage.indexed else 8 * own.indices.itemsize
    white = None if bits == 8 * own.indices.itemsize else 2**bits - 1
    pixels = np.dstack(layers) if extras else own.indices
    colour_map = storage.dialect.tag(SHORT, *palette.colour_map(own, bits))
    storage = replace(
        storage,
        tags={tags.COLOUR_MAP: colour_map, **(storage.indexed or storage.tags)},
        dtype=storage.dtype and pixels.dtype.name,
        white=white,
        photometric=tags.PALETTE,
    )
    return Image(pixels, Space.GREY, extras, white, nodata, metadata=image.metadata), storage


def _describe(
    directory: Directory,
    image: Image,
    storage: tags.Storage,
    index: int,
    retyped: bool,
    target: Target,
) -> None:
    """Keep the description true of the new file."""
    old = description = text_of(directory, tags.DESCRIPTION)
    if descriptions.kind(old) and storage.planes != len(target.headers):
        target.drop(descriptions.label(old))
        del directory[tags.DESCRIPTION]
        return
    if retyped:
        rescaled = image.pixels.dtype.kind != "f" and np.dtype(storage.dtype).kind != "f"
        description = descriptions.retyped(description, image.pixels.dtype, rescaled)
    description = descriptions.renamed(description, target.name)
    if index == 0 and not description and storage.dtype is None and target.stack.shape:
        description = descriptions.shaped(target.stack.shape + image.pixels.shape)
    if description != old:
        directory[tags.DESCRIPTION] = text_tag(description)


def _coding(image: Image, storage: tags.Storage, target: Target) -> samples.Coding:
    dtype, level = image.pixels.dtype, target.encoding.compression
    bits = image.white.bit_length() if image.white else dtype.itemsize * 8
    compression = (
        storage.compression if storage.compression in samples.WRITABLE else samples.DEFLATE
    )
    if storage.compression in samples.FAXES and bits == image.channels == 1:
        compression = samples.GROUP_4
    if level == 0 or (storage.truncated and storage.planes == len(target.headers)):
        compression = samples.NONE
    elif level and compression not in (samples.LZMA, samples.ZSTD, samples.GROUP_4):
        compression = samples.DEFLATE
    predictor = samples.NO_PREDICTOR
    if compression in _PREDICTABLE and (storage.predictor or level) and bits == dtype.itemsize * 8:
        if dtype.kind in "ui" and bits <= 32:
            predictor = samples.DIFFERENCES
        # Readers disagree about the float predictor in big-endian files, and ImageJ lacks it.
        elif dtype.kind == "f" and storage.dialect.order == "<" and storage.dtype == dtype.name:
            predictor = samples.FLOAT_PREDICTOR if storage.predictor else predictor
    planar = storage.planar and image.channels > 1
    order = storage.dialect.order
    return samples.Coding(order, bits, compression, level or 1, predictor, planar, storage.tile)
