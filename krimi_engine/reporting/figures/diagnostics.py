"""The figures that show how an index came about: its variogram, variances, coverage and sampler."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from krimi_engine.core.messages import InContext, Message, joined, verbatim
from krimi_engine.indices.inference import running_estimate
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.variogram import IndexVariogram
from krimi_engine.io.regions import Regions
from krimi_engine.reporting import wording
from krimi_engine.reporting.figures.figure import METHOD, REGION, Figure, Provenance
from krimi_engine.reporting.figures.index import IMPUTED, provenance_of, survey_provenance
from krimi_engine.survey.cells import extent_of
from krimi_engine.survey.products import translated_names

# More dots than this add nothing to a small chart, and slow a browser down.
MAX_DOTS = 600
_MAX_PRODUCTS, _MAX_REGIONS = 40, 70
_SQUARED_POINTS = Message("points²")
_UNCERTAINTY = Message("Where does the uncertainty come from?")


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
        "imputed": IMPUTED,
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
