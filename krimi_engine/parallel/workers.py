"""Where independent pieces of work run. The pieces never depend on it, so neither do the results."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from threading import Event, Lock
from typing import Any, Protocol, TypeVar

from krimi_engine.core.progress import Progress, silent
from krimi_engine.parallel.process_pool import Scheduler, start_workers

Shared = TypeVar("Shared")
Piece = TypeVar("Piece")
Value = TypeVar("Value")
Work = TypeVar("Work", bound=Callable[..., object])


class Workers(Protocol):
    def map(
        self, work: Callable[[Shared, Piece], Value], shared: Shared, pieces: Sequence[Piece]
    ) -> Iterator[Value]:
        """`work(shared, piece)` for each piece, in order. `work` is a module-level function."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def stop_if_abandoned() -> None:
    """Ends a piece whose caller has left, as after Ctrl-C. No thread can be stopped from outside."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


_interpreter_bound: set[Callable[..., object]] = set()


def interpreter_bound(work: Work) -> Work:
    """Marks work of many small steps, which is slower on two threads than on one and needs processes."""
    _interpreter_bound.add(work)
    return work


@dataclass(frozen=True)
class Cores:
    """Local cores. Threads suffice where the time goes into NumPy calls that release the interpreter."""

    count: int = 1

    def map(
        self, work: Callable[[Shared, Piece], Value], shared: Shared, pieces: Sequence[Piece]
    ) -> Iterator[Value]:
        if self.count == 1 or len(pieces) < 2:
            for piece in pieces:
                stop_if_abandoned()
                yield work(shared, piece)
            return
        scheduler = None
        if work in _interpreter_bound:
            start_workers(min(self.count, len(pieces)) - 1, work.__module__)
            scheduler = Scheduler(work, shared)
        run = scheduler.run if scheduler else partial(work, shared)
        abandoned = Event()
        pool = ThreadPoolExecutor(self.count, initializer=_abandoned.set, initargs=(abandoned,))
        # Only a few pieces run ahead of the caller, which bounds the memory that results take.
        running: deque[Future[Value]] = deque()
        try:
            for piece in pieces:
                running.append(pool.submit(run, piece))
                if len(running) > 2 * self.count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            abandoned.set()
            if scheduler:
                scheduler.close()
            pool.shutdown(wait=False, cancel_futures=True)


ONE_CORE = Cores(1)


@dataclass(eq=False)
class Watched:
    """Workers that report progress without knowing how many rounds follow: each takes half of the rest."""

    workers: Workers
    progress: Progress = silent
    done: float = 0.0

    def map(
        self, work: Callable[[Shared, Piece], Value], shared: Shared, pieces: Sequence[Piece]
    ) -> Iterator[Value]:
        start = self.done
        for count, value in enumerate(self.workers.map(work, shared, pieces), 1):
            self.done = start + (1 - start) / 2 * count / len(pieces)
            self.progress(self.done)
            yield value


def local_cores(workers: Workers) -> Cores:
    """For work after the run, when a cluster is closed and nobody watches. It keeps the user's limit."""
    while isinstance(workers, Watched):
        workers = workers.workers
    return workers if isinstance(workers, Cores) else Cores(available_cores())


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - SciPy brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_limit_lock = Lock()
_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Small matrices lose time to BLAS threads, and their number would change the last digits of a result.

    The limit is process-wide, so the first caller's record of it is restored when the last caller leaves.
    """
    with _limit_lock:
        _limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limit_lock:
            _limits.pop().restore_original_limits()
