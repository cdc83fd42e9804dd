"""What the result of every command can do, and the results of `impute` and `validate`."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, ClassVar

import pandas as pd

from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message, joined
from krimi_engine.core.notes import Note, note_lines
from krimi_engine.indices.official import against_official, agreement
from krimi_engine.indices.parities import parities
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries, index_series
from krimi_engine.indices.shares import shares_in_words
from krimi_engine.io.files import Source
from krimi_engine.io.records import csv_text, json_bytes, run_record
from krimi_engine.io.simulated import SIMULATED, mark_simulated
from krimi_engine.io.staging import FileWriter, write_folder, writer_of
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.reporting.figures.index import official_figure
from krimi_engine.reporting.formats import FORMATS, IMPUTATIONS, Export
from krimi_engine.reporting.publication import publication_notes
from krimi_engine.reporting.summaries import extremes
from krimi_engine.reporting.wording import coverage
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.settings import Settings
from krimi_engine.study.study import Study
from krimi_engine.validation.baselines import BASELINES
from krimi_engine.validation.options import ValidationOptions
from krimi_engine.validation.run import WholeMaps
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.summary import estimate_finding, interval_finding, summary_text

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture
    from krimi_engine.reporting.site.writing import Site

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
    work: WorkOptions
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
        if self.study.official:
            tables["official"] = self._marked(against_official(self, self.study.official))
        if revisions := self._export.revisions:
            tables["revisions"] = revisions.table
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
        said = [extremes(self), shares_in_words(self.basket_shares)]
        if self.survey.unpriced is not None:
            said.insert(0, Message("An index of: {what}.", what=coverage(self.survey, self.choice)))
        if self.study.official:
            said.append(agreement(against_official(self, self.study.official)))
        lines = [" ".join(map(str, said))]
        if revisions := self._export.revisions:
            lines += map(str, (*revisions.news(), revisions.in_words()))
        return "\n".join(lines)

    @cached_property
    def _export(self) -> Export:
        output, shown = self.study.output, self
        if "site" in output.export:
            # Exports show the notes, one of which comes from making the site.
            others = tuple(name for name in output.export if name != "site")
            shown = replace(self, study=self.study.revised(export=others))
        return Export(shown, self.compared, output.language, self.study, self.work)

    def _notes(self) -> tuple[Note, ...]:
        formats = (FORMATS[name] for name in self.study.output.export)
        skipped = (
            Note("export-skipped", Message("{file} is not written. {why}", file=kind.file, why=why))
            for kind in formats
            if (why := kind.obstacle(self.survey))
        )
        published = {"site", "report"} & {*self.study.output.export}
        notes = [*super(CommandResult, self).notes, *skipped, *(publication_notes(self) if published else ())]
        if "site" in published:
            notes += [Note("site-left-out", joined(["site.html", why], ": ")) for why in self._site.left_out]
        return tuple(notes)

    @cached_property
    def _site(self) -> "Site":
        from krimi_engine.reporting.site.writing import build_site

        return build_site(self._export)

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
        return {
            "model": self.imputation.model.name,
            "period": self.survey.period,
            "modelled_products": [item.product for item in self.survey.modelled],
            "basket_shares": dict(self.basket_shares),
        }

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        formats = [IMPUTATIONS, *(FORMATS[name] for name in self.study.output.export)]
        files: dict[str, FileWriter] = {
            kind.file: partial(kind.write, self._export) for kind in formats if not kind.obstacle(self.survey)
        }
        if self.study.official:
            from krimi_engine.reporting.pictures.charts import official_picture

            files["official.png"] = writer_of(
                official_picture(self._export, official_figure(self, self.study.official))
            )
        if "site" in self.study.output.export:
            files[FORMATS["site"].file] = writer_of(self._site.content)
        if "settings" in self.study.output.export:
            # Here, unlike in a download, the paths of the inputs are known.
            files[FORMATS["settings"].file] = writer_of(json_bytes(self._settings(folder).record()))
        return files


@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(CommandResult):
    """How well each method predicts surveyed regions that were hidden from it."""

    command = "validate"

    validation: Validation
    maps: WholeMaps
    asked: ValidationOptions
    inputs: Inputs

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.validation.plan.survey.sources

    @property
    def simulated(self) -> bool:
        return self.validation.plan.survey.simulated

    def tables(self) -> dict[str, pd.DataFrame]:
        validation = self.validation
        patterns = {"hidden": validation.patterns, "unsurveyed": self.maps.patterns}
        moran = {
            name: found.moran.assign(neighbour_km=found.layout.neighbour_km)
            for name, found in patterns.items()
        }
        tables = {
            "scores": validation.scores,
            "hidden-regions": validation.regions,
            "calibration": validation.calibration,
            "moran": _stacked(moran),
            "variograms": _stacked({name: found.variograms for name, found in patterns.items()}),
            "truth": self.maps.truth,
        }
        if not validation.plan.survey.regions.has_map:
            del tables["moran"], tables["variograms"]
        return {name: marked(table, validation) for name, table in tables.items() if table is not None}

    def plot(self) -> "Picture":
        from krimi_engine.reporting.pictures.validation import validation_picture

        return validation_picture(self.validation)

    def headline(self) -> str:
        validation = self.validation
        return "\n".join(
            map(
                str,
                (
                    validation.verdict.sentence,
                    estimate_finding(validation),
                    interval_finding(validation, validation.best_method),
                ),
            )
        )

    def details(self) -> str:
        return summary_text(self.validation, self.maps)

    def _notes(self) -> tuple[Note, ...]:
        return (*self.validation.notes, *self.maps.notes)

    def _settings(self, folder: Path | None) -> Settings:
        return self.inputs.settings(self.command, folder, self.asked, self.validation.plan.options)

    def _resolved_options(self) -> dict[str, object]:
        validation, plan = self.validation, self.validation.plan
        return {
            "methods": [check.method for check in validation.checks if check.method not in BASELINES],
            "hide": plan.fold_scheme.scheme,
            "folds": len(plan.folds),
            "groups": validation.choice.groups,
            **{name: value for name, value in asdict(plan.options).items() if name != "method"},
        }

    def _facts(self) -> dict[str, object]:
        plan, verdict, closest = self.validation.plan, self.validation.verdict, self.validation.closest
        return {
            "reading": asdict(plan.survey.read_options),
            "hidden": [[plan.survey.regions.keys[region] for region in fold] for fold in plan.folds],
            "verdict": {"best": verdict.best, "tied": verdict.tied, "text": str(verdict.sentence)},
            "closest": {"best": closest.best, "tied": closest.tied},
        }

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        return {"hidden-prices.parquet": self._write_prices, "validation.png": self._write_picture}

    def _write_prices(self, stream: BinaryIO) -> None:
        validation = self.validation
        prices = pd.concat(map(validation.prices, validation.scores["method"]), ignore_index=True)
        marked(prices, validation).to_parquet(stream)

    def _write_picture(self, stream: BinaryIO) -> None:
        from krimi_engine.reporting.pictures.canvas import saved

        stream.write(saved(self.plot(), "png", "Validation"))


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["regions"]).reset_index("regions")


def marked(table: pd.DataFrame, validation: Validation) -> pd.DataFrame:
    return mark_simulated(table, validation.plan.survey.simulated)
