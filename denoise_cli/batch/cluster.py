"""Run a plan on a Dask cluster whose workers see the same files."""

import logging
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from denoise_cli.batch.interruption import deferred_interruption
from denoise_cli.batch.job import Job
from denoise_cli.batch.process import process
from denoise_cli.batch.result import Result, Status
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.sources import Source
from denoise_cli.batch.treatment import Part
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import Treated
from denoise_cli.errors import DenoiseError, ImageError, UsageError
from denoise_cli.planning.stacks import has_cube

_CONNECT_SECONDS = 10
_MOST_SUBMITTED = 2048
_PLANES_IN_A_PART = 8
_LONG_STACK = 2 * _PLANES_IN_A_PART


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, to be closed by the caller."""
    try:
        import distributed
    except ImportError:
        raise UsageError("--scheduler needs Dask; pip install 'denoise-cli[cluster]'") from None
    # Its failures are reported here, one line for each file.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    dask: Any = distributed
    try:
        return dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UsageError(
            f"--scheduler {address}: cannot connect ({error}); "
            "start `dask scheduler` and give the address that it prints"
        ) from None


def run_on_cluster(
    plan: Iterable[Job],
    settings: Settings,
    finished: Callable[[Job, Result], None],
    jobs: int | None,
    client: Any,
    stepped: Callable[[Job, float], None] = lambda *_: None,
) -> None:
    """Call `finished` as each file ends. Dask gives a dead worker's files to another.

    A worker hands a long stack back. Its planes are then shared out, and it is written from here.
    """
    import distributed

    dask: Any = distributed
    waiting = iter(plan)
    submitted: dict[str, Job] = {}
    completed = dask.as_completed(loop=client.loop)

    halt = f"denoise-{uuid.uuid4()}"

    def stop() -> None:
        """A file that a worker is replacing must still be reported. Any other can be left."""
        if not (any(job.replaces for job in submitted.values()) and client.nthreads()):
            raise KeyboardInterrupt
        dask.Event(halt, client).set()

    def submit() -> None:
        while not stopped.is_set() and (
            room := list(islice(waiting, _MOST_SUBMITTED - len(submitted)))
        ):
            for job in room:
                try:
                    future = client.submit(
                        _process, _absolute(job), settings, jobs or 1, halt, pure=False
                    )
                except Exception as error:  # Dask has no one type for a lost scheduler.
                    finished(job, _lost(job, error))
                else:
                    submitted[future.key] = job
                    completed.add(future)

    def result_of(future: Any, job: Job) -> Result:
        result: Result | None = future.result()
        if result is None and not stopped.is_set():
            share = partial(_shared_out, job, settings, jobs or 1, client, stepped)
            with Workers(1) as workers:
                result = process(job, settings, workers, elsewhere=share)
        return _as_typed(result or Result(Status.PLANNED), job)

    with deferred_interruption(stop) as stopped:
        submit()
        for future in completed:
            job = submitted[future.key]
            try:
                result = result_of(future, job)
            except Exception as error:
                result = _lost(job, error)
            future.release()
            if result.status is not Status.PLANNED:
                finished(job, result)
            del submitted[future.key]
            submit()


def _process(job: Job, settings: Settings, jobs: int, halt: str) -> Result | None:
    import distributed

    dask: Any = distributed
    if job.replaces and dask.Event(halt).is_set():
        return Result(Status.PLANNED)
    try:
        file = settings.open(job.source)
    except ImageError as error:
        return Result.failure(job, error)
    with file, Workers(jobs) as workers:
        is_long = len(file.headers) >= _LONG_STACK and not settings.treatment.is_copy
        is_long &= not file.stack.is_video  # Its frames cannot be sent to another process.
        if is_long:
            # A cube filter needs hundreds of planes at once, so its file stays with one worker.
            with suppress(DenoiseError):  # The next reading reports it.
                is_long = not has_cube(settings.treatment.plans(file, workers))
        return None if is_long else process(job, settings, workers, file)


def _shared_out(
    job: Job,
    settings: Settings,
    jobs: int,
    client: Any,
    stepped: Callable[[Job, float], None],
    whole: Part,
) -> Iterator[Treated]:
    """The treated planes in order, with only as many parts under way as keep the workers busy."""
    indices = whole.indices
    starts = iter(range(0, len(indices), _PLANES_IN_A_PART))
    running, most = deque[Any](), 2 * max(sum(client.nthreads().values()), 1)
    while True:
        for start in islice(starts, most - len(running)):
            part = whole._replace(indices=indices[start : start + _PLANES_IN_A_PART])
            task = partial(_treat_part, _absolute(job), settings, jobs, part)
            running.append(client.submit(task, pure=False))
        if not running:
            return
        for treated in running.popleft().result():
            yield treated
            stepped(job, 1 / len(indices))


def _treat_part(job: Job, settings: Settings, jobs: int, part: Part) -> list[Treated]:
    with settings.open(job.source) as file, Workers(jobs) as workers:
        return list(settings.treatment.treat(file, part, settings.dtype, workers))


def _absolute(job: Job) -> Job:
    def moved(source: Source) -> Source:
        return replace(source, path=source.path.absolute())

    near = job.neighbours and replace(
        job.neighbours, sources=tuple(map(moved, job.neighbours.sources))
    )
    output = job.output and job.output.absolute()
    sidecars = tuple(
        each._replace(source=each.source.absolute(), copy=each.copy.absolute())
        for each in job.sidecars
    )
    return replace(job, source=moved(job.source), output=output, neighbours=near, sidecars=sidecars)


def _as_typed(result: Result, job: Job) -> Result:
    """Name the files in an error as a local run would."""
    for path in (job.source.path, job.output):
        if path and result.error and result.error.startswith(f"{path.absolute()}:"):
            result.error = str(path) + result.error.removeprefix(str(path.absolute()))
    return result


def _lost(job: Job, error: Exception) -> Result:
    return Result(
        Status.FAILED,
        error=f"{job.source.path}: the cluster did not finish it ({type(error).__name__}); "
        "check the scheduler, and the workers' memory and version, then use --skip-existing",
    )
