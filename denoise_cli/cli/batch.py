"""Plan a batch from the options of `run` or `degrade`, run it, and tell the user."""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from denoise_cli.batch import Found, Source, find_sources
from denoise_cli.batch.darks import dark_frames
from denoise_cli.batch.job import Job, Unchanged
from denoise_cli.batch.local import run_locally
from denoise_cli.batch.memory import default_budget, parse_size
from denoise_cli.batch.outputs import make_plan, plan_in_place, suffix_for
from denoise_cli.batch.process import process
from denoise_cli.batch.result import Result, Status
from denoise_cli.batch.safety import checked, real_path, remove_leftovers
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.shots import plan_merge
from denoise_cli.batch.slices import WaitingSlices
from denoise_cli.batch.sources import STANDARD_STREAM
from denoise_cli.batch.treatment import Denoising, Treatment
from denoise_cli.cli import console
from denoise_cli.cli.progress import progress_bar
from denoise_cli.common.plain_text import one_line
from denoise_cli.errors import UsageError
from denoise_cli.images import MAX_PIXELS, Encoding
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.reading import is_image_folder
from denoise_cli.pipeline.dark import Dark

_MOST_SUFFIXES = 8


@dataclass(frozen=True, kw_only=True)
class Options:
    inputs: list[str]
    output: str | None
    to: str | None
    dtype: str | None
    quality: int | None
    compression: int | None
    in_place: bool
    overwrite: bool
    recursive: bool
    skip_existing: bool
    dry_run: bool
    jobs: int | None
    memory: str | None
    max_pixels: float | None
    scheduler: str | None
    json: bool
    quiet: bool
    keep_dates: bool
    videos: bool
    axes: str | None = None
    arrays: list[str] | None = None
    dark: str | None = None
    noise_map: Path | None = None
    sequence: bool = False
    merge: bool = False
    reference: str | None = None
    report: Path | None = None
    save_config: Path | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick these out of a command's arguments, which Typer needs spelt out one by one."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def __post_init__(self) -> None:
        piped = self.output == STANDARD_STREAM
        clashes = (
            (self.in_place and self.output is not None, "--in-place and -o; keep one"),
            (self.in_place and self.to, "--in-place and --to; write the new format with -o"),
            (
                self.in_place and self.skip_existing,
                "--in-place and --skip-existing, as every input exists; resume needs -o",
            ),
            (
                self.in_place and self.sequence,
                "--in-place and --sequence, as each file needs its neighbours unfiltered; use -o",
            ),
            (piped and self.json, "-o - and --json, as both use standard output; keep one"),
            (piped and self.scheduler, "-o - and --scheduler; give a file on shared storage"),
            (self.memory and self.scheduler, "--memory and --scheduler; limit the Dask workers"),
        )
        for flag in ("in_place", "sequence", "scheduler", "noise_map", "save_config"):
            if self.merge and getattr(self, flag):
                raise UsageError(f"cannot combine --merge and --{flag.replace('_', '-')}; keep one")
        if self.reference is not None and not self.merge:
            raise UsageError("--reference picks one of the shots to merge; add --merge")
        for clash, what in clashes:
            if clash:
                raise UsageError(f"cannot combine {what}")
        if piped and sys.stdout.isatty() and not self.dry_run:
            raise UsageError("-o - would print an image on the terminal; redirect or pipe it")
        if self.max_pixels is not None and not 1 <= self.max_pixels < 1e18:
            raise UsageError(f"--max-pixels cannot be {self.max_pixels:g}; give a count, like 4e9")


