"""Where independent pieces of work run: threads, or worker processes. No result depends on it.

multiprocessing would run the caller's main script again in each process, and make the first piece wait for
the imports. Here the caller's process works too, and a worker one joins in when it is ready.
"""

import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from threading import Condition, Event, Lock, Thread
from typing import Any, Protocol, TypeVar

from krimi_engine.core.progress import Progress, silent

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; from krimi_engine.parallel.worker_process import serve; serve()"
)


class _Worker:
    """It ends when its input closes, so it cannot outlive this process."""

    def __init__(self) -> None:
        pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def ask(self, *messages: object) -> Any:
        assert self.process.stdin
        assert self.process.stdout
        for message in messages:
            pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def end(self) -> None:
        self.process.kill()
        with suppress(OSError, ValueError):
            self.process.communicate()


@dataclass(eq=False)
class _Pool:
    """`size` counts the processes that are starting, idle or at work."""

    size: int = 0
    idle: list[_Worker] = field(default_factory=list)
    changed: Condition = field(default_factory=Condition)

    def take_back(self, worker: _Worker, healthy: bool) -> None:
        if not healthy:
            worker.end()
        with self.changed:
            if healthy:
                self.idle.append(worker)
            else:
                self.size -= 1
            self.changed.notify_all()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    # A forked copy must not talk to its parent's processes.
    os.register_at_fork(after_in_child=lambda: vars(_pool).update(vars(_Pool())))


def start_workers(count: int, module: str) -> None:
    """Have this many worker processes, without waiting for them. New ones import `module` first."""
    # Inside another program, such as a GIS, `sys.executable` would start that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    with _pool.changed:
        missing = max(count - _pool.size, 0)
        _pool.size += missing
    for _ in range(missing):
        Thread(target=_start_worker, args=(module,), daemon=True).start()


def _start_worker(module: str) -> None:
    # A process that cannot start keeps its place in the count, so that it is not tried again and again.
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        worker = _Worker()
        worker.ask(module)
        _pool.take_back(worker, healthy=True)


class Scheduler:
    """Runs pieces of one work on idle worker processes, and one at a time in this process."""

    def __init__(self, work: Callable[[Any, Any], Any], shared: object) -> None:
        self._work, self._shared = work, shared
        self._free_here, self._closed = True, False
        self._borrowed: set[_Worker] = set()
        self._packed: bytes | None = None
        # Another visitor's work may be filling the caches of `shared` just now.
        with suppress(RuntimeError):
            self._packed = pickle.dumps((work, shared), pickle.HIGHEST_PROTOCOL)

    def run(self, piece: object) -> Any:
        """A piece that fails elsewhere runs again here, where its error is the caller's to see."""
        worker = self._wait_for_worker(elsewhere=self._packed is not None)
        if worker is not None:
            done, value = self._run_on(worker, piece)
            if done:
                return value
            self._wait_for_worker(elsewhere=False)
        try:
            return self._work(self._shared, piece)
        finally:
            with _pool.changed:
                self._free_here = True
                _pool.changed.notify_all()

    def _run_on(self, worker: _Worker, piece: object) -> tuple[bool, Any]:
        """Whether the worker process has done the piece, and its value."""
        answer = None
        try:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                answer = worker.ask((self._packed, piece))
        finally:
            with _pool.changed:
                self._borrowed.remove(worker)
                healthy = answer is not None and not self._closed
            _pool.take_back(worker, healthy)
        return answer or (False, None)

    def _wait_for_worker(self, elsewhere: bool) -> _Worker | None:
        with _pool.changed:
            _pool.changed.wait_for(lambda: self._closed or self._free_here or (elsewhere and _pool.idle))
            if self._closed:
                raise CancelledError
            if elsewhere and _pool.idle:
                self._borrowed.add(worker := _pool.idle.pop())
                return worker
            self._free_here = False
            return None

    def close(self) -> None:
        """Stops the pieces that still run elsewhere, and those that wait."""
        with _pool.changed:
            self._closed = True
            for worker in self._borrowed:
                worker.process.kill()
            _pool.changed.notify_all()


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
