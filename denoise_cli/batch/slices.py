"""Keep a series of slices whole, where each slice is a file that names its series.

A filtered slice names a new series. One that is left as it is can keep its bytes only if all the
others are left too, so it waits until that is known.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from denoise_cli.batch.job import Job, Unchanged
from denoise_cli.batch.process import process
from denoise_cli.batch.result import Result, Status
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.sources import Source
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError


class WaitingSlices:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._waiting: list[tuple[Job, Result]] = []
        self._skipped: list[Job] = []
        self._filtered: set[str | None] = set()

    def holds_back(self, job: Job, result: Result) -> bool:
        """Take note of a result. True if its file has yet to be written."""
        if result.is_waiting:
            self._waiting.append((job, result))
        elif result.status is Status.SKIPPED:
            self._skipped.append(job)
        elif result.status is Status.DONE:
            self._filtered.add(result.series)
        return result.is_waiting

    def written(self) -> Iterator[tuple[Job, Result]]:
        """Write each slice that was held back, once all the other files are done."""
        for job in self._skipped if self._waiting else ():
            old = self._series(job.source)
            if job.output and old != self._series(Source(job.output, job.output.name)):
                self._filtered.add(old)
        with Workers(1) as workers:
            for job, result in self._waiting:
                unchanged = Unchanged.COPY
                if result.series in self._filtered:
                    unchanged = Unchanged.REWRITE
                    result.notes.append("only its header changes, to keep it in the new series")
                last = replace(job, unchanged=unchanged, has_waited=True)
                written = process(last, self._settings, workers)
                result.warnings = list(dict.fromkeys(result.warnings + written.warnings))
                yield job, written if written.error else result

    def _series(self, source: Source) -> str | None:
        with suppress(ImageError), self._settings.open(source) as file:
            return file.series
        return None
