"""`run --report`: check that a page can be made, run the batch, then make it."""

import shlex
import sys
from pathlib import Path

from denoise_cli.batch.job import Job
from denoise_cli.batch.result import Result, Status
from denoise_cli.batch.sources import STANDARD_STREAM
from denoise_cli.cli import console
from denoise_cli.cli.batch import Batch
from denoise_cli.errors import UsageError
from denoise_cli.images.access import Access


def run_with_report(batch: Batch, path: Path) -> int:
    options = batch.options
    if options.in_place or STANDARD_STREAM in (options.output, *options.inputs):
        raise UsageError("--report needs each input and output as a file; drop --in-place and -")
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise UsageError(f"--report {path}: the report is a web page; name a file like check.html")
    pairs: list[tuple[Path, Path]] = []
    limits: set[Access] = set()
    notes: dict[Path, list[str]] = {}

    def watch(job: Job, result: Result) -> None:
        if job.output and result.status in (Status.DONE, Status.SKIPPED):
            pairs.append((job.source.path, job.output))
            limits.update([job.source.access(path), Access.of(job.output)])
            notes[job.source.path] = result.notes + result.warnings

    batch.watchers.append(watch)
    status = batch.run("Denoising")
    if pairs and not options.dry_run:
        from denoise_cli.study.report.run_report import write_run_report

        write_run_report(
            path,
            sorted(pairs),
            shlex.join(["denoise", *sys.argv[1:]]),
            notes,
            options.axes,
            options.arrays or (),
            Access.common_to(limits),
        )
        if not options.quiet:
            console.say(f"report: {path}")
    return status
