"""A DNG with new raw samples. Nothing else moves, so maker notes and previews stay valid."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product

import imagecodecs
import numpy as np

from denoise_cli.images import ifd
from denoise_cli.images.bits import pack_rows
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.formats.raw.tags import Page
from denoise_cli.samples import Array

_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _ROWS, _SAMPLE_FORMAT = 256, 257, 258, 259, 278, 339
_TILE_WIDTH, _TILE_HEIGHT = 322, 323
_STRIPS, _TILES = (273, 279), (324, 325)
"""The tags of the offsets, and of the sizes."""
_LINEARISATION, _WHITE = 50712, 50717
_OF_THE_OLD_SAMPLES = (50781, 50972, 51111)
"""Their unique ID, by which editors cache them, and two digests."""
_PLAIN, _LOSSLESS_JPEG, _FLOAT = 1, 7, 3


def patched_dng(data: bytes, page: Page, samples: Array, white: int) -> bytes:
    """`samples` are linear, and include the sensor's masked margins."""
    dialect, (height,), (width,) = page.dialect, page.numbers(_HEIGHT), page.numbers(_WIDTH)
    is_short = samples.shape[0] < height or samples.shape[1] < width
    if dialect.big or is_short or page.numbers(_SAMPLE_FORMAT) == (_FLOAT,):
        raise UnsupportedError("this kind of DNG cannot be written; use .tif")
    changes: dict[int, ifd.Tag | None] = dict.fromkeys(_OF_THE_OLD_SAMPLES)
    bits = page.numbers(_BITS)[0]
    if _LINEARISATION in page.tags:
        # The table's coarse steps would put noise back, so linear samples are stored.
        bits = 16
        changes |= {_LINEARISATION: None, _BITS: dialect.tag(ifd.SHORT, bits)}
        changes[_WHITE] = dialect.tag(ifd.LONG, *page.numbers(_WHITE) or (white,))
    if is_coded := page.numbers(_COMPRESSION) not in ((), (_PLAIN,)):
        changes[_COMPRESSION] = dialect.tag(ifd.SHORT, _LOSSLESS_JPEG)
    pieces = _pieces(page, np.minimum(samples[:height, :width], 2**bits - 1))
    chunks = [_coded(piece, bits, is_coded, dialect.order) for piece in pieces]
    codes, file = _TILES if _TILE_WIDTH in page.tags else _STRIPS, bytearray(data)
    offsets = _placed(file, chunks, sorted(zip(*map(page.numbers, codes), strict=True)))
    for code, values in zip(codes, (offsets, map(len, chunks)), strict=True):
        changes[code] = dialect.tag(ifd.LONG, *values)
    _edit(file, dialect, page.offset, changes)
    first = dialect.numbers(ifd.Tag(ifd.LONG, data[4:8]))[0]
    _edit(file, dialect, first, dict.fromkeys(_OF_THE_OLD_SAMPLES))
    return bytes(file)


def _pieces(page: Page, samples: Array) -> Iterator[Array]:
    """The strips, or the tiles, which are padded to their full size."""
    height, width = samples.shape
    if _TILE_WIDTH in page.tags:
        (down,), (across,) = page.numbers(_TILE_HEIGHT), page.numbers(_TILE_WIDTH)
        samples = np.pad(samples, ((0, -height % down), (0, -width % across)), "edge")
    else:
        (down,), across = page.numbers(_ROWS) or (height,), width
    for top, left in product(range(0, height, down), range(0, width, across)):
        yield np.ascontiguousarray(samples[top : top + down, left : left + across])


def _coded(piece: Array, bits: int, is_coded: bool, order: str) -> bytes:
    if is_coded:
        piece = piece.astype(np.uint8 if bits <= 8 else np.uint16)
        return bytes(
            imagecodecs.jpeg8_encode(piece, lossless=True, predictor=1, bitspersample=bits)
        )
    if bits in (8, 16):
        return piece.astype(f"{order}u{bits // 8}").tobytes()
    rows = np.array_split(piece, -(-piece.size // 2**20))  # Packing takes 16 bytes a sample.
    return b"".join(pack_rows(each, bits).tobytes() for each in rows if len(each))


def _placed(file: bytearray, chunks: Sequence[bytes], old: Sequence[tuple[int, ...]]) -> list[int]:
    """Put the chunks where the `old` ones lay, or else at the end. Returns their offsets.

    They stay in one run, since LibRaw reads plain strips as one.
    """
    start, end = old[0][0], sum(old[-1])
    is_one_run = all(0 <= b[0] - sum(a) < 4 for a, b in pairwise(old))
    for offset, size in old:
        file[offset : offset + size] = bytes(size)
    joined = b"".join(chunks)
    if is_one_run and len(file) - end < 4:
        del file[start:]
    elif not (is_one_run and len(joined) <= end - start):
        start = len(file) + len(file) % 2
        file += bytes(len(file) % 2)
    file[start : start + len(joined)] = joined
    return [start + int(each) for each in np.cumsum([0, *map(len, chunks[:-1])])]


def _edit(
    file: bytearray, dialect: ifd.Dialect, offset: int, changes: Mapping[int, ifd.Tag | None]
) -> None:
    """Change or remove tags of the directory at `offset`, which must not grow."""

    def short_at(place: int) -> int:
        return dialect.numbers(ifd.Tag(ifd.SHORT, bytes(file[place : place + 2])))[0]

    end = offset + 2 + 12 * short_at(offset)
    entries = {short_at(at): bytes(file[at : at + 12]) for at in range(offset + 2, end, 12)}
    for code, tag in changes.items():
        entries.pop(code, None)
        if tag:
            value = tag.data.ljust(4, b"\0")
            if len(value) > 4:
                file += bytes(len(file) % 2)
                value = dialect.tag(ifd.LONG, len(file)).data
                file += tag.data
            count = dialect.tag(ifd.LONG, len(dialect.numbers(tag))).data
            entries[code] = dialect.tag(ifd.SHORT, code, tag.type).data + count + value
    table = b"".join(entries[code] for code in sorted(entries))
    table = dialect.tag(ifd.SHORT, len(entries)).data + table + file[end : end + 4]
    if len(table) > end + 4 - offset:
        raise UnsupportedError("this DNG lacks tags that every DNG must have; use .tif")
    file[offset : end + 4] = table.ljust(end + 4 - offset, b"\0")
