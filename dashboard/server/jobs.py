"""Who works when: pages are drawn in turn, and long work runs beside them, so that no click waits for it.

Threads that run Python side by side hand the interpreter to and fro, which can take as long as their work.
"""

import gc
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from threading import Condition, Event, Lock, get_ident
from time import monotonic
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

from krimi_engine.core.errors import InputError
from krimi_engine.core.memory import return_free_memory
from krimi_engine.core.progress import Progress
from krimi_engine.parallel.workers import available_cores

from .cache import cached, shared


class Turns:
    """A lock that passes on after `longest_seconds`, so that one slow page holds up no other."""

    def __init__(self, longest_seconds: float) -> None:
        self._longest_seconds = longest_seconds
        self._changed = Condition()
        self._holder: int | None = None
        self._ends = 0.0

    @contextmanager
    def taken(self) -> Iterator[None]:
        self._take()
        try:
            yield
        finally:
            self._pass_on()

    @contextmanager
    def lent(self) -> Iterator[None]:
        """While the caller waits for something else."""
        held = self._pass_on()
        yield
        if held:
            self._take()

    def _take(self) -> None:
        with self._changed:
            while self._holder is not None and (left := self._ends - monotonic()) > 0:
                self._changed.wait(left)
            self._holder, self._ends = get_ident(), monotonic() + self._longest_seconds

    def _pass_on(self) -> bool:
        with self._changed:
            if held := self._holder == get_ident():
                self._holder = None
                self._changed.notify()
            return held


drawing = Turns(longest_seconds=0.5)


Value = TypeVar("Value")

# Work that no page has watched for this long belongs to settings that were changed since.
ABANDONED_AFTER_SECONDS = 5.0
_ABSENT = object()
_AT_ONCE = min(max(available_cores(), 3), 6)
_pool = ThreadPoolExecutor(_AT_ONCE, thread_name_prefix="krimi-job")
_running: dict[Hashable, "Job[Any]"] = {}
# As long as a page holds a job, its value is found, even if the cache has had to drop it.
_finished: WeakValueDictionary[Hashable, "Job[Any]"] = WeakValueDictionary()
_lock = Lock()
_last_request = [0.0]
_untidy = Event()


@dataclass(eq=False)
class Job(Generic[Value]):
    future: "Future[Value]" = field(default_factory=Future)
    share: float = 0.0
    asked_at: float = field(default_factory=time.monotonic)
    watchers: int = 0

    def report(self, share: float) -> None:
        if not self.watchers and time.monotonic() - self.asked_at > ABANDONED_AFTER_SECONDS:
            raise CancelledError
        self.share = share


def start(key: Hashable, work: Callable[[Progress], Value]) -> Job[Value]:
    """The job for this key: finished if the value is cached, else the running one, else a new one."""
    job: Job[Value] = Job()
    _last_request[0] = job.asked_at
    with _lock:
        if (value := shared.peek(key, _ABSENT)) is not _ABSENT:
            job.future.set_result(value)
            _finished[key] = job
        elif (held := _finished.get(key)) is not None:
            job = held
        elif key in _running:
            job = _running[key]
            job.asked_at = time.monotonic()
        else:
            _running[key] = job
            _pool.submit(copy_context().run, _run, key, work, job)
            if crowded():
                _untidy.set()
    return job


def _run(key: Hashable, work: Callable[[Progress], Value], job: Job[Value]) -> None:
    try:
        job.report(0.0)
        value = cached(key, lambda: work(job.report))
    except BaseException as error:
        with _lock:
            del _running[key]
        job.future.set_exception(error)
    else:
        with _lock:
            del _running[key]
            _finished[key] = job
        job.future.set_result(value)


@contextmanager
def watching(jobs: list[Job[Any]]) -> Iterator[None]:
    """Keep these jobs going, however long the block takes."""
    with _lock:
        for job in jobs:
            job.watchers += 1
    try:
        yield
    finally:
        with _lock:
            for job in jobs:
                job.asked_at = time.monotonic()
                job.watchers -= 1


def wait_for_any(jobs: list[Job[Any]], seconds: float | None) -> bool:
    """Whether one of the jobs has ended within the time."""
    # A page that need not wait keeps its turn, or it would queue again for each ready column.
    with watching(jobs), nullcontext() if any(job.future.done() for job in jobs) else drawing.lent():
        return bool(wait([job.future for job in jobs], seconds, FIRST_COMPLETED).done)


def crowded() -> bool:
    """Whether work is waiting for its turn."""
    return len(_running) > _AT_ONCE


# A key, and the work that gives its value.
Piece = tuple[Hashable, Callable[[Progress], object]]
_likely: list[tuple[Iterator[Piece], Context]] = []
_IDLE_SECONDS = 1.0


def expect(work: Iterable[Piece]) -> None:
    """What the latest visitor may ask for next, the most likely first. It is read once the server is idle."""
    with _lock:
        _likely[:] = [(iter(work), copy_context())]


def prepare_next() -> bool:
    """Do one piece of expected work if the server is idle. It gives way to any real request."""
    with _lock:
        if _running or not _likely or time.monotonic() - _last_request[0] < _IDLE_SECONDS:
            return False
        pieces, context = _likely[0]

    def give_way(_: float) -> None:
        if _running and key not in _running:
            raise CancelledError

    # A real request for it would show the error.
    with suppress(CancelledError, InputError):
        if (piece := context.run(next, pieces, None)) is None:
            return False
        key, work = piece
        context.run(cached, key, lambda: work(give_way))
    return True


def ask_for_tidying() -> None:
    _untidy.set()


def tidy_up() -> None:
    """Once the server is idle, return what a crowd or a forgotten survey has left: often hundreds of MB."""
    if _untidy.is_set() and not _running and time.monotonic() - _last_request[0] > _IDLE_SECONDS:
        _untidy.clear()
        gc.collect()
        return_free_memory()
