"""The result of `impute`."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from krimi_engine.core.caching import cached_property
from krimi_engine.core.notes import Note
from krimi_engine.indices.parities import parities
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries, index_series
from krimi_engine.io.records import json_bytes
from krimi_engine.io.sources import Source
from krimi_engine.io.staging import FileWriter, writer_of
from krimi_engine.reporting.findings import extremes
from krimi_engine.reporting.formats import FORMATS, IMPUTATIONS, Export
from krimi_engine.reporting.results.base import CommandResult
from krimi_engine.study.settings import Settings
from krimi_engine.study.study import Study

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(CommandResult, IndexResult):
    """The regional price index of a survey.

    Attributes
    ----------
    index : pandas.DataFrame
        A row per region, as in index.csv.
    imputations : pandas.DataFrame
        The completed price tables, as in imputations.parquet.
    variogram : pandas.DataFrame
        The variogram of the index, as in variogram.csv.
    """

    command = "impute"

    study: Study
    compared: tuple[IndexResult, ...] = ()

    @property
    def sources(self) -> tuple[Source, ...]:
        return (*self.survey.sources, *self.study.further_sources)

    @property
    def simulated(self) -> bool:
        return self.survey.simulated

    @cached_property
    def series(self) -> IndexSeries | None:
        return index_series(self)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"index": self.index, "variogram": self.variogram}
        if "cpd" in (self.study.options.method, *self.study.output.compare):
            tables["parities"] = parities(self)
        if series := self.series:
            tables["index-by-period"] = series.table
            tables["change"] = series.change(series.periods[0], series.periods[-1])
        if convergence := self.imputation.convergence:
            tables["convergence"] = self._marked(convergence.table)
            tables["trace"] = self._marked(convergence.trace_table())
        return tables

    def plot(self) -> "Picture":
        from krimi_engine.reporting.pictures.maps import poster

        return poster(self._export)

    def headline(self) -> str:
        return str(extremes(self))

    @property
    def _export(self) -> Export:
        return Export(self, self.compared, self.study.output.language, self.study)

    def _notes(self) -> tuple[Note, ...]:
        return super(CommandResult, self).notes

    def _settings(self, folder: Path | None) -> Settings:
        return self.study.settings(folder)

    def _resolved_options(self) -> dict[str, object]:
        imputation = self.imputation
        return {
            **asdict(imputation.options),
            "range_km": imputation.range_km,
            "trends": imputation.trends,
            **asdict(self.choice),
        }

    def _facts(self) -> dict[str, object]:
        return {"model": self.imputation.model.name}

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        formats = [IMPUTATIONS, *(FORMATS[name] for name in self.study.output.export)]
        files: dict[str, FileWriter] = {kind.file: partial(kind.write, self._export) for kind in formats}
        if "settings" in self.study.output.export:
            # Here, unlike in a download, the paths of the inputs are known.
            files[FORMATS["settings"].file] = writer_of(json_bytes(self._settings(folder).record()))
        return files
