"""A DNG with new samples and a new preview. What we do not understand stays where it lies."""

from collections.abc import Iterator

from denoise_cli.common.samples import Array
from denoise_cli.images import exif, ifd
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.dng_file import DngFile
from denoise_cli.images.formats.raw.negative import Negative
from denoise_cli.images.formats.raw.noise_tags import noise_tags
from denoise_cli.images.formats.raw.tags import Dng, Page

_STORAGE = {266, 278, 317, 322, 323, 347, *tags.STRIPS, *tags.TILES, *range(512, 522)}
_LINEARISATION = 50712
"""Its coarse steps would put noise back, so linear samples are stored."""
_OF_THE_OLD_SAMPLES = {50781, 50972, 51111}
"""Their unique ID, by which editors cache them, and two digests."""
_OF_THE_OLD_PREVIEW = {320, 338, 339, 531, 34675, *range(50966, 50972), 51114, *range(52553, 52556)}
_OLDEST = (1, 2, 0, 0)
"""The first version to have all the tags that we add."""


def patched_dng(data: bytes, dng: Dng, negative: Negative, samples: Array, preview: Array) -> bytes:
    """`samples` are linear, and include the sensor's masked margins."""
    head, raw, dialect = dng.pages[0], dng.raw, dng.raw.dialect
    file = DngFile(dialect, data, _replaced(data, dng))
    noise = noise_tags(negative, samples, dialect)
    height, width = raw.number(tags.HEIGHT), raw.number(tags.WIDTH)
    mosaic = _without(raw, _STORAGE | _OF_THE_OLD_SAMPLES | {_LINEARISATION})
    mosaic |= file.add_samples(samples[:height, :width]) | noise
    # Its default follows the bits, which change.
    mosaic.setdefault(tags.WHITE, file.longs(negative.white))
    below = [page.tags for page in dng.pages[1:] if not (page.is_raw or page.is_preview)]
    if head.is_raw:
        first, below = mosaic, [file.add_preview(preview), *below]
    else:
        first = _without(head, _STORAGE | _OF_THE_OLD_SAMPLES | _OF_THE_OLD_PREVIEW)
        first |= file.add_preview(preview) | {code: noise[code] for code in noise if code in first}
        below = [mosaic, *below]
    first[tags.DNG_VERSION] = ifd.Tag(ifd.BYTE, bytes(max(head.numbers(tags.DNG_VERSION), _OLDEST)))
    # Makers' notes may hold offsets into the file, so they are pointed at and not moved.
    places = dialect.places(data, head.offset)[1]
    if _has_notes(head):
        pointer = places[tags.EXIF].value
        first[tags.EXIF] = ifd.Tag(ifd.LONG, data[pointer.start : pointer.stop])
    private = places[exif.PRIVATE_DATA].value if exif.PRIVATE_DATA in first else range(0)
    if is_apart := len(private) > 4:
        first[exif.PRIVATE_DATA] = ifd.Tag(ifd.BYTE, b"")
    offset = file.finish(first, below)
    if is_apart:
        place = dialect.places(file.data, offset)[1][exif.PRIVATE_DATA]
        dialect.rewrite(file.data, place, len(private), file.longs(private.start).data)
    return bytes(file.data)


def _without(page: Page, codes: set[int]) -> ifd.Directory:
    return {code: tag for code, tag in page.tags.items() if code not in codes}


def _has_notes(page: Page) -> bool:
    return isinstance(inner := page.tags.get(tags.EXIF), dict) and tags.MAKER_NOTE in inner


def _replaced(data: bytes, dng: Dng) -> Iterator[range]:
    """The bytes of all that is written anew."""
    dialect = dng.raw.dialect

    def directory(offset: int, held: ifd.Directory) -> Iterator[range]:
        table, places = dialect.places(data, offset)
        yield table
        for code, (_, value) in places.items():
            if isinstance(inner := held.get(code), dict):
                if tags.MAKER_NOTE not in inner:
                    pointer = ifd.Tag(ifd.LONG, data[value.start : value.stop])
                    yield from directory(dialect.numbers(pointer)[0], inner)
            elif inner and code != exif.PRIVATE_DATA:
                yield value

    for page in dng.pages:
        yield from directory(page.offset, page.tags)
        if page.is_raw or page.is_preview:
            yield from page.chunks
