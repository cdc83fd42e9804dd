"""The figures of an index that the pages, the brief and the report share."""

from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, joined
from krimi_engine.indices.comparison import Decomposition, standings
from krimi_engine.indices.official import OfficialIndex, against_official
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries
from krimi_engine.indices.shares import shares_in_words
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting import wording
from krimi_engine.reporting.figures.figure import (
    LOWER,
    REGION,
    UPPER,
    Figure,
    Provenance,
    distinct,
    reader_warnings,
    region_figure,
)
from krimi_engine.reporting.summaries import interval_caveat, sampling_caveat
from krimi_engine.survey.model import Survey
from krimi_engine.survey.products import translated_names

PRICE_LEVEL = Message("Price level")
VERDICT = Message("Verdict")
RANK = Message("Rank")
VERDICT_NAMES = {
    "cheaper": Message("cheaper"),
    "likely-cheaper": Message("probably cheaper"),
    "undecided": Message("undecided"),
    "likely-higher": Message("probably more expensive"),
    "higher": Message("more expensive"),
}
_INTERVAL = {"lower": LOWER, "upper": UPPER}
IMPUTED = Message("Basket imputed, in %")


def provenance_of(*results: IndexResult, public: bool = False) -> Provenance:
    """Of one result, or of several on one survey that a figure lays over each other."""
    first, caveats = results[0], []
    for label, result in zip(wording.method_labels(results), results, strict=True):
        if caveat := interval_caveat(result):
            caveats.append(
                caveat if len(results) == 1 else Message("{titles}: {note}", titles=label, note=caveat)
            )
    caveats += [*filter(None, [sampling_caveat(first)])]
    caveats += reader_warnings((note for result in results for note in result.notes), public=public)
    subtitle = wording.subtitle(first) if len(results) == 1 else wording.scope(first.survey, first.choice)
    subtitle = joined(
        [subtitle, *distinct(part for result in results for part in wording.main_settings(result))], " · "
    )
    about = survey_provenance(first.survey)
    return replace(
        about,
        subtitle=subtitle,
        caveats=tuple(caveats),
        credits=(shares_in_words(first.basket_shares), *about.credits),
    )


def survey_provenance(survey: Survey) -> Provenance:
    """For a figure that no model has touched."""
    subtitle = joined(wording.survey_facts(survey), " · ")
    return Provenance(subtitle, (), survey.simulated, tuple(wording.credit_lines(survey)))


@dataclass(frozen=True)
class Measure:
    title: Message
    unit: Message
    explanation: Message
    format: str = ",.2f"


_POINTS = Message("Index points")
_SQUARED = Message("Index points²")
MEASURES = {
    "index": Measure(
        Message("Price index"),
        Message("Index"),
        Message(
            "By default the Lowe index: 100 × Σ weight × regional price ÷ reference price, over all "
            "chosen products."
        ),
    ),
    "error": Measure(
        Message("Standard error"),
        _POINTS,
        Message("The darker a region, the further its index may typically be from the truth."),
    ),
    "between": Measure(
        Message("Between variance"),
        _SQUARED,
        Message("The darker a region, the more uncertain its index is because prices had to be estimated."),
        ",.3f",
    ),
    "within": Measure(
        Message("Within variance"),
        _SQUARED,
        Message(
            "The darker a region, the more uncertain its index is because a survey visits only some shops."
        ),
        ",.3f",
    ),
    "fmi": Measure(
        Message("Missing information"),
        Message("Per cent"),
        Message(
            "The darker a region, the larger the share of its uncertainty that a survey there would remove."
        ),
        ",.0f",
    ),
    "difference": Measure(
        Message("Difference from the first map"),
        _POINTS,
        Message("Orange regions come out more expensive than on the first map, blue ones cheaper."),
        "+,.1f",
    ),
}


def _measured(name: str, result: IndexResult, first: IndexResult) -> Floats:
    pooled = result.pooled
    return {
        "index": pooled.estimate,
        "error": pooled.standard_error,
        "between": pooled.between,
        "within": pooled.within,
        "fmi": 100 * pooled.fmi,
        "difference": pooled.estimate - first.pooled.estimate,
    }[name]


