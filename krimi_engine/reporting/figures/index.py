"""The figures of an index that the pages, the brief and the report share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import InContext, Message, joined, verbatim
from krimi_engine.indices.comparison import Decomposition, standings
from krimi_engine.indices.inference import running_estimate
from krimi_engine.indices.official import OfficialIndex, against_official
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult, shares_in_words
from krimi_engine.indices.series import IndexSeries
from krimi_engine.indices.variogram import IndexVariogram
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting import wording
from krimi_engine.reporting.figures.figure import (
    LOWER,
    METHOD,
    REGION,
    UPPER,
    Figure,
    Provenance,
    distinct,
    reader_warnings,
    region_figure,
)
from krimi_engine.reporting.wording import interval_caveat, sampling_caveat
from krimi_engine.survey.cells import extent_of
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
# More dots than this add nothing to a small chart, and slow a browser down.
MAX_DOTS = 600
_MAX_PRODUCTS, _MAX_REGIONS = 40, 70
_INTERVAL = {"lower": LOWER, "upper": UPPER}
_SQUARED_POINTS = Message("points²")
_UNCERTAINTY = Message("Where does the uncertainty come from?")
_IMPUTED = Message("Basket imputed, in %")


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
        about, subtitle=subtitle, caveats=tuple(caveats), credits=(shares_in_words(first), *about.credits)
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
    columns["imputed"] = (_IMPUTED, 100 * table["imputed_share"])
    return region_figure(shown.title, result.survey.regions, provenance_of(result), **columns)


def margin_figure(result: IndexResult) -> Figure:
    margins = (
        Message("Half the 95 % interval, in index points"),
        (result.index["upper"] - result.index["lower"]) / 2,
    )
    return region_figure(
        Message("How sure are the figures?"), result.survey.regions, provenance_of(result), value=margins
    )


def thinned(table: pd.DataFrame, most: int = MAX_DOTS) -> pd.DataFrame:
    return table.iloc[:: -(-len(table) // most) or 1]


def own_curves(variogram: IndexVariogram, keys: Sequence[str]) -> dict[str, list[list[float]]]:
    """For each region, the mean semivariance of its own pairs at each distance."""
    cloud, centres = variogram.cloud, variogram.bins["distance_km"].to_numpy()
    if cloud.empty or not len(centres):
        return {}
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, cloud["distance_km"])
    cells = np.concatenate([cloud[end].to_numpy() * len(centres) + nearest for end in ("first", "second")])
    counts, sums = np.bincount(cells), np.bincount(cells, np.tile(cloud["semivariance"], 2))
    filled = np.flatnonzero(counts)
    regions, bins = np.divmod(filled, len(centres))
    points = np.column_stack([centres[bins].round(), (sums[filled] / counts[filled]).round(1)])
    curves: dict[str, list[list[float]]] = {}
    for region, point in zip(regions.tolist(), points.tolist(), strict=True):
        curves.setdefault(keys[region], []).append(point)
    return curves


def variogram_figure(
    variograms: Sequence[tuple[Message, IndexVariogram]],
    provenance: Provenance,
    regions: Regions,
    selected: str | None = None,
    *,
    cloud: bool = False,
) -> Figure:
    """The bins of each variogram, whose `part` is its position.

    Of the first, the parts "cloud" and "selected" have single pairs, and the pairs of one region.
    """
    first = variograms[0][1]
    parts = [each.bins.assign(series=name, part=at) for at, (name, each) in enumerate(variograms)]
    if cloud:
        pairs = thinned(first.cloud)[["distance_km", "semivariance"]]
        parts.append(pairs.assign(series=Message("Single pairs (a sample)"), part="cloud"))
    if selected and (own := own_curves(first, regions.keys).get(selected)):
        pairs = pd.DataFrame(own, columns=["distance_km", "semivariance"])
        parts.append(pairs.assign(series=regions.names[regions.keys.index(selected)], part="selected"))
    headings = {
        "series": METHOD,
        "distance_km": Message("Distance in km"),
        "semivariance": Message("Semivariance"),
        "loess": verbatim("LOESS"),
        "low": Message("90 % of imputations from"),
        "high": Message("90 % of imputations to"),
        "pairs": Message("pairs"),
    }
    units = dict.fromkeys(("semivariance", "loess", "low", "high"), _SQUARED_POINTS)
    return Figure(
        Message("Are neighbours alike?"), pd.concat(parts, ignore_index=True), headings, provenance, units
    )


def variance_figure(results: Sequence[tuple[Message, IndexResult]]) -> Figure:
    """A row per result and region; `part` is the result's position. An unknown variance is NaN."""
    parts = [
        result.index[["region", "name", "within", "between"]].assign(
            series=name,
            part=at,
            imputed=100 * result.index["imputed_share"],
            surveyed=extent_of(result.survey).surveyed,
        )[result.has_index]
        for at, (name, result) in enumerate(results)
    ]
    headings = {
        "series": METHOD,
        "region": Message("Key"),
        "name": REGION,
        "within": Message("Within variance"),
        "between": InContext("short axis", "Between variance"),
        "imputed": _IMPUTED,
        "surveyed": Message("Surveyed"),
    }
    provenance, units = (
        provenance_of(*(result for _, result in results)),
        dict.fromkeys(("within", "between"), _SQUARED_POINTS),
    )
    return Figure(_UNCERTAINTY, pd.concat(parts, ignore_index=True), headings, provenance, units)


