"""What the result of every command can do: print, show in Jupyter, plot, and write its folder."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from krimi_engine.core.notes import Note, note_lines
from krimi_engine.io.records import csv_text, run_record
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.io.sources import Source
from krimi_engine.io.staging import FileWriter, write_folder, writer_of
from krimi_engine.study.settings import Settings

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture

_ROWS_IN_A_NOTEBOOK = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CommandResult(ABC):
    command: ClassVar[str]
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
    def plot(self) -> "Picture":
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
        files = {f"{name}.csv": writer_of(csv_text(table).encode()) for name, table in self.tables().items()}
        inputs = [source.path for source in self.sources if source.path]
        return write_folder(target, files | self._other_files(target), self.record(target), inputs)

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
