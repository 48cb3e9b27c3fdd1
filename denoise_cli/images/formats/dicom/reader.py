"""A DICOM file's frames as planes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import palette as indexed
from denoise_cli.images.contents import Contents, Stack, common_rescale
from denoise_cli.images.facts import Role
from denoise_cli.images.formats.dicom import tags
from denoise_cli.images.formats.dicom.file import DicomFile
from denoise_cli.images.formats.dicom.frames import Frames
from denoise_cli.images.formats.dicom.palette import Palette, descriptor, palette_of
from denoise_cli.images.image import Block, Image, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen
from denoise_cli.images.volumes import Volume, contents_of


class Picture:
    """What the stored numbers show, and which of them are no measurements."""

    def __init__(self, frames: Frames) -> None:
        self.frames, dataset = frames, frames.dataset
        self.palette: Palette | None = None
        self._first_colour: int | None = None
        if frames.photometric == "PALETTE COLOR":
            self.palette = palette_of(dataset, frames.limits)
        elif tags.has_supplemental_palette(dataset) and frames.dtype.kind != "f":
            first = descriptor(dataset, frames.limits)[1]
            self._first_colour = first if first > max(frames.limits[0], 0) else None
        self._padding = tags.padding(dataset, frames.dtype) if frames.channels == 1 else []
        self._last: tuple[int, Array] | None = None

    def _samples(self, number: int) -> Array:
        last = self._last
        if last is None or last[0] != number:
            last = number, self.frames.samples(self.frames.words(number))
            if self.palette:  # Its colours, its gaps and its way back all need the indices.
                self._last = last
        return last[1]

    def _plane(self, place: tuple[int, ...]) -> Array:
        samples, palette = self._samples(sum(place)), self.palette
        if palette and palette.is_expanded:
            return np.asarray(palette.colours[palette.entries(samples)])
        return samples

    def _gaps(self, place: tuple[int, ...], pixels: Array) -> Array:
        samples = self._samples(sum(place)) if self.palette else pixels
        gaps = self.palette.is_kept(samples) if self.palette else np.zeros(samples.shape, bool)
        if self._padding:
            gaps |= (samples >= min(self._padding)) & (samples <= max(self._padding))
        if self._first_colour is not None:
            gaps |= samples >= self._first_colour
        return gaps

    def volume(self) -> Volume:
        frames, dataset, palette = self.frames, self.frames.dataset, self.palette
        stack = Stack((frames.count,), tags.axis(dataset), thickness=tags.thickness(dataset))
        has_gaps = bool(palette) or len(self._padding) > 1 or self._first_colour is not None
        is_narrow = frames.dtype.kind == "u" and frames.bits < 8 * frames.dtype.itemsize
        volume = Volume(
            stack if frames.count > 1 else Stack(),
            frames.shape,
            frames.dtype,
            self._plane,
            nodata=self._padding[0] if self._padding else None,
            white=frames.limits[1] if is_narrow else None,
            space=Space.INVERTED if frames.photometric == "MONOCHROME1" else None,
            role=Role.LABELS if palette and not palette.on_ramp.any() else tags.role(dataset),
            facts=tags.facts(dataset),
            gaps=self._gaps if has_gaps else None,
        )
        if palette and palette.is_expanded:
            plane, dtype = (*frames.shape, 3), palette.colours.dtype
            return replace(volume, plane=plane, dtype=dtype, nodata=None, white=None)
        return volume

    def stored(self, number: int, plane: Array) -> Array:
        """The samples that stand for a frame's filtered plane."""
        if self.palette:
            return self.palette.stored(plane, self._samples(number))
        if self._first_colour is not None:
            before = self._samples(number)
            greys = np.minimum(plane, self._first_colour - 1)
            plane = np.where(before < self._first_colour, greys, before)
        return plane.clip(*self.frames.limits) if plane.dtype.kind == "i" else plane

    def with_classes(self, number: int, image: Image) -> Image:
        """A frame of labels with its indices, which a conversion keeps."""
        palette = self.palette
        if not (palette and palette.is_expanded) or palette.first < 0:
            return image
        indices = self._samples(number).view(f"u{self.frames.dtype.itemsize}")
        count = max(int(indices.max()) + 1, palette.first + len(palette.colours))
        colours = palette.colours[palette.entries(np.arange(count))]
        return image.with_palette(indexed.Palette(indices, colours, holds_classes=True))

    @property
    def has_hidden_palette(self) -> bool:
        """Whether the planes hold numbers that a viewer would show as colours."""
        if self.palette:
            return not self.palette.is_expanded
        return tags.has_supplemental_palette(self.frames.dataset)


def read(opened: Opened) -> Contents:
    file = DicomFile(opened)
    picture = Picture(file.frames)
    volume, blocks, remarks = picture.volume(), [Block("DICOM tags (with the rescale)")], []
    if picture.has_hidden_palette:
        blocks.append(Block("palette"))
    if picture.palette and volume.role.is_filtered and not picture.palette.on_ramp.all():
        remarks.append("filters its palette's ramp, and leaves the other colours")
    metadata = Metadata("dicom", blocks=tuple(blocks))
    contents = contents_of(as_chosen([volume], opened.arrays), metadata, *remarks)
    headers = [
        replace(header, facts=replace(header.facts, rescale=tags.rescale(file.dataset, frame)))
        for frame, header in enumerate(contents.headers)
    ]
    stack = replace(contents.stack, common_rescale=common_rescale(headers))

    def decode(numbers: Sequence[int]) -> Iterator[Image]:
        images = contents.decode(numbers)
        return images if headers[0].role.is_filtered else map(picture.with_classes, numbers, images)

    return replace(contents, headers=headers, stack=stack, decode=decode)
