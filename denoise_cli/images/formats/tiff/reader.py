"""Find every plane of a TIFF, and decode one at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
import tifffile

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images import ifd
from denoise_cli.images.complex_parts import header_of_parts
from denoise_cli.images.contents import (
    Contents,
    Header,
    Stack,
    UnsupportedError,
    check_plausible,
)
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.formats.tiff import (
    anchors,
    descriptions,
    fax,
    palette,
    samples,
    support,
    tags,
)
from denoise_cli.images.formats.tiff.layout import layout_of
from denoise_cli.images.image import ALPHA, UNSPECIFIED, Image, Space
from denoise_cli.images.palette import Palette, looks_like_classes

_SPACES = {
    tags.MIN_IS_WHITE: (Space.INVERTED, 1),
    tags.MIN_IS_BLACK: (Space.GREY, 1),
    tags.PALETTE: (Space.GREY, 1),
    tags.MASK: (Space.GREY, 1),
    tags.RGB: (Space.RGB, 3),
    tags.SEPARATED: (Space.CMYK, 4),
    tags.YCBCR: (Space.YCBCR, 3),
    tags.CIELAB: (Space.LAB, 3),
    tags.ICCLAB: (Space.LAB, 3),
}
_END = b"\xff\xd9"
# For LZW, Deflate and PackBits. Chroma that is subsampled makes a few more.
_BEST_RATIOS = {5: 8192, 8: 2100, 32946: 2100, 32773: 256}
_GEO_TAGS = (33550, 33922, 34264, 34735)


class _Place(NamedTuple):
    offset: int
    """Of the directory."""
    slice: int
    """Among the planes that the directory stands for."""


def _opened_alone(stream: BinaryIO) -> tifffile.TiffFile:
    """One file of an OME set is read by its own pages. tifffile would open the others too."""
    stream.seek(0)
    file = tifffile.TiffFile(stream)
    if file.ome_metadata and descriptions.names_other_files(file.ome_metadata, file.filename):
        stream.seek(0)
        return tifffile.TiffFile(stream, is_ome=False)
    return file


class Reader:
    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.size = stream.seek(0, 2)
        self.dialect, self.first = ifd.read_header(stream)
        self.anchored = anchors.labels_after_header(stream)
        self.offsets = list(self._directories())
        self.file = _opened_alone(stream)
        # tifffile mends LSM's offsets, which wrap at 4 GB, and the sizes of its coded strips.
        self.mended = {page.offset: page for page in self.file.pages} if self.file.is_lsm else {}
        self.places: list[_Place] = []
        self.runs: dict[int, int] = {}
        self.groups: dict[tuple[int, int], tuple[int, int]] = {}
        self.stack = Stack()
        self.series: list[Stack] = []
        self.volume: tuple[int, Array] | None = None

    def contents(self) -> Contents:
        pages = self.offsets
        self.main = self._directory(self.first, [])
        self.description = ifd.text_of(self.main, tags.DESCRIPTION)
        if len(pages) > 1 or descriptions.kind(self.description) or self.file.is_stk:
            self._survey_series()
        headers: list[Header] = []
        for offset, nested in pages:
            page = self._page(offset)
            header = self._header(page, nested)
            for index in range(self.runs.get(offset, page.imagedepth)):
                series, channel = self.groups.get((offset, index), (0, 0))
                headers.append(replace(header, series=series, channel=channel))
                self.places.append(_Place(offset, index))
        if len(headers) < descriptions.promised_planes(self.description):
            raise EOFError("planes are missing")
        pictures = sum(header.role is Role.PICTURE for header in headers)
        if math.prod(self.stack.shape) != pictures:
            self.stack = Stack((pictures,), "I") if pictures > 1 else Stack()
        return Contents(headers, self._decode, replace(self.stack, series=tuple(self.series)))

    def _directory(self, offset: int, unreadable: list[int]) -> ifd.Directory:
        return self.dialect.read(self.stream, offset, unreadable)[0]

    def _directories(self) -> Iterator[tuple[int, bool]]:
        """Each directory's offset, and if it is a SubIFD. tifffile only logs a broken chain."""
        seen = set()
        waiting = [(self.first, False)]
        while waiting:
            offset, nested = waiting.pop()
            if offset == 0 or offset in seen:
                continue
            seen.add(offset)
            unreadable: list[int] = []
            directory, following = self.dialect.read(self.stream, offset, unreadable)
            labels = anchors.labels_in(directory) + [f"damaged TIFF tag {n}" for n in unreadable]
            self.anchored += [each for each in dict.fromkeys(labels) if each not in self.anchored]
            support.check_directory(directory, self.dialect, anchors.LSM in self.anchored)
            yield offset, nested
            children = self.dialect.numbers(directory.get(tags.SUB_IFDS))
            waiting += [(following, nested), *((child, True) for child in reversed(children))]

    def _page(self, offset: int) -> Any:
        self.file.filehandle.seek(offset)
        page = tifffile.TiffPage(self.file, index=int(offset != self.first))
        if mended := self.mended.get(offset):
            page.dataoffsets, page.databytecounts = mended.dataoffsets, mended.databytecounts
        return page

    def _survey_series(self) -> None:
        """Learn each plane's series and channel, and where one directory stands for many planes."""
        try:
            every_series = self.file.series
        except Exception:  # A maker's description that tifffile cannot follow; the pages are sound.
            every_series = []
        for number, series in enumerate(every_series):
            size, shape, axes = series.keyframe.size, series.shape, series.axes
            count = math.prod(shape) // size
            places = [None if page is None else (page.offset, 0) for page in series]
            if series.is_truncated and places[0]:
                if series.keyframe.compression != samples.NONE:
                    raise UnsupportedError(
                        "a compressed stack with one directory is not supported; "
                        "save it uncompressed"
                    )
                self.runs[places[0][0]] = count
                if (series.dataoffset or self.size) + series.nbytes > self.size:
                    raise EOFError("it is cut short")
                places = [(places[0][0], index) for index in range(count)]
            stride = math.prod(shape[axes.find("C") + 1 :]) // size if "C" in axes else 0
            for index, place in enumerate(places):
                if place:
                    channel = index // stride % shape[axes.find("C")] if stride else 0
                    self.groups[place] = number, channel
            present = [place for place in places if place]
            outer = next((n for n in range(len(shape)) if math.prod(shape[:n]) == count), 0)
            in_order = present == sorted(present)
            thickness = descriptions.thickness(self.description, series.keyframe.resolution[0])
            stack = Stack(tuple(shape[:outer]), axes[:outer], thickness=thickness)
            self.series.append(stack if in_order else Stack())
            self.stack = self.series[0]

    def _header(self, page: Any, nested: bool) -> Header:
        support.check_page(page, self.stream)
        role = Role.MASK if page.is_mask else Role.PREVIEW if page.is_reduced else Role.PICTURE
        channels = page.samplesperpixel
        if page.photometric == tags.PALETTE:
            channels += 2  # Its one index becomes three colours.
        if page.imagedepth > self.size:
            raise ValueError("its depth is impossible")
        size = page.imagelength, page.imagewidth
        header = Header(*size, channels, page.dtype.itemsize, role=role, nested=nested)
        header = header_of_parts(header) if page.dtype.kind == "c" else header
        return replace(header, has_nodata=tags.NODATA in self.main)

    def _decode(self, indices: Sequence[int]) -> Iterator[Image]:
        return (self._image(self.places[index]) for index in indices)

    def _pixels(self, page: Any, place: _Place) -> Array:
        chunks = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        # tifffile would fill what is missing with zeros.
        if any(start + size > self.size for start, size in chunks if size):
            raise EOFError("it is cut short")
        if len(chunks) < math.prod(page.chunked) and not page.is_contiguous:
            raise ValueError("strips or tiles are missing")
        self._check_chunks(page, chunks)
        if place.offset in self.runs:
            handle = self.file.filehandle
            handle.seek(page.dataoffsets[0] + place.slice * page.nbytes)
            stored = self.dialect.order + page.dtype.char
            layers = handle.read_array(stored, page.size).reshape(page.shaped)[:, 0]
        elif page.imagedepth > 1:
            if self.volume is None or self.volume[0] != place.offset:
                self.volume = place.offset, page.asarray(squeeze=False, maxworkers=1)
            layers = self.volume[1][:, place.slice]
        elif page.compression in samples.FAXES and page.bitspersample == page.samplesperpixel == 1:
            bits = fax.decode(self.stream, self.dialect, self._directory(place.offset, []), chunks)
            layers = bits.reshape(1, page.imagelength, page.imagewidth, 1)
        else:
            layers = self._decoded(page)
        pixels = np.moveaxis(layers[..., 0], 0, -1) if len(layers) > 1 else layers[0]
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
        return np.ascontiguousarray(pixels, np.uint8 if pixels.dtype == bool else None)

    def _decoded(self, page: Any) -> Array:
        """(layers, H, W, C)."""
        try:
            layers: Array = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        except imagecodecs.DeflateError:
            if page.is_tiled or page.shaped[0] > 1:
                raise
            # Some writers fill the last strip up. Decoded as a first strip, it has the room.
            strips = []
            for start, size in zip(page.dataoffsets, page.databytecounts, strict=True):
                self.stream.seek(start)
                strips.append(page.decode(self.stream.read(size), 0)[0])
            layers = np.concatenate(strips, axis=1)
        return layers[:, : page.imagelength]

    def _check_chunks(self, page: Any, chunks: list[tuple[int, int]]) -> None:
        if page.compression in _BEST_RATIOS and all(size for _, size in chunks):
            bits = page.size * np.min(page.bitspersample).item()
            check_plausible(
                bits // 8, sum(size for _, size in chunks), _BEST_RATIOS[page.compression]
            )
        if page.compression in samples.JPEGS[1:]:
            from denoise_cli.images.formats.jpeg.integrity import check_scan

            tables = (page.jpegtables or b"\xff\xd8..")[:-2]
            for start, size in filter(all, chunks):
                self.stream.seek(start)
                coded = self.stream.read(size)[2:]
                # With no end marker, zeros are what a cut copy left, and pass for flat blocks.
                end = coded.rfind(_END) if _END in coded else len(coded.rstrip(b"\0")) + 1
                check_scan(tables + coded[:end] + _END)

    def _image(self, place: _Place) -> Image:
        page = self._page(place.offset)
        pixels = self._pixels(page, place)
        directory = self._directory(place.offset, [])
        kept = tags.metadata_tags(directory)
        truncated = place.offset in self.runs and not self.file.is_stk
        if place.slice and not truncated:
            kept.pop(tags.DESCRIPTION, None)

        photometric, white = int(page.photometric), None
        if tags.PHOTOMETRIC not in directory:
            photometric = tags.MIN_IS_BLACK
        if photometric == tags.YCBCR and page.compression in samples.JPEGS:
            photometric = tags.RGB
            if (
                page.planarconfig == 2
            ):  # Each channel is a grey JPEG, so the codec converts nothing.
                pixels = _from_ycbcr(pixels)
        if photometric != tags.YCBCR:
            kept = {code: tag for code, tag in kept.items() if code not in tags.YCBCR_TAGS}
        bits = page.bitspersample
        if pixels.dtype.kind == "u" and isinstance(bits, int) and bits < pixels.itemsize * 8:
            white = 2**bits - 1
        stated = tuple(map(int, page.extrasamples))
        text = ifd.text_of(directory, tags.NODATA) or ifd.text_of(self.main, tags.NODATA)
        nodata = None if page.is_mask else _number(text)
        own, indexed, facts = None, None, Facts()
        if photometric == tags.PALETTE and page.colormap is None:
            raise ValueError("its palette is missing")
        if photometric == tags.PALETTE and not palette.is_display_table(
            table := palette.colours(page.colormap)
        ):
            layers = np.atleast_3d(pixels)
            if self._is_scientific():
                is_covered = layers[..., 0].max() < len(table) and pixels.dtype.kind == "u"
                holds_classes = is_covered and looks_like_classes(layers[..., 0], table)
                facts = Facts(holds_classes=bool(holds_classes))
            else:
                index = int(nodata) if nodata is not None and nodata in range(len(table)) else None
                is_map = any(code in self.main for code in _GEO_TAGS)
                own, indexed = Palette.of(layers[..., 0], table, None, index, is_map), dict(kept)
                pixels = palette.expand(own, layers[..., 1:])
                photometric = tags.MIN_IS_BLACK if own.is_grey else tags.RGB
                stated += () if index is None else (ALPHA,)
                white = nodata = None
                _forget_indices(kept, pixels)
        if photometric == tags.CIELAB:
            pixels = samples.swap_lab_sign(pixels)

        storage = tags.Storage(
            self.dialect,
            kept,
            pixels.dtype.name,
            white,
            photometric,
            int(page.compression),
            predictor=page.predictor != 1 or page.compression in samples.JPEGS,
            planar=page.planarconfig == 2,
            tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
            planes=len(self.places),
            truncated=truncated,
            follows=truncated and place.slice > 0,
            indexed=indexed,
            anchored=tuple(self.anchored),
            layout=layout_of(page, place.slice, self.stream) if self.anchored else None,
        )
        space, extras = _channels(photometric, pixels, stated)
        is_cmyk = self.dialect.numbers(directory.get(tags.INK_SET)) in ((), (1,))
        if photometric == tags.SEPARATED and not (is_cmyk and space is Space.CMYK):
            space = Space.INVERTED if page.samplesperpixel - len(stated) == 1 else Space.BANDS
            extras = stated
        elif self.file.is_lsm and extras:  # Its channels are dyes, though it calls them RGB.
            space, extras = Space.BANDS, ()
        metadata = tags.to_metadata(storage)
        image = Image(pixels, space, extras, white, nodata, metadata=metadata, facts=facts)
        return image.with_palette(own)

    def _is_scientific(self) -> bool:
        """Such a file's numbers are measurements, whatever table shows them."""
        described = descriptions.kind(self.description) in ("ImageJ", "OME")
        return bool(described or self.file.is_lsm or self.file.is_stk or self.file.is_sis)


