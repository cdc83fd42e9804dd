"""The report: one HTML file that needs nothing else, and prints on A4."""

import base64
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.prepared.review import decisions_in_words
from krimi_engine.indices.inference import index_ranks
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import index_series
from krimi_engine.reporting import summaries, wording
from krimi_engine.reporting.documents import rendered
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.pictures import charts, maps
from krimi_engine.reporting.place_words import amount_format
from krimi_engine.reporting.publication import group_indices, group_shares

_EXTREMES = 6
# Twelve pages; a longer ranking belongs in the workbook.
_MAX_ROWS = 600
_MAX_GROUPS = 20


def write_report(export: Export, stream: BinaryIO) -> None:
    result = export.result
    parts = _words(export) | _pictures(export) | _ranking(result) | _over_time(export) | _groups(result)
    stream.write(rendered("report.html", export, **parts).encode())


def _words(export: Export) -> dict[str, Any]:
    result, survey = export.result, export.result.survey
    return {
        "caveat": summaries.interval_caveat(result),
        "warnings": any(note.warning for note in result.notes),
        "decisions": decisions_in_words(survey, result.imputation.options),
        "notes": sorted(result.notes, key=lambda note: not note.warning),
        "sources": [(wording.ROLES.get(source.role, source.role), source) for source in survey.sources],
    }


def _groups(result: IndexResult) -> dict[str, Any]:
    groups, rows = group_indices(result, _MAX_GROUPS), []
    for group in groups if len(groups) > 1 else ():
        table = group.result.index.dropna(subset="index").sort_values("index", kind="stable")
        flat = np.ptp(table["index"]) < summaries.NO_DIFFERENCE
        rows.append({"group": group, "ends": [] if flat else table.iloc[[0, -1]].to_dict("records")})
    return {"groups": rows, "further_groups": len(group_shares(result)) > len(groups)}


def _embedded(svg: bytes) -> str:
    """As an image and not inline, an SVG can run no script and shares no ids with the others."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _pictures(export: Export) -> dict[str, Any]:
    result = export.result
    height = float(np.clip(0.9 + 6.8 * maps.map_aspect(result.survey.regions), 3.0, 5.5))
    has_intervals = result.index["upper"].notna().any()
    return {
        "index_map": _embedded(maps.index_picture(export, (7.1, height))),
        "margin_map": _embedded(maps.margin_picture(export, (4.0, min(height, 4.2))))
        if has_intervals
        else None,
        "margins": summaries.margins(result),
        "legend": _embedded(charts.shared_legend(export)),
        "methods": [
            {
                "label": label,
                "description": METHODS[other.imputation.options.method].description,
                "caveat": summaries.interval_caveat(other),
                "picture": _embedded(row),
            }
            for label, other, row in zip(
                wording.method_labels(export.results), export.results, charts.method_rows(export), strict=True
            )
        ],
    }


def _over_time(export: Export) -> dict[str, Any]:
    series = index_series(export.result)
    if series is None:
        return {"over_time": None}
    ends = (series.periods[0], series.periods[-1])
    changes = series.change(*ends).dropna(subset="percent").sort_values("percent", ascending=False)
    if len(changes) > 2 * _EXTREMES:
        changes = pd.concat([changes.head(_EXTREMES), changes.tail(_EXTREMES)])
    return {
        "over_time": [summaries.largest_changes(series, *ends), summaries.hindsight(series)],
        "course": _embedded(charts.course(export, series)),
        "changes": changes.to_dict("records"),
    }


def _ranking(result: IndexResult) -> dict[str, Any]:
    table = (
        result.index[result.has_index].join(index_ranks(result), on="region").sort_values(["rank", "region"])
    )
    position = _bar_position(table)
    table = table.assign(
        start=position(table["lower"].fillna(table["index"])),
        end=position(table["upper"].fillna(table["index"])),
        point=position(table["index"]),
    )
    rows = table.to_dict("records")
    ranked = rows[: table["rank"].count()]
    few, cut = min(_EXTREMES, max(len(ranked) // 2, 1)), len(rows) > _MAX_ROWS
    omitted = Message(
        "… {count:,} further regions, which the workbook and index.csv list …",
        count=len(rows) - _MAX_ROWS // 3,
    )
    return {
        "most_expensive": ranked[:few],
        "cheapest": ranked[::-1][:few],
        "ranking": [rows[: _MAX_ROWS // 6], rows[-_MAX_ROWS // 6 :]] if cut else [rows],
        "omitted": omitted,
        "base": position(100.0),
        "cost_format": amount_format(table["cost"]) if "cost" in table else None,
    }


def _bar_position(table: pd.DataFrame) -> Callable[[Any], Any]:
    """From index points to percent of the bar's width."""
    points = table[["lower", "index", "upper"]].to_numpy()
    low, high = min(np.nanmin(points), 99.5), max(np.nanmax(points), 100.5)
    return lambda value: np.round(2 + 96 * (value - low) / (high - low), 1)
