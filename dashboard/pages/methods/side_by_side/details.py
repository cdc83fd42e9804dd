"""The start page below its maps: variograms, variances, the extremes and the full table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from krimi_engine.core.messages import InContext, Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.registry import METHODS
from krimi_engine.indices.result import IndexResult

from ....figures import variance
from ....server.cache import cached
from ....state.survey import current_survey, select_region, selected_region
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.grid import grid
from ....widgets.notices import caution, folded_notes
from ....widgets.results import result_key
from ....widgets.tables import Column, table
from ....widgets.text import caption, column_title, heading, language

# The finished columns by their place on the page, each with its title.
Ready = Mapping[int, tuple[Message, IndexResult]]
EXTREMES = 6
REGION, INDEX = Message("Region"), Message("Index")


def show_details(ready: Ready, count: int) -> None:
    key = selected_region()
    selected = None if key is None else current_survey().regions.keys.index(key)
    folded_notes(_notes(ready))
    _variograms(ready, count, selected)
    _variances(ready, count, selected)
    _extremes(ready, count)
    _full_table(ready)


def _cells(ready: Ready, count: int, key: str) -> Iterator[tuple[int, Message, IndexResult]]:
    """Each finished column, with the page open at its cell."""
    cells = grid(count, key)
    for place, (title, result) in ready.items():
        with cells[place]:
            column_title(title)
            yield place, title, result


def _variograms(ready: Ready, count: int, selected: int | None) -> None:
    heading(
        Message("Are neighbours alike?"),
        Message(
            "The variogram shows how much two regions' indices differ, by their distance. A rising curve "
            "means that near regions are more alike than distant ones. Dots are averages, the line smooths "
            "them, and the band holds 90 % of the imputations.{selected}",
            selected=""
            if selected is None
            else Message(" Diamonds are pairs with the selected region; triangles lie above the chart."),
        ),
        help=Message(
            "Semivariance = ½ × mean of (index A − index B)² over the pairs at a distance (Matheron's "
            "estimator). The line is a LOESS curve through the pairs. Both are computed in each imputation."
        ),
    )
    cloud = controls.switch("cloud", Message("Show single pairs of regions"))
    axes = variance.variogram_axes([result.variogram_parts for _, result in ready.values()], selected, cloud)
    view = (axes, language(), selected, cloud)
    for place, title, result in _cells(ready, count, "variograms"):
        draw = partial(variance.variogram_chart, result.variogram_parts, *view)
        description = Message("Variogram, {by}", by=title)
        chart(cached(("variogram", result_key(result), view), draw), f"variogram-{place}", description)
        if (range_km := result.imputation.range_km) is not None:
            given = result.imputation.options.range_km is not None
            how = Message("as set") if given else Message("estimated")
            caption(Message("Range {km:,.0f} km, {how}", km=range_km, how=how))


def _variances(ready: Ready, count: int, selected: int | None) -> None:
    regions = len(current_survey().regions)
    thinned = Message(" An even selection of the regions is drawn.")
    heading(
        Message("Where does the uncertainty come from?"),
        Message(
            "Each mark is a region: filled if surveyed, open if not. The higher it lies, the more doubt "
            "comes from estimating missing prices; the further right, the more from visiting only some "
            "shops.{thinned}",
            thinned=thinned if regions > variance.MAX_DOTS else "",
        ),
        help=Message(
            "Rubin's rules: total variance = within + (1 + 1/m) × between, in index points². Between is the "
            "variance of the index over the m imputations; within is its mean sampling variance."
        ),
    )
    indices = [result.index for _, result in ready.values()]
    if indices[0]["within"].isna().all():
        caution(
            Message(
                "No price was quoted twice in a region, so there is no within variance. The charts show the "
                "imputed share of the basket in its place."
            )
        )
    view = (variance.variance_axes(indices), language(), selected)
    for place, title, result in _cells(ready, count, "variances"):
        figure = cached(
            ("variance", result_key(result), view), partial(variance.variance_chart, result.index, *view)
        )
        description = Message("Between against within variance, {by}", by=title)
        chart(figure, f"variance-{place}", description, on_click=select_region)


def _extremes(ready: Ready, count: int) -> None:
    heading(
        Message("The most expensive and the cheapest"),
        Message(
            "Where the methods name different regions, the data alone do not settle the order. ± is the "
            "reach of the 95 % interval."
        ),
    )
    ends = {"highest": Message("Most expensive"), "cheapest": Message("Cheapest")}
    for place, title, result in _cells(ready, count, "extremes"):
        regions, estimate = result.survey.regions, result.pooled.estimate
        order, reach = estimate.argsort(kind="stable"), result.index["upper"].to_numpy() - estimate
        for (name, label), rows in zip(ends.items(), (order[::-1], order), strict=True):
            part = [(regions.keys[n], regions.names[n], estimate[n], reach[n]) for n in rows[:EXTREMES]]
            table(
                pd.DataFrame(part, columns=["region", "name", "index", "reach"]),
                {"name": label, "index": INDEX, "reach": Message("±")},
                key=f"{name}-{place}",
                description=Message("{end}, {by}", end=label, by=title),
                region_column="region",
            )


def _full_table(ready: Ready) -> None:
    (title, first), *others = ready.values()
    heading(
        Message("All regions"),
        Message(
            "Click a heading to sort, or a name to select the region. Intervals and shares are those of "
            "{first}.",
            first=title,
        ),
    )
    if METHODS[first.imputation.options.method].independent_products:
        caution(Message("These intervals are too narrow."))
    rows: pd.DataFrame = first.index.assign(
        error=first.pooled.standard_error,
        **{f"other-{n}": result.pooled.estimate for n, (_, result) in enumerate(others)},
    )
    columns: dict[str, Column | Message] = {
        "name": REGION,
        "region": Message("Key"),
        "index": title,
        "lower": Message("95 % from"),
        "upper": Message("to"),
        "error": Column(InContext("narrow column", "Standard error"), 2),
        "quotes": InContext("narrow column", "Price quotes"),
        "imputed_share": Column(Message("Basket imputed"), percent=True),
        **{f"other-{n}": name for n, (name, _) in enumerate(others)},
    }
    table(
        rows.sort_values("index", ascending=False),
        columns,
        key="all-regions",
        description=Message("The index of every region"),
        region_column="region",
    )


def _notes(ready: Ready) -> list[Note]:
    """A note that holds for only some columns is headed by their titles."""
    holders: dict[Note, list[Message]] = {}
    for title, result in ready.values():
        for note in result.notes:
            holders.setdefault(note, []).append(title)
    return [
        note
        if len(titles) == len(ready)
        else replace(
            note,
            message=Message(
                "{titles}: {note}", titles=", ".join(t.render(language()) for t in titles), note=note.message
            ),
        )
        for note, titles in holders.items()
    ]
