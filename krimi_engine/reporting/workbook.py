"""The xlsx workbook. Headings are in row 1 of every sheet, and text is always written as text."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xlsxwriter

from krimi_engine.core.messages import Message, joined, verbatim
from krimi_engine.indices.inference import index_ranks
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries, index_series
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting import wording
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.publication import group_indices, group_shares
from krimi_engine.survey.products import product_names

_POINTS, _FINE, _COUNT, _SHARE = "0.0", "0.000", "#,##0", "0%"
_MONEY = "#,##0.00"
_LOWER = Message("Lower limit (95 %)")
_UPPER = Message("Upper limit (95 %)")
_INDEX_COLUMNS = {
    "index": (verbatim("Index"), _POINTS),
    "lower": (_LOWER, _POINTS),
    "upper": (_UPPER, _POINTS),
    "rank": (Message("Rank (1 = most expensive)"), _COUNT),
    "best": (Message("Rank from (95 %)"), _COUNT),
    "worst": (Message("Rank to (95 %)"), _COUNT),
    "quotes": (Message("Price quotes"), _COUNT),
    "imputed_share": (Message("Imputed share of the basket"), _SHARE),
    "within": (Message("Within variance (points²)"), _FINE),
    "between": (Message("Between variance (points²)"), _FINE),
    "total": (Message("Total variance (points²)"), _FINE),
    "df": (Message("Degrees of freedom"), "#,##0.0"),
    "fmi": (Message("Missing information"), _SHARE),
    "mc_error": (Message("Monte Carlo error (points)"), _FINE),
    "cost": (Message("Cost of the basket"), _MONEY),
    "cost_lower": (Message("Cost: lower limit (95 %)"), _MONEY),
    "cost_upper": (Message("Cost: upper limit (95 %)"), _MONEY),
    "too_uncertain": (Message("Too uncertain to rank"), "@"),
    "index_unadjusted": (Message("Index at the surveyed outlet mix"), _POINTS),
}
_SERIES_COLUMNS = {
    "period": (Message("Period"), "@"),
    **{name: _INDEX_COLUMNS[name] for name in ("index", "lower", "upper")},
    "level": (Message("Price level (first period = 100)"), _POINTS),
    "level_lower": (Message("Level: lower limit (95 %)"), _POINTS),
    "level_upper": (Message("Level: upper limit (95 %)"), _POINTS),
    **{
        name: _INDEX_COLUMNS[name] for name in ("quotes", "imputed_share", "cost", "cost_lower", "cost_upper")
    },
    "uses_later_periods": (Message("Uses later periods"), "@"),
}
_CHANGE_COLUMNS = {
    "first": (Message("From"), "@"),
    "last": (Message("To"), "@"),
    "percent": (Message("Change of prices (%)"), _POINTS),
    "percent_lower": (_LOWER, _POINTS),
    "percent_upper": (_UPPER, _POINTS),
    "probability_of_rise": (Message("Probability of a rise"), _SHARE),
    "points": (Message("Change of the index (points)"), _POINTS),
    "probability_of_gain": (Message("Probability of rising faster than the reference"), _SHARE),
}
_REVIEW_COLUMNS = {
    "product": (Message("Product"), "@"),
    "row": (Message("Row"), "0"),
    "price": (Message("Price"), _MONEY),
    "expected": (Message("Expected price"), _MONEY),
    "effect": (Message("Effect on the index (points)"), "0.00"),
    "score": (Message("Standard deviations off"), "0.0"),
}
_STATUS = {
    "kept": Message("kept"),
    "flat": Message("one price everywhere"),
    "removed": Message("removed"),
}
# Far below Excel's 16,384 columns, and more than anyone reads.
_MAX_GROUPS = 200
# Below the headings.
_MAX_ROWS = 1_048_575


@dataclass(frozen=True)
class _Column:
    heading: Message
    values: Iterable[Any]
    number_format: str = "@"
    width: int = 14


def write_workbook(export: Export, stream: BinaryIO) -> None:
    result = export.result
    groups = [(group.name, group.result) for group in group_indices(result, _MAX_GROUPS)]
    figures = [
        (verbatim("Index"), _index(result)),
        (Message("Group indices"), _side_by_side(result, groups, ["index"])),
        (Message("Group intervals"), _side_by_side(result, groups, ["lower", "upper"])),
    ]
    if export.compared:
        methods = list(zip(wording.method_labels(export.results), export.results, strict=True))
        figures.append((Message("Methods"), _side_by_side(result, methods, ["index", "lower", "upper"])))
    if series := index_series(result):
        figures += _over_time(series)
    if len(result.review):
        figures.append((Message("Doubtful quotes"), _columns(result.review, _REVIEW_COLUMNS)))
    figures.append((Message("Variogram"), _variogram(result)))
    if result.survey.simulated:
        for _, columns in figures:
            marks = [wording.SIMULATED_MARK] * len(list(columns[0].values))
            columns.insert(2, _Column(Message("Data"), marks, width=17))
    background = [
        (Message("Basket"), _basket(export)),
        (Message("Notes"), _notes(export, len(groups))),
        (Message("Settings"), _settings(result)),
        (Message("Sources"), _sources(export)),
    ]
    # A full disk would leave the library's archive open, and it would complain when it is collected.
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        remark = SIMULATED if result.survey.simulated else wording.COMPUTED_WITH
        book.set_properties({"title": export.text(export.title), "comments": export.text(remark)})
        for name, part in (part for sheet in figures for part in _within_excels_limit(*sheet)):
            _write_sheet(book, export, name, part).freeze_panes(1, 2)
        for name, columns in background:
            _write_sheet(book, export, name, columns).freeze_panes(1, 0)
    stream.write(content.getbuffer())


def _within_excels_limit(
    name: Message, columns: Sequence[_Column]
) -> Iterator[tuple[Message, Sequence[_Column]]]:
    """A table that is too long for one sheet goes on in further ones."""
    values = [list(column.values) for column in columns]
    for number, start in enumerate(range(0, max(len(values[0]), 1), _MAX_ROWS), 1):
        part = [
            replace(column, values=cells[start : start + _MAX_ROWS])
            for column, cells in zip(columns, values, strict=True)
        ]
        yield Message("{name} ({detail})", name=name, detail=number) if start else name, part


def _write_sheet(book: Any, export: Export, name: Message, columns: Sequence[_Column]) -> Any:
    sheet = book.add_worksheet(export.text(name))
    heading = book.add_format(
        {"bold": True, "text_wrap": True, "valign": "top", "bg_color": "#E8EEF4", "bottom": 1}
    )
    row = 0
    for position, column in enumerate(columns):
        is_text = column.number_format == "@"
        style = book.add_format(
            {"num_format": column.number_format, "text_wrap": column.width > 50, "valign": "top"}
        )
        sheet.set_column(position, position, column.width)
        sheet.write_string(0, position, export.text(column.heading), heading)
        for row, value in enumerate(column.values, 1):
            if isinstance(value, Message):
                sheet.write_string(row, position, export.text(value), style)
            elif isinstance(value, str):
                sheet.write_string(row, position, value, style)
            elif not is_text and isinstance(value, Real) and math.isfinite(value):
                sheet.write_number(row, position, value, style)
            elif value == np.inf:
                sheet.write_string(row, position, "∞", style)
    sheet.autofilter(0, 0, row, len(columns) - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:C1048576"})
    sheet.set_paper(9)  # A4
    sheet.set_landscape()
    sheet.repeat_rows(0)
    sheet.fit_to_pages(math.ceil(len(columns) / 16), 0)
    if export.result.survey.simulated:
        sheet.set_header(f"&C{export.text(SIMULATED)}")
    return sheet


def _regions(result: IndexResult) -> list[_Column]:
    regions = result.survey.regions
    return [
        _Column(Message("Key"), regions.keys, width=11),
        _Column(verbatim("Region"), regions.names, width=32),
    ]


def _index(result: IndexResult) -> list[_Column]:
    return _columns(result.index.join(index_ranks(result), on="region"), _INDEX_COLUMNS)


def _columns(table: pd.DataFrame, described: dict[str, tuple[Message, str]]) -> list[_Column]:
    places = [
        _Column(Message("Key"), table["region"], width=11),
        _Column(verbatim("Region"), table["name"], width=32),
    ]
    return places + [
        _Column(heading, table[name], style) for name, (heading, style) in described.items() if name in table
    ]


def _over_time(series: IndexSeries) -> list[tuple[Message, list[_Column]]]:
    table = series.table
    later = table["uses_later_periods"].map({True: Message("yes"), False: Message("no")})
    return [
        (Message("By period"), _columns(table.assign(uses_later_periods=later), _SERIES_COLUMNS)),
        (Message("Change"), _columns(series.change(series.periods[0], series.periods[-1]), _CHANGE_COLUMNS)),
    ]


def _side_by_side(
    result: IndexResult, others: Sequence[tuple[Message, IndexResult]], names: list[str]
) -> list[_Column]:
    columns = _regions(result)
    for label, other in others:
        for name in names:
            heading = label if name == "index" else joined([label, _INDEX_COLUMNS[name][0]], ": ")
            columns.append(_Column(heading, other.index[name], _POINTS, width=18))
    return columns


def _variogram(result: IndexResult) -> list[_Column]:
    table = result.variogram
    return [
        _Column(Message("Distance (km)"), table["distance_km"], _POINTS),
        _Column(Message("Semivariance (points²)"), table["semivariance"], _FINE),
        _Column(Message("Pairs of regions"), table["pairs"], _COUNT),
        _Column(verbatim("LOESS"), table["loess"], _FINE),
    ]


def _basket(export: Export) -> list[_Column]:
    imputation = export.result.imputation

    def described(basket: pd.DataFrame) -> pd.DataFrame:
        return basket[["group"]].assign(name=product_names(basket, export.language))

    table = described(imputation.basket).assign(weight=export.result.weights)
    removed = described(imputation.survey.basket).drop(table.index, errors="ignore")
    table = table.combine_first(removed).join(imputation.screening[["quotes", "regions", "status", "reason"]])
    return [
        _Column(Message("Product"), table.index),
        _Column(verbatim("Name"), table["name"], width=48),
        _Column(Message("Group"), table["group"], width=10),
        _Column(Message("Weight in the index"), table["weight"].fillna(0), "0.000%"),
        _Column(_INDEX_COLUMNS["quotes"][0], table["quotes"], _COUNT),
        _Column(Message("Surveyed regions"), table["regions"], _COUNT),
        _Column(Message("Screening"), [_STATUS.get(status) for status in table["status"]], width=20),
        _Column(Message("Reason"), table["reason"], width=70),
    ]


def _notes(export: Export, groups_shown: int) -> list[_Column]:
    result = export.result
    warning, remark = Message("Warning"), Message("Note")
    rows = [(warning, SIMULATED)] if result.survey.simulated else []
    rows += [(Message("Title"), export.title)] * bool(export.output.title)
    rows.append((remark, wording.subtitle(result)))
    rows += [(warning if note.warning else remark, note.message) for note in result.notes]
    if result.choice.benchmark is not None:
        unadjusted = Message("The group indices are not adjusted to the published index.")
        rows.append((remark, unadjusted))
    if groups_shown < len(group_shares(result)):
        cut = Message(
            "Only the {count} groups with the most weight have an index of their own here.",
            count=groups_shown,
        )
        rows.append((remark, cut))
    empty = Message("An empty cell cannot be estimated.")
    return _pairs([*rows, (remark, empty)], Message("Kind"), verbatim("Text"), 12)


def _settings(result: IndexResult) -> list[_Column]:
    return _pairs(wording.settings_rows(result), Message("Setting"), Message("Value"), 30)


def _sources(export: Export) -> list[_Column]:
    survey = export.result.survey
    rows = [
        (
            wording.ROLES.get(source.role, verbatim(source.role)),
            verbatim(f"{source.name} (SHA-256 {source.sha256})"),
        )
        for source in survey.sources
    ]
    credits = (*map(verbatim, export.output.credit), *wording.credit_lines(survey))
    rows += [(Message("Credit"), credit) for credit in credits]
    return _pairs(rows, Message("Kind"), Message("Source"), 24)


def _pairs(
    rows: Sequence[tuple[Message, Message]], first: Message, second: Message, width: int
) -> list[_Column]:
    labels, texts = zip(*rows, strict=True)
    return [_Column(first, labels, width=width), _Column(second, texts, width=120)]