def variance_parts_figure(results: Sequence[tuple[Message, IndexResult]], provenance: Provenance) -> Figure:
    """Each result's mean variances in the surveyed, the partly surveyed and the other regions.

    `part` is the result's position, and `row` that of the kind of region. An unknown variance is NaN.
    """
    extent, rows = extent_of(results[0][1].survey), []
    kinds = [
        (name, which)
        for name, which in (
            (InContext("regions", "Surveyed"), extent.surveyed),
            (InContext("regions", "In part"), extent.partly),
            (InContext("regions", "Estimated"), ~(extent.surveyed | extent.partly)),
        )
        if which.any()
    ]
    for part, (title, result) in enumerate(results):
        variances = {name: result.index[name].to_numpy() for name in ("within", "between")}
        for row, (kind, which) in enumerate(kinds):
            chosen = which & result.has_index
            means = {name: pd.Series(values[chosen]).mean() for name, values in variances.items()}
            rows.append(
                {"series": title, "part": part, "row": row, "kind": kind, "count": int(chosen.sum()), **means}
            )
    headings = {
        "series": METHOD,
        "kind": Message("Kind of region"),
        "count": Message("Regions"),
        "within": Message("Within variance"),
        "between": Message("Between variance"),
    }
    units = dict.fromkeys(("within", "between"), _SQUARED_POINTS)
    return Figure(_UNCERTAINTY, pd.DataFrame(rows), headings, provenance, units)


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


def settling_figure(result: IndexResult, region: str) -> Figure:
    """One region's index in each imputation, and the mean so far."""
    headings = {
        "imputation": Message("Number of the map"),
        "value": Message("One plausible map"),
        "mean": Message("Mean of the maps so far"),
    }
    name = result.survey.regions.names[result.survey.regions.keys.index(region)]
    title = joined([Message("How one region's figure settles"), name], ": ")
    return Figure(title, running_estimate(result, region).reset_index(), headings, provenance_of(result))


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


def coverage_figure(result: IndexResult) -> Figure:
    """How many products of each group were quoted in the regions that have the most quotes.

    `row` and `column` number the groups and those regions.
    """
    index, groups = result.index, result.imputation.basket["group"][result.chosen]
    regions = index["quotes"][result.quoted].sort_values(ascending=False, kind="stable").index[:_MAX_REGIONS]
    counts = (
        pd.DataFrame(result.imputation.observed[result.chosen][:, regions]).groupby(groups.to_numpy()).sum()
    )
    row, column = np.indices(counts.shape).reshape(2, -1)
    table = index.loc[regions[column], ["region", "name"]].assign(
        group=counts.index[row].map(wording.group_labels(result.survey)),
        found=counts.to_numpy().ravel(),
        products=groups.value_counts()[counts.index[row]].to_numpy(),
        row=row,
        column=column,
    )
    headings = {
        "name": REGION,
        "group": Message("Group"),
        "found": Message("Surveyed"),
        "products": Message("Products"),
    }
    return Figure(Message("Who was surveyed for what?"), table, headings, survey_provenance(result.survey))


def residual_figure(result: IndexResult) -> Figure:
    """The Dikhanov table: the products whose residuals weigh most, in the regions with the most quotes.

    `row` and `column` number those products and regions.
    """
    imputation = result.imputation
    assert imputation.residuals is not None
    residuals = np.where(result.weights[:, None] > 0, imputation.residuals, np.nan)
    sizes, counts = (
        np.nan_to_num(np.abs(residuals)).max(axis=1) * result.weights,
        np.isfinite(residuals).sum(axis=0),
    )
    products = np.argsort(-sizes, kind="stable")[
        : min(_MAX_PRODUCTS, np.isfinite(residuals).any(axis=1).sum())
    ]
    regions = np.argsort(-counts, kind="stable")[: min(_MAX_REGIONS, (counts > 0).sum())]
    row, column = np.indices((len(products), len(regions))).reshape(2, -1)
    table = {
        "product": np.array(translated_names(imputation.basket.iloc[products]))[row],
        "name": np.array(result.survey.regions.names)[regions[column]],
        "percent": 100 * np.expm1(residuals[products[row], regions[column]]),
    }
    headings = {"product": Message("Product"), "name": REGION, "percent": Message("Price difference in %")}
    title = Message("Which products are out of line, and where?")
    return Figure(
        title, pd.DataFrame(table).assign(row=row, column=column), headings, survey_provenance(result.survey)
    )


def trace_figure(result: IndexResult, parameter: str) -> Figure:
    """The path of the sampler's chains."""
    assert result.imputation.convergence is not None
    table = result.imputation.convergence.trace_table()
    headings = {"chain": Message("Chain"), "sweep": Message("Sweep"), "value": verbatim(parameter)}
    title = Message("Has the sampler settled?")
    return Figure(title, table[table["parameter"] == parameter], headings, provenance_of(result))
