"""The optional exports. A line here puts a format in the command and on the download page."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, BinaryIO

from krimi_engine.core.languages import Language
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.indices.aggregation import parent_labels
from krimi_engine.indices.series import IndexSeries, recent_series
from krimi_engine.io.output_names import EXPORT_FILES
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.reporting.figures.figure import Provenance
from krimi_engine.reporting.revisions import Revisions, current_edition
from krimi_engine.reporting.wording import TITLE
from krimi_engine.study.output import Output

if TYPE_CHECKING:
    from krimi_engine.indices.result import IndexResult
    from krimi_engine.study.study import Study
    from krimi_engine.survey.model import Survey


@dataclass(frozen=True, eq=False)
class Export:
    """What goes into a file. `compared` are further results on the same survey, shown beside the first."""

    result: "IndexResult"
    compared: tuple["IndexResult", ...] = ()
    language: Language = "en"
    # What was decided for the first result. It brings the title, the credits and an earlier run.
    study: "Study | None" = None
    # Where a series is imputed, if the result has none.
    work: WorkOptions = field(default_factory=WorkOptions)

    @property
    def results(self) -> tuple["IndexResult", ...]:
        return (self.result, *self.compared)

    def text(self, message: Message) -> str:
        return message.render(self.language)

    @property
    def output(self) -> Output:
        return self.study.output if self.study else Output()

    @property
    def title(self) -> Message:
        return verbatim(self.output.title) if self.output.title else TITLE

    def signed(self, provenance: Provenance) -> Provenance:
        """For a figure with a title of its own: the user's title and credits come first among its credits."""
        return provenance.signed(filter(None, (self.output.title, *self.output.credit)))

    def in_language(self, language: Language) -> "Export":
        """It shares what has been computed."""
        other = replace(self, language=language)
        vars(other).update(series=self.series, revisions=self.revisions)
        return other

    @cached_property
    def series(self) -> IndexSeries | None:
        return recent_series(self.result, self.work)

    @cached_property
    def revisions(self) -> Revisions | None:
        if self.study is None or (before := self.study.previous) is None:
            return None
        needs_series = {*before.figures["period"]} != {self.result.survey.period}
        series = self.series if needs_series else None
        return Revisions(self.result, series, before, current_edition(self.result, series, self.study))


@dataclass(frozen=True)
class Format:
    """`writer` is `module:function` in this package, imported late so that `--help` and pages stay quick."""

    file: str
    mime: str
    writer: str
    # What a survey needs for it, and how a reader is told so.
    needs: "tuple[Callable[[Survey], object], Message] | None" = None

    def obstacle(self, survey: "Survey") -> Message | None:
        return None if self.needs is None or self.needs[0](survey) else self.needs[1]

    def write(self, export: Export, stream: BinaryIO) -> None:
        module, _, name = self.writer.partition(":")
        write: Callable[[Export, BinaryIO], None] = getattr(import_module(f"{__package__}.{module}"), name)
        write(export, stream)

    def content(self, export: Export) -> bytes:
        """The file built in memory, so that a visitor's data never touch the disk."""
        stream = io.BytesIO()
        self.write(export, stream)
        return stream.getvalue()


_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

FORMATS = {
    "site": Format(EXPORT_FILES["site"], "text/html", "site.writing:write_site"),
    "report": Format(EXPORT_FILES["report"], "text/html", "report:write_report"),
    "png": Format(EXPORT_FILES["png"], "image/png", "pictures.maps:write_png"),
    "svg": Format(EXPORT_FILES["svg"], "image/svg+xml", "pictures.maps:write_svg"),
    "xlsx": Format(EXPORT_FILES["xlsx"], _XLSX, "workbook:write_workbook"),
    "csv-de": Format(EXPORT_FILES["csv-de"], "text/csv", "tables:write_german_csv"),
    "gpkg": Format(
        EXPORT_FILES["gpkg"],
        "application/geopackage+sqlite3",
        "tables:write_geopackage",
        (lambda survey: survey.regions.has_map, Message("It needs a map.")),
    ),
    "mice": Format(EXPORT_FILES["mice"], "text/csv", "tables:write_mice"),
    "review": Format(EXPORT_FILES["review"], "text/csv", "tables:write_review"),
    "larger": Format(
        EXPORT_FILES["larger"],
        "text/csv",
        "tables:write_larger_regions",
        (
            lambda survey: parent_labels(survey.regions),
            Message("It needs a map with a column of larger regions."),
        ),
    ),
    "formulas": Format(
        EXPORT_FILES["formulas"],
        "text/csv",
        "tables:write_formulas",
        (
            lambda survey: survey.quantities is not None,
            Message("It needs regional quantities or expenditures."),
        ),
    ),
    "settings": Format(EXPORT_FILES["settings"], "application/json", "tables:write_settings"),
}
INDEX_CSV = Format("index.csv", "text/csv", "tables:write_plain_csv")
IMPUTATIONS = Format("imputations.parquet", "application/vnd.apache.parquet", "tables:write_parquet")
REVISIONS = Format("revisions.csv", "text/csv", "tables:write_revisions")
