"""What the results of `krige`, `hedonic` and `disaggregate` share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from krimi_engine.core.notes import Note
from krimi_engine.core.options import OptionSet
from krimi_engine.io.files import Source
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.simulated import mark_simulated
from krimi_engine.io.staging import FileWriter, writer_of
from krimi_engine.reporting.results import CommandResult
from krimi_engine.study.settings import InputFile, Settings, recorded_input
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.survey.modelled import PRODUCT_FILE, product_bytes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ToolResult(CommandResult):
    """`example` is the built-in data that stands in for a file."""

    asked: tuple[OptionSet, ...]
    read: tuple[Source, ...]
    found_notes: tuple[Note, ...]
    frames: Mapping[str, pd.DataFrame]
    is_simulated: bool = False
    product: ModelledProduct | None = None
    example: InputFile | None = None

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.read

    @property
    def simulated(self) -> bool:
        return self.is_simulated

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: mark_simulated(table, self.simulated, "yes") for name, table in self.frames.items()}

    def _notes(self) -> tuple[Note, ...]:
        return self.found_notes

    def _settings(self, folder: Path | None) -> Settings:
        example = self.example
        inputs = [
            example if example and source.role == example.role else recorded_input(source, folder)
            for source in self.read
        ]
        inputs = list(dict.fromkeys([*([example] if example else []), *inputs]))
        return Settings(self.command, tuple(inputs), self.asked, simulated=self.simulated)

    def _resolved_options(self) -> dict[str, object]:
        options: dict[str, object] = {}
        for part in self.asked:
            options |= {"reading": part.record()} if isinstance(part, ReadOptions) else part.record()
        return options

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        return {PRODUCT_FILE: writer_of(product_bytes(self.product))} if self.product else {}
