"""Spreads work over threads, with results in a fixed order."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# On fewer rows an item, threads spend longer passing Python's lock than computing.
_ROWS_WORTH_A_THREAD = 5_000


class Cluster(Protocol):
    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
        """On other machines, in order."""


class Workers:
    """A parallel map that may be nested: the caller works too, and idle threads join it."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int, cluster: Cluster | None) -> None:
        self._pool = pool
        self._threads = threads
        self.cluster = cluster
        self.stopped = False

    def __reduce__(self) -> tuple[Callable[[], "Workers"], tuple[()]]:
        return one_thread, ()

    def map(
        self, function: Callable[[Item], Answer], items: Sequence[Item], *, rows: int
    ) -> list[Answer]:
        """Apply `function` to items that hold `rows` rows of data between them."""
        job = _Job(function, items, self)
        worthwhile = rows >= _ROWS_WORTH_A_THREAD * len(items)
        helpers = min(self._threads, len(items)) - 1 if worthwhile else 0
        helping = [self._pool.submit(job.work) for _ in range(helpers)]
        job.work()
        for helper in helping:
            if not helper.cancel():
                helper.result()
        return job.answers()


class _Job(Generic[Item, Answer]):
    def __init__(
        self, function: Callable[[Item], Answer], items: Sequence[Item], workers: Workers
    ) -> None:
        self._function = function
        self._queue = iter(list(enumerate(items)))
        self._workers = workers
        self._answers: dict[int, Answer] = {}
        self._errors: dict[int, Exception] = {}

    def work(self) -> None:
        with np.errstate(all="ignore"):
            for position, item in self._queue:
                if self._workers.stopped:
                    raise KeyboardInterrupt
                try:
                    self._answers[position] = self._function(item)
                except Exception as error:
                    self._errors[position] = error
                if self._errors:
                    return

    def answers(self) -> list[Answer]:
        # Items start in order, so the earliest failure is the same for any number of threads.
        if self._errors:
            raise self._errors[min(self._errors)]
        return [self._answers[position] for position in range(len(self._answers))]


def one_thread() -> Workers:
    return Workers(ThreadPoolExecutor(1), 1, None)


@contextmanager
def working(threads: int | None, cluster: Cluster | None = None) -> Iterator[Workers]:
    """Workers for one fit. Overflow is silent here: results are checked for being finite."""
    threads = threads or cores()
    pool = ThreadPoolExecutor(max(threads - 1, 1))
    with _BLAS.single_threaded(), np.errstate(all="ignore"), pool:
        workers = Workers(pool, threads, cluster)
        try:
            yield workers
        finally:
            workers.stopped = True


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _BlasThreads:
    """Holds BLAS to one thread, whose sums have one order, for as long as any fit is running."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._fits = 0
        self._limit: Any = None

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if self._fits == 0:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._fits += 1
        try:
            yield
        finally:
            with self._lock:
                self._fits -= 1
                if self._fits == 0:
                    self._limit.restore_original_limits()


_controller = cache(ThreadpoolController)
_BLAS = _BlasThreads()
