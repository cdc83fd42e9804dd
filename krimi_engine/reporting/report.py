"""The report: one HTML file that needs nothing else, and prints on A4."""

import base64
from collections.abc import Callable
from importlib.resources import files
from typing import Any, BinaryIO

import jinja2
import numpy as np
import pandas as pd

from krimi_engine.core.languages import format_number
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.prepared.review import decisions_in_words
from krimi_engine.indices.inference import index_ranks
from krimi_engine.indices.options import FORMULAS
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import index_series
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting import wording
from krimi_engine.reporting.figures.index import provenance_of
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.pictures import charts, maps

TEXTS = {
    "most_expensive": Message("Most expensive"),
    "cheapest": Message("Cheapest"),
    "region": verbatim("Region"),
    "key": Message("Key"),
    "index": verbatim("Index"),
    "interval": Message("95 % interval"),
    "rank": Message("Rank"),
    "ranks": Message("Possible ranks"),
    "surveyed": Message("Surveyed"),
    "index_map": Message("Map of the price index"),
    "sure": Message("How sure are the figures?"),
    "sure_text": Message(
        "Every index comes with an interval that is meant to hold the true value in 95 of 100 cases. The map "
        "shows how far that interval reaches to either side: the darker, the less is known."
    ),
    "sure_advice": Message(
        "Regions whose indices differ by much less than their margins should not be ranked against each "
        "other."
    ),
    "over_time": Message("Prices over time"),
    "change": Message("Change of prices (%)"),
    "rise": Message("Probability of a rise"),
    "diagnostics": Message("Spatial pattern and variances"),
    "compared": Message("The methods compared"),
    "diagnostics_text": Message(
        "The variogram (middle) shows how much regions differ as they lie further apart; a rising curve "
        "means that neighbours are alike. Its band holds 90 % of the imputations. On the right each dot is "
        "a region. Within variance comes from visiting only some shops; between variance comes from not "
        "knowing the missing prices."
    ),
    "method_row": Message("Map, variogram and variances"),
    "legend": Message("Legend of the maps"),
    "method": Message("The method in plain words"),
    "settings": Message("Settings"),
    "decisions": Message("The reviewer's decisions"),
    "notes": Message("Notes on automatic decisions"),
    "warning": Message("Warning"),
    "see_warnings": Message("Read the warnings under “Notes” before quoting a figure."),
    "sources": Message("Sources"),
    "thesis": Message("Methods after Bleninger (2017), KriMI; variances after Rubin (1987)."),
    "ranking": Message("Ranking of all regions"),
    "ranking_text": Message(
        "Rank 1 is the most expensive. The bar is the 95 % interval and the vertical line marks 100. "
        "“Possible ranks” is the 95 % interval of the rank, and “Surveyed” the share of the basket priced "
        "in the region itself."
    ),
}

STEPS = {
    "survey": Message("Prices are collected in some regions only, and not every product in each of them."),
    "fill": Message(
        "The missing prices are estimated (“imputed”); surveyed prices are only brought to the "
        "usual mix of outlet types."
    ),
    "index": Message(
        "The same basket is then priced in every region (the Lowe index). An index of 105 means that it "
        "costs 5\u00a0% more than at the reference, which stands at 100."
    ),
    "pool": Message(
        "The gaps are filled several times, each time with other plausible prices. The index is the mean of "
        "these rounds. Their spread, together with the sampling error of the quotes, gives the interval."
    ),
}


_EXTREMES = 6
# Twelve pages; a longer ranking belongs in the workbook.
_MAX_ROWS = 600


def write_report(export: Export, stream: BinaryIO) -> None:
    def finalize(value: object) -> object:
        return export.text(value) if isinstance(value, Message) else value

    def number(value: float, spec: str = ".1f") -> str:
        return "–" if np.isnan(value) else format_number(value, spec, export.language)

    environment = jinja2.Environment(
        autoescape=True,
        finalize=finalize,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.filters["percent"] = lambda chance: "> 99" if chance > 0.99 else number(100 * chance, ".0f")
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    stream.write(
        template.render(
            **_words(export), **_pictures(export), **_ranking(export.result), **_over_time(export)
        ).encode()
    )


def _words(export: Export) -> dict[str, Any]:
    result, survey, provenance = export.result, export.result.survey, provenance_of(export.result)
    formula = FORMULAS.get(result.choice.index_formula)
    return {
        "language": export.language,
        "t": TEXTS,
        "title": wording.TITLE,
        "subtitle": provenance.subtitle,
        "simulated": SIMULATED if survey.simulated else None,
        "footer": wording.SIMULATED_MARK if survey.simulated else wording.COMPUTED_WITH,
        "findings": [wording.extremes(result), wording.certainty(result), wording.basis(result)],
        "caveat": wording.interval_caveat(result),
        "caveats": provenance.caveats,
        "warnings": any(note.warning for note in result.notes),
        "steps": STEPS
        if formula is None
        else STEPS | {"index": Message("{titles}: {note}", titles=formula.title, note=formula.description)},
        "decisions": decisions_in_words(survey, result.imputation.options),
        "method": METHODS[result.imputation.options.method],
        "settings": wording.settings_rows(result),
        "notes": sorted(result.notes, key=lambda note: not note.warning),
        "sources": [(wording.ROLES.get(source.role, source.role), source) for source in survey.sources],
        "credits": provenance.credits,
    }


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
        "margins": wording.margins(result),
        "legend": _embedded(charts.shared_legend(export)),
        "methods": [
            {
                "label": label,
                "description": METHODS[other.imputation.options.method].description,
                "caveat": wording.interval_caveat(other),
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
        "over_time": [wording.largest_changes(series, *ends), wording.hindsight(series)],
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
    }


def _bar_position(table: pd.DataFrame) -> Callable[[Any], Any]:
    """From index points to percent of the bar's width."""
    points = table[["lower", "index", "upper"]].to_numpy()
    low, high = min(np.nanmin(points), 99.5), max(np.nanmax(points), 100.5)
    return lambda value: np.round(2 + 96 * (value - low) / (high - low), 1)
