"""Take one file from its input to its output."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import chain

from denoise_cli.batch.conversion import Conversion
from denoise_cli.batch.destination import Destination, copy_input
from denoise_cli.batch.finishing import finished, have_same_samples
from denoise_cli.batch.job import Job, Shots, Unchanged
from denoise_cli.batch.outputs import version_of
from denoise_cli.batch.result import Result, Status
from denoise_cli.batch.sequence import Files
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.shots import other_shots
from denoise_cli.batch.sidecars import copy_sidecars
from denoise_cli.batch.summary import Summary
from denoise_cli.batch.treatment import Denoising, Part
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import Treated
from denoise_cli.errors import ImageError
from denoise_cli.images import Image, ImageFile
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.writing import write_planes
from denoise_cli.merging import merged_picture

Elsewhere = Callable[[Part], Iterator[Treated]]
"""Has a file's planes treated by other machines."""


def process(
    job: Job,
    settings: Settings,
    workers: Workers | None,
    file: ImageFile | None = None,
    elsewhere: Elsewhere | None = None,
) -> Result:
    """Do the job, and close `file`, its open input. A failure is returned, not raised.

    With no `workers`, only the checks that come before the work are made.
    """
    started = time.perf_counter()
    try:
        with file or settings.open(job.source) as opened:
            work = _Work(job, settings, opened)
            if workers:
                result = work.run(workers, elsewhere)
            else:
                result = Result(Status.PLANNED, len(opened.headers))
    except (CancelledError, BrokenPipeError):
        raise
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
        self.summary, self.merged = Summary(), 1
        self.is_same = job.unchanged is not Unchanged.REWRITE and conversion.keeps_the_coding
        self.is_same &= conversion.stack is file.stack
        """Whether the input's own bytes will do, for the planes that were seen so far."""
        self._check_input_is_as_found()
        self.destination = Destination(job, file, conversion.format, settings.overwrites)
        conversion.check_fit()

    def run(self, workers: Workers, elsewhere: Elsewhere | None) -> Result:
        rest = map(self._recorded, self._treated(workers, elsewhere))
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
            target.merged = self.merged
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
                self._report_losses(target)
            self._check_input_is_as_found()
            self.file.close()  # Windows cannot replace a file that is open.
            self._warn(copy_sidecars(job.sidecars, job.access))
        if dates and job.output:
            os.utime(job.output, ns=(dates.st_atime_ns, dates.st_mtime_ns))

    def _may_yet_change(self) -> bool:
        """Whether any plane after the first could differ from the input's."""
        is_treated = not (self.settings.treatment.is_copy or self.job.has_waited) and any(
            header.role.is_filtered for header in self.file.headers
        )
        return len(self.indices) > 1 and bool(is_treated or self.settings.dtype)

    def _check_input_is_as_found(self) -> None:
        path = self.job.source.path
        if self.job.replaces and self.job.replaces != version_of(path):
            raise ImageError(
                f"{path}: changed since the batch began, so it was left as it now is; "
                "check whether it has been filtered"
            )

    def _report_losses(self, target: Target) -> None:
        if target.dropped and self.job.replaces:
            raise UnsupportedError(
                f"--in-place would lose its {', '.join(target.dropped)}, so it was kept; use -o"
            )
        self._warn(target.warnings)
        if target.lossy and self.settings.treatment.lossy_warning:
            fix = "--quality 100" if self.file.stack.is_video else "--to png"
            self._warn([self.settings.treatment.lossy_warning.format(fix=fix)])

    def _treated(self, workers: Workers, elsewhere: Elsewhere | None) -> Iterator[Treated]:
        file, settings, near = self.file, self.settings, self.job.neighbours
        treatment, part = settings.treatment, Part(self.indices, self.job.source.name)
        if self.job.has_waited:
            return map(Treated, self.indices, file.planes(self.indices))
        if self.job.shots and isinstance(treatment, Denoising):
            return self._merged(self.job.shots, treatment, workers)
        if near and near.treated:
            return iter([near.treated])
        if near:
            files = Files(near.sources, file.headers[0], near.stack, settings)
            part = Part([near.place], part.name, near.plans)
            return treatment.treat(files, part, settings.dtype, workers)
        if elsewhere:
            return elsewhere(part._replace(plans=treatment.plans(file, workers)))
        return treatment.treat(file, part, settings.dtype, workers)

    def _merged(self, shots: Shots, treatment: Denoising, workers: Workers) -> Iterator[Treated]:
        file, at = self.file, self.file.pictures[shots.reference]
        images = dict(zip(self.indices, file.planes(self.indices), strict=True))
        others = other_shots(shots, file, self.settings, self.result.warnings)
        count = len(shots.others) + len(file.pictures) - 1
        outcome, self.merged = merged_picture(
            images[at], others, count, treatment.pipeline, workers
        )
        self.result.notes.append(f"merged {self.merged} shot{'s' * (self.merged > 1)}")
        return (Treated(own, each, outcome if own == at else None) for own, each in images.items())

    def _recorded(self, treated: Treated) -> Image:
        header = self.file.headers[0 if self.job.neighbours else treated.plane]
        image, outcome = finished(treated, header.role, self.settings), treated.outcome
        self.is_same = self.is_same and have_same_samples(image, treated.image)
        self._warn(list(image.metadata.warnings))
        if outcome:
            self._warn(outcome.warnings)
            if outcome.explicit and self.settings.keeps_plan:
                self.result.explicit.add(outcome.explicit)
            self.summary.add(header, outcome)
        return image

    def _warn(self, messages: list[str]) -> None:
        self.result.warnings += [each for each in messages if each not in self.result.warnings]