class Batch:
    """Making one checks the call and plans it; nothing is written before `run`."""

    def __init__(self, options: Options, treatment: Treatment, default_output: str) -> None:
        self.options = options
        self.budget = default_budget() if options.memory is None else parse_size(options.memory)
        self.settings = Settings(
            treatment,
            options.dtype and str(options.dtype),
            Encoding(options.quality, options.compression),
            int(options.max_pixels or MAX_PIXELS),
            options.axes,
            keeps_dates=options.keep_dates,
            arrays=tuple(options.arrays or ()),
            overwrites=options.overwrite,
        )
        self.output = default_output if options.output is None else options.output
        suffix = None if options.to is None else suffix_for(options.to)
        skip = None if options.in_place else Path(self.output)
        self.found: Found = find_sources(options.inputs, options.recursive, skip, options.videos)
        darks = [] if options.dark is None else _darks_in(options.dark)
        aids = darks + ([Source(options.noise_map, "")] if options.noise_map else [])
        # A folder of pictures often holds these too.
        aid_paths = {real_path(each.path) for each in aids}
        sources = [
            each
            for each in self.found.sources
            if not (aids and each.scanned and real_path(each.path) in aid_paths)
        ]
        if options.in_place:
            self.plan = plan_in_place(sources)
        elif options.merge:
            self.plan = plan_merge(sources, options.reference, self.output, suffix)
        else:
            self.plan = make_plan(sources, self.output, suffix)
        extras = {"--report": options.report, "--save-config": options.save_config}
        self.plan = checked(self.plan, extras, options.skip_existing, aids)
        if darks and isinstance(treatment, Denoising):
            dark = Dark.of(dark_frames(darks, self.settings.max_pixels))
            treatment = Denoising(replace(treatment.pipeline, dark=dark))
            self.settings = replace(self.settings, treatment=treatment)
            if not options.quiet:
                console.say(f"{options.dark}: {dark.summary}")
        if options.sequence:
            from denoise_cli.batch.sequence import in_sequences

            self.plan = in_sequences(self.plan, self.settings, options.jobs)
        if len(self.plan) > 1:
            self.plan = [replace(job, unchanged=Unchanged.WAIT) for job in self.plan]
        self.counts: Counter[Status] = Counter()
        self.watchers: list[Callable[[Job, Result], None]] = []
        """Each is shown every result."""

    def run(self, label: str) -> int:
        """Do the work, and return the exit status."""
        options, started = self.options, time.perf_counter()
        with ExitStack() as stack:
            client = None
            if options.scheduler is not None and not options.dry_run:
                from denoise_cli.batch.cluster import connect

                client = stack.enter_context(connect(options.scheduler))
                if not client.nthreads():
                    console.warn("the cluster has no workers yet; waiting for `dask worker`")
            for name, problem in self.found.problems:
                self._tell(name, None, Result(Status.FAILED, error=problem))
            hidden = options.quiet or options.dry_run
            advance = stack.enter_context(progress_bar(label, len(self.plan), hidden))

            shares: dict[Job, float] = {}

            def stepped(job: Job, share: float) -> None:
                shares[job] = shares.get(job, 0) + share
                advance(share)

            slices = WaitingSlices(self.settings)

            def finished(job: Job, result: Result) -> None:
                if not slices.holds_back(job, result):
                    self._report(job, result)
                advance(1 - shares.pop(job, 0))

            wanted: Iterable[Job] = (job for job in self.plan if self._is_wanted(job, finished))
            if options.sequence:
                from denoise_cli.batch.sequence import with_cubes_treated

                wanted = with_cubes_treated(wanted, self.settings, options.jobs)
            try:
                if client is None:
                    run_locally(wanted, self.settings, finished, options.jobs, self.budget, stepped)
                else:
                    from denoise_cli.batch.cluster import run_on_cluster

                    run_on_cluster(wanted, self.settings, finished, options.jobs, client, stepped)
                for job, result in slices.written():
                    self._report(job, result)
            except KeyboardInterrupt:
                resume = "" if options.in_place else "; --skip-existing finishes the job"
                console.say(f"interrupted: {self._tally()}{resume}")
                raise
        if not options.dry_run:
            remove_leftovers(self.plan)
        if not options.quiet:
            console.say(self._summary(time.perf_counter() - started))
        return 1 if self.counts[Status.FAILED] else 0

    def _is_wanted(self, job: Job, finished: Callable[[Job, Result], None]) -> bool:
        """False for a job that is skipped or only rehearsed, which is reported here."""
        if self.options.skip_existing and job.output and _exists(job.output):
            finished(job, Result(Status.SKIPPED))
        elif self.options.dry_run:
            finished(job, process(job, self.settings, workers=None))
        else:
            return True
        return False

    def _report(self, job: Job, result: Result) -> None:
        self._tell(str(job.source.path), str(job.output or STANDARD_STREAM), result)
        for watch in self.watchers:
            watch(job, result)

    def _tell(self, input: str, output: str | None, result: Result) -> None:
        self.counts[result.status] += 1
        for note in () if self.options.quiet else result.notes:
            console.say(f"{input}: {note}")
        for warning in result.warnings:
            console.warn(f"{input}: {warning}")
        if result.error:
            console.fail(result.error)
        if self.options.json:
            print(json.dumps(result.row(input, output)), flush=True)
        elif result.status is Status.PLANNED:
            print(one_line(f"{input} -> {output}"))

    def _tally(self) -> str:
        counted = [f"{self.counts[each]} {each}" for each in Status if self.counts[each]]
        return ", ".join(counted) or "0 done"

    def _summary(self, seconds: float) -> str:
        if self.options.dry_run:
            return f"{self._tally()}; nothing was written{self._passed_over()}"
        elsewhere = not self.options.in_place and self.output != STANDARD_STREAM
        where = f" -> {self.output}" if elsewhere and self.counts[Status.DONE] else ""
        return f"{self._tally()} in {seconds:.1f} s{where}{self._passed_over()}"

    def _passed_over(self) -> str:
        copied = {each.source for job in self.plan for each in job.sidecars if job.source.scanned}
        counts = (self.found.passed_over - Counter(map(suffix_of, copied))).most_common()
        listed = [f"{count} {suffix}" for suffix, count in counts[:_MOST_SUFFIXES]]
        if others := sum(count for _, count in counts[_MOST_SUFFIXES:]):
            listed.append(f"{others} others")
        hint = " (--videos takes the videos)" if self.found.videos else ""
        return f"; passed over {', '.join(listed)}{hint}" if listed else ""


def _darks_in(name: str) -> list[Source]:
    if name in ("", STANDARD_STREAM):
        raise UsageError("--dark needs a name; give a file or a folder")
    found = find_sources([name], recursive=False)
    for _, problem in found.problems:
        raise UsageError(f"--dark {problem}")
    return found.sources


def _exists(output: Path) -> bool:
    return os.path.isfile(output) or is_image_folder(output)  # noqa: PTH113
