"""Take one file from its input to its output."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import chain

from denoise_cli.batch.changing import Changed, Settings, changed_planes
from denoise_cli.batch.conversion import Conversion
from denoise_cli.batch.destination import Destination, copy_input
from denoise_cli.batch.job import Job, Unchanged
from denoise_cli.batch.outputs import version_of
from denoise_cli.batch.result import Result, Status
from denoise_cli.batch.sequence import Files
from denoise_cli.batch.sidecars import copy_sidecars
from denoise_cli.batch.summary import Summary
from denoise_cli.batch.treatment import Surveys
from denoise_cli.errors import ImageError
from denoise_cli.images import Image, ImageFile
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.writing import write_planes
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
    return _attempted(job, settings, file, lambda each: each.run(workers, elsewhere))


def rehearse(job: Job, settings: Settings) -> Result:
    """Make only the checks that come before a job's work."""
    return _attempted(
        job, settings, None, lambda each: Result(Status.PLANNED, len(each.file.headers))
    )


def _attempted(
    job: Job, settings: Settings, file: ImageFile | None, work: Callable[["_Work"], Result]
) -> Result:
    started = time.perf_counter()
    try:
        with file or settings.open(job.source) as opened:
            result = work(_Work(job, settings, opened))
    except (CancelledError, BrokenPipeError):
        raise
    except UnsupportedError as error:
        result = Result.failure(job, ImageError(f"{job.source.path}: {error}"))
    except Exception as error:
        result = Result.failure(job, error)
    result.seconds = time.perf_counter() - started
    return result


class _NothingToWriteError(Exception):
    """Abandons a partial output."""


class _Work:
    def __init__(self, job: Job, settings: Settings, file: ImageFile) -> None:
        self.conversion = conversion = Conversion(job, settings, file)
        self.job, self.settings, self.file = job, conversion.settings, file
        self.indices = conversion.indices
        self.result = Result(planes=len(self.indices), notes=list(file.remarks), series=file.series)
        self.summary = Summary()
        self.is_same = job.unchanged is not Unchanged.REWRITE and conversion.keeps_the_coding
        """Whether the input's own bytes will do, for the planes that were seen so far."""
        self._check_unchanged()
        self.destination = Destination(job, file, conversion.format, settings.overwrites)
        conversion.check_fit()

    def run(self, workers: Workers, elsewhere: Elsewhere | None) -> Result:
        rest = map(self._recorded, self._changed(workers, elsewhere))
        # Nothing is made on disk for a file whose first plane fails.
        planes = chain(iter([next(rest)]), rest)
        with suppress(_NothingToWriteError):
            self._write(planes, workers)
        self.result.channels = self.summary.channels()
        self.result.notes += self.summary.lines()
        return self.result

    def _write(self, planes: Iterator[Image], workers: Workers) -> None:
        job, keeps_dates = self.job, self.settings.keeps_dates and self.job.source.data is None
        dates = job.source.path.stat() if keeps_dates else None
        with self.destination.opened() as (stream, folder):
            target = self.conversion.target(stream, folder, workers)
            # Only its last plane shows whether a stack that is filtered had to be coded.
            if self.is_same and not self._may_yet_change():
                for _ in planes:  # A damaged file is still reported.
                    pass
            else:
                write_planes(planes, self.conversion.format, target)
            if self.is_same:
                self.result.is_waiting = job.unchanged is Unchanged.WAIT and bool(self.file.series)
                if self.result.is_waiting or job.replaces:
                    raise _NothingToWriteError
                copy_input(self.file, stream, folder)
            else:
                self._account_for(target)
            self._check_unchanged()
            self.file.close()  # Windows cannot replace a file that is open.
            self._warn(copy_sidecars(job.sidecars, job.access))
        if dates and job.output:
            os.utime(job.output, ns=(dates.st_atime_ns, dates.st_mtime_ns))

    def _may_yet_change(self) -> bool:
        """Whether a plane after the first may."""
        is_treated = not (self.settings.is_copy or self.job.has_waited) and any(
            header.role.is_filtered for header in self.file.headers
        )
        return len(self.indices) > 1 and bool(is_treated or self.settings.dtype)

    def _check_unchanged(self) -> None:
        path = self.job.source.path
        if self.job.replaces and self.job.replaces != version_of(path):
            raise ImageError(
                f"{path}: changed since the batch began, so it was left as it now is; "
                "check whether it has been filtered"
            )

    def _account_for(self, target: Target) -> None:
        if target.dropped and self.job.replaces:
            raise UnsupportedError(
                f"--in-place would lose its {', '.join(target.dropped)}, so it was kept; use -o"
            )
        self._warn(target.warnings)
        if target.lossy and self.settings.treatment.lossy_warning:
            self._warn([self.settings.treatment.lossy_warning])

    def _changed(self, workers: Workers, elsewhere: Elsewhere | None) -> Iterator[Changed]:
        file, settings, near = self.file, self.settings, self.job.neighbours
        if self.job.has_waited:
            return map(Changed, self.indices, file.planes(self.indices))
        names, workers = (file.label, self.job.source.name), workers.sharing(1 / len(self.indices))
        if near:
            files = Files(near.sources, file.headers[0], near.stack, settings)
            surveys = {file.headers[0]: near.survey} if near.survey else {}
            (changed,) = changed_planes(
                files, [near.place], names, settings, surveys, workers, near.from_cube
            )
            return iter([changed._replace(plane=0)])
        surveys = dict(settings.treatment.survey(settings.prepared(file), workers))
        if elsewhere:
            return elsewhere(self.indices, surveys)
        return changed_planes(file, self.indices, names, settings, surveys, workers)

    def _recorded(self, changed: Changed) -> Image:
        self.is_same &= changed.is_same
        self._warn(list(changed.image.metadata.warnings))
        if outcome := changed.outcome:
            self._warn(outcome.warnings)
            if outcome.explicit and self.settings.keeps_plan:
                self.result.explicit.add(outcome.explicit)
            self.summary.add(self.file.headers[changed.plane], outcome)
        return changed.image

    def _warn(self, messages: list[str]) -> None:
        self.result.warnings += [each for each in messages if each not in self.result.warnings]
