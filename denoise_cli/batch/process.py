"""Take one file from its input to its output."""

import io
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, starmap
from pathlib import Path
from typing import BinaryIO, cast

from denoise_cli.batch.changing import Changed, Settings, changed_planes
from denoise_cli.batch.job import Job
from denoise_cli.batch.outputs import version_of
from denoise_cli.batch.result import Result
from denoise_cli.batch.sequence import Files
from denoise_cli.batch.sidecars import copy_sidecars
from denoise_cli.batch.summary import Summary
from denoise_cli.batch.treatment import Surveys
from denoise_cli.errors import ImageError
from denoise_cli.images import Image, ImageFile, format_of_name
from denoise_cli.images.atomic import replacing, replacing_folder
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.fitting import planes_to_write
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.writing import write_planes
from denoise_cli.pipeline import Outcome
from denoise_cli.version import full_version
from denoise_cli.workers import Workers

Elsewhere = Callable[[Sequence[int], Surveys], Iterator[Changed]]
"""Has a file's planes changed by other machines."""


def process(
    job: Job,
    settings: Settings,
    workers: Workers,
    file: ImageFile | None = None,
    elsewhere: Elsewhere | None = None,
) -> Result:
    """Do the job, and close `file`, its open input. A failure is returned, not raised."""
    started = time.perf_counter()
    try:
        with file or settings.open(job.source) as opened:
            result = _Conversion(job, settings, workers, opened).run(elsewhere)
    except (CancelledError, BrokenPipeError):
        raise
    except UnsupportedError as error:
        result = Result.failure(job, ImageError(f"{job.source.path}: {error}"))
    except Exception as error:
        result = Result.failure(job, error)
    result.seconds = time.perf_counter() - started
    return result


