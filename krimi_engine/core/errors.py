"""The one error that users are meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note, Notes
from krimi_engine.core.spelling import Setting


@dataclass(frozen=True)
class Question:
    """What a page asks with a dropdown. Each answer has its label, and the setting that gives it."""

    text: Message
    answers: tuple[tuple[Message, Setting], ...]


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    `notes` are those that had been gathered when it was raised.
    """

    def __init__(
        self, message: Message, notes: Iterable[Note] = (), question: Question | None = None
    ) -> None:
        super().__init__(message)
        self.message = message
        self.notes = tuple(notes)
        self.question = question


@contextmanager
def gathering_notes(earlier: Iterable[Note] = ()) -> Iterator[Notes]:
    """A collector whose notes an `InputError` takes along if it ends the block."""
    notes = Notes(earlier)
    try:
        yield notes
    except InputError as error:
        gathered = tuple(notes)
        error.notes = (*gathered, *(note for note in error.notes if note not in gathered))
        raise
