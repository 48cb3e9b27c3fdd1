"""The one thread pool that serves both files and tiles."""

import copy
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, Self, TypeVar

from denoise_cli.common.cgroups import core_limit

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    """The number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (cores, core_limit())), default=1)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS's own threads would only compete with the pool's, and could change the rounding."""
    with _thread_controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Workers:
    """At most `jobs` busy threads. A task started by `submit` may itself call `map`."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs or available_cores()
        self._own_thread = threading.local()
        self._pool = ThreadPoolExecutor(self.jobs, "denoise", setattr, (self._own_thread, "is", 1))
        self._unfinished: set[Future[Any]] = set()
        self._cancelled = threading.Event()
        self._report: Callable[[float], object] = lambda share: None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            self.cancel()
        self._pool.shutdown(cancel_futures=error_type is not None)

    def cancel(self) -> None:
        """Make every running `map` raise `CancelledError` before its next item."""
        self._cancelled.set()

    def reporting(self, report: Callable[[float], object]) -> Self:
        """The same threads, which tell `report` each share of the work that `map` gets done."""
        other = copy.copy(self)
        other._report = report
        return other

    def sharing(self, share: float) -> Self:
        """The same threads, for a part that counts for this share of the work."""
        return self.reporting(lambda done: self._report(done * share))

    @contextmanager
    def completing(self) -> Iterator[Self]:
        """For work whose reports may fall short or run over: in the end they add up to 1."""
        left, lock = 1.0, threading.Lock()

        def report(share: float) -> None:
            nonlocal left
            with lock:
                share = min(share, left)
                left -= share
            if share:
                self._report(share)

        yield self.reporting(report)
        report(1.0)

    def submit(self, task: Callable[[], Result]) -> Future[Result]:
        self._unfinished.add(future := self._pool.submit(task))
        future.add_done_callback(self._unfinished.discard)
        return future

    @property
    def threads_for_one(self) -> int:
        """How many threads of its own a library may use now: all, if the caller works alone."""
        return self.jobs if len(self._unfinished) <= hasattr(self._own_thread, "is") else 1

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], *, reports: bool = False
    ) -> list[Result]:
        """Apply `function` to each item, and return the results in order.

        If it `reports`, the items are all of the work, in equal shares.

        The caller works too and waits only for helpers that have started, so a pool that is
        full of files cannot deadlock on their tiles.
        """
        results: dict[int, Result] = {}
        waiting = iter(range(len(items)))
        failed = threading.Event()

        def work() -> None:
            try:
                for index in waiting:
                    if self._cancelled.is_set():
                        raise CancelledError
                    if failed.is_set():
                        return
                    results[index] = function(items[index])
                    if reports:
                        self._report(1 / len(items))
            except BaseException:
                failed.set()
                raise

        helpers = [self.submit(work) for _ in range(min(self.jobs, len(items)) - 1)]
        try:
            work()
        finally:
            started = [helper for helper in helpers if not helper.cancel()]
        for helper in started:
            helper.result()
        ordered = [results.pop(index) for index in range(len(items))]
        # A cancelled helper stays queued behind whole files, and must not keep their arrays alive.
        function, items = None, ()  # type: ignore[assignment]
        return ordered
