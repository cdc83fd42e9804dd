"""How long work tells its caller how far it has come."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]


def silent(share: float) -> None:
    """The progress callback of a caller that does not watch."""


def stage(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a part of the work that runs from `start` to `end` of the whole."""
    return lambda share: progress(start + share * (end - start))