def index_figure(result: IndexResult, measure: str = "index", first: IndexResult | None = None) -> Figure:
    """One of the `MEASURES` as `value`, then the index with its interval. A difference is from `first`."""
    table, shown = result.index, MEASURES[measure]
    unit = Message("Index, {reference} = 100", reference=wording.reference(result.survey, result.choice))
    columns = {"value": (unit, table["index"])}
    if measure != "index":
        heading = Message("{name} ({detail})", name=shown.title, detail=shown.unit)
        columns = {
            "value": (heading, _measured(measure, result, first or result)),
            "index": (unit, table["index"]),
        }
    columns |= {name: (heading, table[name]) for name, heading in _INTERVAL.items()}
    columns["imputed"] = (IMPUTED, 100 * table["imputed_share"])
    return region_figure(shown.title, result.survey.regions, provenance_of(result), **columns)


def margin_figure(result: IndexResult) -> Figure:
    margins = (
        Message("Half the 95 % interval, in index points"),
        (result.index["upper"] - result.index["lower"]) / 2,
    )
    return region_figure(
        Message("How sure are the figures?"), result.survey.regions, provenance_of(result), value=margins
    )


def truth_figure(result: IndexResult, truth: Floats) -> Figure:
    """The estimates of the regions without a quote, with their intervals, against the truth."""
    headings = {"name": REGION, "truth": Message("True index"), "index": Message("Estimate"), **_INTERVAL}
    table = result.index.assign(truth=truth)[~result.quoted]
    return Figure(Message("Estimate, interval and truth"), table, headings, provenance_of(result))


def official_figure(result: IndexResult, official: OfficialIndex) -> Figure:
    """As `truth_figure`, with the official index for the truth."""
    table = against_official(result, official).rename(columns={"official": "truth"})
    headings = {"name": REGION, "truth": Message("Official index"), "index": Message("Estimate"), **_INTERVAL}
    headings |= {"difference": Message("Difference"), "outside": Message("Outside the interval")}
    return Figure(Message("Against the official index"), table, headings, provenance_of(result))


def causes_figure(result: IndexResult, parts: Decomposition, most: int, *, of_a_gap: bool = False) -> Figure:
    """The `most` largest contributions as `value`: of the groups, or in a single group of its products."""
    by_group = len(parts.groups) > 1
    rows = (parts.groups if by_group else parts.products).head(most)
    names = (
        [wording.group_name(result.survey, group) for group in rows.index]
        if by_group
        else translated_names(rows)
    )
    title, unit = (
        (Message("What makes the gap?"), Message("Percentage points of the gap"))
        if of_a_gap
        else (Message("What makes the difference?"), Message("Points added to 100"))
    )
    headings = {"name": Message("Group") if by_group else Message("Product"), "value": unit, **_INTERVAL}
    return Figure(title, rows.assign(name=names, value=rows["points"]), headings, provenance_of(result))


def ranking_figure(result: IndexResult) -> Figure:
    """All regions by key, the highest first."""
    table = result.index.set_index("region").join(standings(result)).sort_values("index", ascending=False)
    table = table.assign(place=np.arange(1, len(table) + 1), said=table["verdict"].map(VERDICT_NAMES))
    place = Message("Rank, from most expensive to cheapest")
    headings = {"place": place, "name": REGION, "index": PRICE_LEVEL, **_INTERVAL, "said": VERDICT}
    return Figure(Message("Ranking of all regions"), table, headings, provenance_of(result))


def course_figure(series: IndexSeries, kind: str, region: str | None = None) -> Figure:
    """A row per period and region, with the `index`, the `level` or the `cost` as `value`."""
    result, rows, title = series.results[-1], series.table, Message("Prices over time")
    if region is not None:
        rows = rows[rows["region"] == region]
        title = Message("{name} over time", name=rows["name"].iloc[0])
    prefix = "" if kind == "index" else f"{kind}_"
    table = rows.assign(value=rows[kind], lower=rows[f"{prefix}lower"], upper=rows[f"{prefix}upper"])
    unit = {
        "index": PRICE_LEVEL,
        "level": Message(
            "Price level ({mean} in {period} = 100)",
            mean=wording.reference(
                result.survey,
                IndexChoice(reference="population" if result.choice.reference == "population" else "mean"),
            ),
            period=period_name(series.periods[0]),
        ),
        "cost": Message("Cost of the basket {currency}", currency=result.survey.currency),
    }[kind]
    headings = {
        "period": Message("Period"),
        "name": REGION,
        "value": unit,
        **_INTERVAL,
        "quotes": Message("Quotes"),
    }
    return Figure(title, table, headings, provenance_of(result))
