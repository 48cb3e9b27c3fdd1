"""Run a plan on this machine's threads, within a memory budget."""

from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from functools import partial
from itertools import takewhile

from denoise_cli.batch.interruption import deferred_interruption
from denoise_cli.batch.job import Job
from denoise_cli.batch.memory import memory_needed
from denoise_cli.batch.process import process
from denoise_cli.batch.result import Result
from denoise_cli.batch.settings import Settings
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError

_MOST_OPEN_FILES = 192


def run_locally(
    plan: Iterable[Job],
    settings: Settings,
    finished: Callable[[Job, Result], None],
    jobs: int | None,
    budget: int,
    stepped: Callable[[Job, float], None] | None = None,
) -> None:
    """Call `finished` as each file ends. One that needs more than `budget` bytes runs alone.

    Files wait here rather than in the pool, whose idle threads then help with tiles. `stepped` is
    called with each share of a file that gets done.
    """
    running: dict[Future[Result], tuple[Job, int]] = {}

    def collect() -> None:
        done, _ = wait(running, return_when=FIRST_COMPLETED)
        for future in [each for each in running if each in done]:
            job = running.pop(future)[0]
            with suppress(CancelledError):  # It was stopped before it wrote anything.
                finished(job, future.result())

    with Workers(jobs) as workers, deferred_interruption(workers.cancel) as stopped:
        most = min(2 * workers.jobs, _MOST_OPEN_FILES)
        for job in takewhile(lambda _: not stopped.is_set(), plan):
            try:
                file = settings.open(job.source)
            except ImageError as error:
                finished(job, Result.failure(job, error))
                continue
            needed = memory_needed(file, settings, workers.jobs, bool(job.neighbours))
            while running and (
                len(running) >= most or needed + sum(size for _, size in running.values()) > budget
            ):
                collect()
            own = workers.reporting(partial(stepped, job)) if stepped else workers
            future = workers.submit(partial(process, job, settings, own, file))
            running[future] = job, needed
        while running:
            collect()