def _from_ycbcr(pixels: Array) -> Array:
    matrix = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
    return to_type((pixels - np.array([0, 128, 128], np.float32)) @ matrix, pixels.dtype)


def _forget_indices(kept: ifd.Directory, expanded: Array) -> None:
    """Take from the tags whatever described the palette's indices."""
    for code in (tags.COLOUR_MAP, tags.NODATA, *tags.SAMPLE_RANGE):
        kept.pop(code, None)
    if expanded.ndim == 3 and (description := ifd.text_of(kept, tags.DESCRIPTION)):
        described = descriptions.with_channels(description, expanded.shape[2])
        kept[tags.DESCRIPTION] = ifd.text_tag(described)


def _channels(
    photometric: int, pixels: Array, stated: tuple[int, ...]
) -> tuple[Space, tuple[int, ...]]:
    space, own = _SPACES[photometric]
    count = np.atleast_3d(pixels).shape[2] - own
    if count < 0:
        return (Space.GREY if pixels.ndim == 2 else Space.BANDS), ()
    extras = ((UNSPECIFIED,) * count + stated)[len(stated) :]
    # TIFF has no way to say "multiband" but grey with unspecified extra samples.
    while space in (Space.GREY, Space.BANDS) and extras[:1] == (UNSPECIFIED,):
        space, extras = Space.BANDS, extras[1:]
    return space, extras


def _number(text: bytes) -> float | None:
    try:
        return float(text.replace(b",", b"."))
    except ValueError:
        return None
