"""From a file's own format to its output's: which planes go, and whether they fit."""

import io
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from denoise_cli.batch.job import Job
from denoise_cli.batch.settings import Settings
from denoise_cli.common.workers import Workers
from denoise_cli.images import ImageFile, format_of_name
from denoise_cli.images.contents import Stack, Target, UnsupportedError
from denoise_cli.images.depth import finish
from denoise_cli.images.fitting import fit, planes_to_write
from denoise_cli.images.formats import suffix_of
from denoise_cli.version import full_version


class Conversion:
    def __init__(self, job: Job, settings: Settings, file: ImageFile) -> None:
        self.job, self.settings, self.file = job, settings, file
        suffix = job.suffix or file.format.conversion_suffix or ""
        self.format = format_of_name(f"any{suffix}") or file.format
        if file.format.conversion_suffix and job.replaces:
            raise UnsupportedError(f"{file.format.title} cannot be written in place; use -o")
        if self.format.is_raw:
            self.settings = replace(settings, develops=False)
        elif file.format.is_raw and self.format.types == ("uint8",):
            # The depth of a developed picture is our choice, and not the file's.
            self.settings = replace(settings, dtype=settings.dtype or "uint8")
        self.stack = file.stack
        if job.shots and len(file.pictures) > 1:
            self.indices, self.stack = [self._reference(job.shots.reference)], Stack()
        elif job.shots and not job.shots.others:
            raise UnsupportedError("--merge needs several shots; give a folder, or a stack")
        else:
            self.indices = planes_to_write(file.headers, file.stack, file.format, self.format)

    def _reference(self, number: int) -> int:
        pictures, format = self.file.pictures, self.format
        if number >= len(pictures):
            raise UnsupportedError(f"it has no frame {number}; choose up to {len(pictures) - 1}")
        if len({self.file.headers[at].channel for at in pictures}) > 1:
            raise UnsupportedError(
                "--merge would mix its channels; save each as a stack of its own"
            )
        if format.needs_original:
            raise UnsupportedError(
                f"one plane of it cannot be written as {format.title}; use --to tiff"
            )
        return pictures[number]

    @property
    def keeps_the_coding(self) -> bool:
        """Whether the output's format and options are those that the input has already."""
        format, suffix, encoding = self.format, self.job.suffix, self.settings.encoding
        is_gzipped = self.file.opened.is_gzipped
        options = ("compression",) if is_gzipped else format.options
        if format != self.file.format or any(getattr(encoding, key) is not None for key in options):
            return False
        if format.suffixes_are_variants:
            return suffix in (None, suffix_of(self.job.source.name))
        return suffix is None or suffix.endswith(".gz") == is_gzipped

    def check_fit(self) -> None:
        """If the header suggests that the format cannot hold it, find out before the work."""
        format, dtype, header = self.format, self.settings.dtype, self.file.headers[self.indices[0]]
        if format == self.file.format or not format.types:
            return
        widest = max(np.dtype(each).itemsize for each in format.types)
        is_too_deep = dtype not in format.types if dtype else header.itemsize > widest
        if is_too_deep or max(header.height, header.width) > format.longest_side:
            (image,) = self.file.planes(self.indices[:1])
            fit(finish(image, image.colour, dtype)[0], format, self.target(io.BytesIO()))

    def target(
        self, stream: BinaryIO, folder: Path | None = None, workers: Workers | None = None
    ) -> Target:
        job, headers = self.job, self.file.headers
        name = job.output.name if job.output else job.source.name + (job.suffix or "")
        kept = [headers[index] for index in self.indices]
        target = Target(stream, name, kept, self.stack, self.settings.encoding, workers)
        target.source, target.folder = self.file.opened, folder
        target.history = f"{full_version()}: {self.settings.treatment.text}"
        left_out = set(range(len(headers))).difference(self.indices)
        left_out -= set(self.file.pictures if job.shots else ())
        target.drop(*(headers[index].role.value for index in sorted(left_out)))
        return target
