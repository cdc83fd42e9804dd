"""Notes: the automatic decisions and caveats that travel with every result."""

from collections.abc import Iterable
from dataclasses import dataclass

from krimi_engine.core.messages import Message


@dataclass(frozen=True, repr=False)
class Note:
    """An automatic decision or a caveat. `code` is a stable kebab-case name for programs and tests."""

    code: str
    message: Message
    warning: bool = False

    def __str__(self) -> str:
        return str(self.message)

    def __repr__(self) -> str:
        return f"<{'Warning' if self.warning else 'Note'} {self.code}: {self}>"


def note_records(notes: Iterable[Note]) -> list[dict[str, object]]:
    """Notes as they stand in a run's JSON record."""
    return [{"code": note.code, "warning": note.warning, "text": str(note)} for note in notes]


def note_lines(notes: Iterable[Note]) -> list[str]:
    """Notes as they stand in a terminal or a text file."""
    return [f"{'Warning' if note.warning else 'Note'}: {note}" for note in notes]
