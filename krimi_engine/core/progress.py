"""How long work tells its caller how far it has come."""

import logging
from collections.abc import Callable
from threading import Event
from typing import TypeAlias

from krimi_engine.core.messages import Message

# Called with the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]


def silent(share: float) -> None:
    """The progress callback of a caller that does not watch."""


def stage(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a part of the work that runs from `start` to `end` of the whole."""
    return lambda share: progress(start + share * (end - start))


# Set while the joint model's sampler is being compiled, so that a waiting reader can be told.
compiling = Event()
COMPILING = Message("Preparing Joint KriMI for this computer. That takes up to a minute, and only once.")


def announce_compilation() -> None:
    compiling.set()
    logging.getLogger("krimi").warning("%s", COMPILING)
