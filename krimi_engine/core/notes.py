"""Notes: the automatic decisions and caveats that travel with every result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from krimi_engine.core.messages import Message


@dataclass(frozen=True, repr=False)
class Note:
    """An automatic decision or a caveat. `code` is a stable kebab-case name for programs and tests."""

    code: str
    message: Message
    warning: bool = False

    def __post_init__(self) -> None:
        # A comparison of arrays gives NumPy's bool, which JSON does not take.
        object.__setattr__(self, "warning", bool(self.warning))

    def __str__(self) -> str:
        return str(self.message)

    def __repr__(self) -> str:
        return f"<{'Warning' if self.warning else 'Note'} {self.code}: {self}>"


class Notes:
    """Gathers notes in the order in which they arise. A finished result keeps them as a tuple."""

    def __init__(self, earlier: Iterable[Note] = ()) -> None:
        self._notes = list(earlier)

    def add(self, code: str, message: Message, *, warning: bool = False) -> None:
        self._notes.append(Note(code, message, warning))

    def append(self, note: Note) -> None:
        self._notes.append(note)

    def extend(self, notes: Iterable[Note]) -> None:
        self._notes.extend(notes)

    def __len__(self) -> int:
        return len(self._notes)

    def reword(self, first: int, reworded: Callable[[Message], Message]) -> None:
        """Those from position `first` on."""
        self._notes[first:] = [replace(note, message=reworded(note.message)) for note in self._notes[first:]]

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes)


def note_records(notes: Iterable[Note]) -> list[dict[str, object]]:
    """Notes as they stand in a run's JSON record."""
    return [{"code": note.code, "warning": note.warning, "text": str(note)} for note in notes]


def note_lines(notes: Iterable[Note]) -> list[str]:
    """Notes as they stand in a terminal or a text file."""
    return [f"{'Warning' if note.warning else 'Note'}: {note}" for note in notes]
