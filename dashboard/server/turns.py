"""Pages are drawn one after the other.

Threads that run Python side by side hand the interpreter to and fro, which can take as long as their work.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Condition, get_ident
from time import monotonic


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
