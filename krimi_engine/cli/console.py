"""What the subcommands show on the terminal."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from krimi_engine.core.notes import Note, note_lines
from krimi_engine.core.progress import Progress

if TYPE_CHECKING:
    from krimi_engine.survey.model import Survey


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on standard error that leaves nothing behind, and stays out of pipes and logs."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def print_notes(notes: Iterable[Note]) -> None:
    for line in note_lines(notes):
        print(line)


def print_reading(survey: "Survey") -> None:
    """Before the work, so that no later error hides a warning."""
    print_notes(note for note in (*survey.notes, *survey.regions.notes) if note.warning)
    for line in survey.summary:
        print(line, flush=True)
