"""What the result of every command can do: print, show in Jupyter, plot, and write its folder."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, ClassVar, TypeAlias

import pandas as pd

from krimi_engine.core.notes import Note, note_lines
from krimi_engine.io.records import RUN_RECORD, csv_text, json_bytes, run_record
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.io.sources import Source
from krimi_engine.io.staging import staged_output
from krimi_engine.reporting.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FileWriter: TypeAlias = Callable[[BinaryIO], object]
_ROWS_IN_A_NOTEBOOK = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CommandResult(ABC):
    command: ClassVar[str]
    # The files that only some runs write.
    optional_files: ClassVar[tuple[str, ...]] = ()
    # What the caller has to say about the run, such as that its settings come from another version.
    added_notes: tuple[Note, ...] = ()

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every automatic decision, from reading the files to the last figure."""
        notes = (*self._notes(), *self.added_notes)
        return tuple({(note.code, str(note)): note for note in notes}.values())

    @property
    @abstractmethod
    def sources(self) -> tuple[Source, ...]:
        """The inputs, each with its `role`, `name` and `sha256`."""

    @property
    @abstractmethod
    def simulated(self) -> bool:
        """Whether the prices are simulated."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The CSV files by their name without the ending, the main one first."""

    @abstractmethod
    def plot(self) -> "Figure":
        """The main picture, as a Matplotlib figure."""

    @abstractmethod
    def headline(self) -> str:
        """What was found, in a sentence or two."""

    def details(self) -> str:
        """What the command prints before the headline, such as a table of scores."""
        return ""

    @abstractmethod
    def _notes(self) -> tuple[Note, ...]: ...

    @abstractmethod
    def _settings(self, folder: Path | None) -> Settings:
        """The options as they were asked for, to repeat the run."""

    @abstractmethod
    def _resolved_options(self) -> Mapping[str, object]:
        """The options as they were applied, with every automatic choice filled in."""

    def _facts(self) -> dict[str, object]:
        """Further entries of run.json."""
        return {}

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        """All but the tables and run.json, by name."""
        return {}

    def record(self, folder: Path | None = None) -> dict[str, object]:
        """The content of run.json. The paths of the inputs are given from `folder`."""
        facts = {"simulated": self.simulated, **self._facts(), "settings": self._settings(folder).record()}
        return run_record(self.command, self._resolved_options(), self.sources, self.notes, **facts)

    def write(self, folder: str | os.PathLike[str]) -> list[str]:
        """Write the command's files into `folder`, all of them or none, and return their names."""
        target = Path(folder)
        with staged_output(target, self.sources) as staged:
            for name, table in self.tables().items():
                (staged / f"{name}.csv").write_bytes(csv_text(table).encode())
            for name, write in self._other_files(target).items():
                with (staged / name).open("wb") as stream:
                    write(stream)
            (staged / RUN_RECORD).write_bytes(json_bytes(self.record(target)))
            return sorted(file.name for file in staged.iterdir())

    def leftovers(self, folder: Path, written: list[str]) -> list[str]:
        """Files of an earlier run that this one did not replace, and that a reader could take for its own."""
        return [name for name in self.optional_files if name not in written and (folder / name).exists()]

    def _lines(self) -> list[str]:
        notes = [note for note in self.notes if note.code != "simulated"]
        warnings = [note for note in notes if note.warning]
        return [
            *([str(SIMULATED)] if self.simulated else []),
            self.headline(),
            *note_lines(warnings),
            f"Tables: {', '.join(self.tables())}. Further notes: {len(notes) - len(warnings)}.",
        ]

    def __repr__(self) -> str:
        return "\n".join([f"<{type(self).__name__} of krimi_engine.{self.command}>", *self._lines()])

    def _repr_html_(self) -> str:
        main = next(iter(self.tables().values()))
        table = main.to_html(max_rows=_ROWS_IN_A_NOTEBOOK, index=False, float_format="{:.5g}".format)
        return "".join(f"<p>{escape(line)}</p>" for line in self._lines()) + str(table)


def writer_of(content: bytes) -> FileWriter:
    return lambda stream: stream.write(content)