class _Conversion:
    def __init__(self, job: Job, settings: Settings, workers: Workers, file: ImageFile) -> None:
        self.job, self.settings, self.workers, self.file = job, settings, workers, file
        own = f"{job.suffix or file.format.written_as or ''}"
        self.format = format_of_name(f"any{own}") or file.format
        if file.format.written_as and job.replaces:
            raise UnsupportedError(f"{file.format.title} cannot be written in place; use -o")
        if self.format.written_as:  # It is written after all, as the mosaic that it was.
            self.settings = replace(settings, develops=False)
        self.indices = planes_to_write(file.headers, file.stack, file.format, self.format)
        self.result = Result(planes=len(self.indices), notes=list(file.remarks))
        self.summary = Summary()
        self._check_unchanged()

    def run(self, elsewhere: Elsewhere | None) -> Result:
        planes = self._planes(elsewhere)
        # Nothing is made on disk for a file whose first plane fails.
        first = next(planes)
        untouched = self._is_untouched(first)
        planes = chain([first], planes)
        del first
        job, keeps_dates = self.job, self.settings.keeps_dates and self.job.source.data is None
        dates = job.source.path.stat() if keeps_dates else None
        with self._output() as (stream, folder):
            if untouched and self.file.stream:
                for _ in planes:  # A damaged file is still reported.
                    pass
                self.file.stream.seek(0)
                shutil.copyfileobj(self.file.stream, stream)
            else:
                self._encode(planes, stream, folder)
            self._check_unchanged()
            self.file.close()  # Windows cannot replace a file that is open.
            self._warn(copy_sidecars(job.sidecars))
        if dates and job.output:
            os.utime(job.output, ns=(dates.st_atime_ns, dates.st_mtime_ns))
        self.result.channels = self.summary.channels()
        self.result.notes += self.summary.lines()
        return self.result

    def _is_untouched(self, first: Image) -> bool:
        """True for a plain copy that coding again would only damage."""
        settings, job = self.settings, self.job
        same = self.format == self.file.format and settings.encoding.quality is None
        if self.format.needs_original:
            same &= not job.suffix or job.suffix.endswith(".gz") == self.file.opened.is_gzipped
        elif self.format.yields_name:  # Its suffixes differ in more than name, as .jp2 and .j2k do.
            same &= job.suffix in (None, suffix_of(job.source.name))
        if self.format.written_as:
            same &= job.suffix == suffix_of(job.source.name)
        if not any(header.role.is_filtered for header in self.file.headers):
            return same and not settings.dtype
        same_type = (
            settings.dtype in (None, first.pixels.dtype.name) and not self.format.yields_name
        )
        at_risk = first.metadata.lossy or self.format.is_copied
        return settings.is_copy and at_risk and same and (same_type or not settings.dtype)

    def _check_unchanged(self) -> None:
        path = self.job.source.path
        if self.job.replaces and self.job.replaces != version_of(path):
            raise ImageError(
                f"{path}: changed since the batch began, so it was left as it now is; "
                "check whether it has been filtered"
            )

    @contextmanager
    def _output(self) -> Iterator[tuple[BinaryIO, Path | None]]:
        """The stream to write, or for a format that is a folder, that."""
        if self.format.is_folder:
            if self.job.output is None:
                raise UnsupportedError("a folder cannot go down a pipe; add --to tiff, or use -o")
            with replacing_folder(self.job.output) as folder:
                yield io.BytesIO(), folder
            return
        if self.job.output is not None:
            with replacing(self.job.output, durable=self.job.replaces is not None) as stream:
                yield stream, None
            return
        # Writers seek, and half an image must not go down a pipe.
        try:
            with tempfile.TemporaryFile() as stream:
                yield cast(BinaryIO, stream), None
                stream.seek(0)
                shutil.copyfileobj(stream, sys.stdout.buffer)
                sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise ImageError(f"standard output: {error.strerror}; free some space") from None

    def _encode(self, planes: Iterator[Image], stream: BinaryIO, folder: Path | None) -> None:
        job, headers = self.job, self.file.headers
        name = job.output.name if job.output else job.source.name + (job.suffix or "")
        kept = [headers[index] for index in self.indices]
        target = Target(stream, name, kept, self.file.stack, self.settings.encoding, self.workers)
        target.source, target.folder = self.file.opened, folder
        target.history = f"{full_version()}: {self.settings.treatment.text}"
        target.history += ", after subtracting a dark" * bool(self.settings.dark)
        left_out = set(range(len(headers))).difference(self.indices)
        target.drop(*(headers[index].role.value for index in sorted(left_out)))
        self._warn(write_planes(planes, self.format, target))
        if target.lossy and self.settings.treatment.lossy_warning:
            self._warn([self.settings.treatment.lossy_warning])

    def _planes(self, elsewhere: Elsewhere | None) -> Iterator[Image]:
        file, settings, near = self.file, self.settings, self.job.neighbours
        names, workers = (
            (file.label, self.job.source.name),
            self.workers.sharing(1 / len(self.indices)),
        )
        if near:
            files = Files(near.sources, file.headers[0], near.stack, settings)
            surveys = {file.headers[0]: near.survey} if near.survey else {}
            ((_, image, change),) = changed_planes(
                files, [near.place], names, settings, surveys, workers, near.from_cube
            )
            yield self._recorded(0, image, change)
            return
        surveys = dict(settings.treatment.survey(settings.prepared(file), workers))
        if elsewhere:
            changed = elsewhere(self.indices, surveys)
        else:
            changed = changed_planes(file, self.indices, names, settings, surveys, workers)
        yield from starmap(self._recorded, changed)

    def _recorded(self, index: int, image: Image, change: Outcome | None) -> Image:
        header, result = self.file.headers[index], self.result
        self._warn(list(image.metadata.warnings))
        if change:
            self._warn(change.warnings)
            if change.explicit and self.settings.keeps_plan:
                result.explicit.add(change.explicit)
            self.summary.add(header, change)
        return image

    def _warn(self, messages: list[str]) -> None:
        self.result.warnings += [each for each in messages if each not in self.result.warnings]
