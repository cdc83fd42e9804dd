"""The start page below its first screen: the selected region, notes, the extremes and the full table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import streamlit as st

from krimi_engine.core.messages import InContext, Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.methods import METHODS, recommendation
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.figures.figure import INDEX, REGION
from krimi_engine.reporting.summaries import interval_caveat

from ....state.places import selected_region
from ....state.study import recommended_method
from ....state.url import language
from ....widgets import controls
from ....widgets.layout import grid
from ....widgets.maps import selected_html
from ....widgets.tables import Column, table
from ....widgets.text import caption, caution, column_title, folded_notes, heading, md, say

# The finished columns by their place on the page, each with its title.
Ready = Mapping[int, tuple[Message, IndexResult]]
EXTREMES = 6


def show_details(ready: Ready, count: int) -> None:
    if key := selected_region():
        _selected(ready, count, key)
    say(recommendation(recommended_method()))
    _how_to_read(ready)
    folded_notes(_notes(ready))
    _extremes(ready, count)
    _full_table(ready)


def _cells(ready: Ready, count: int, key: str) -> Iterator[tuple[int, Message, IndexResult]]:
    """Each finished column, with the page open at its cell."""
    cells = grid(count, key)
    for place, (title, result) in ready.items():
        with cells[place]:
            column_title(title)
            yield place, title, result


def _selected(ready: Ready, count: int, key: str) -> None:
    for _, _, result in _cells(ready, count, "selected"):
        row = result.index.iloc[result.survey.regions.keys.index(key)]
        interval = Message("95 %: {low:,.1f} to {high:,.1f}", low=row["lower"], high=row["upper"])
        st.html(
            selected_html(
                row["name"], row["index"], Message("no interval") if pd.isna(row["lower"]) else interval
            )
        )


def _how_to_read(ready: Ready) -> None:
    with st.container(horizontal=True):
        controls.switch("overlay", Message("Lay the charts over each other"))
        controls.switch("cloud", Message("Show single pairs of regions"))
        controls.switch(
            "refit",
            Message("Fit the colours to these maps"),
            help=Message("Otherwise a survey keeps one scale on all pages, whatever you choose."),
        )
    with st.expander(md(Message("How to read the charts")), icon=":material/help:"):
        say(
            Message(
                "The **variogram** shows how much two regions' indices differ, by their distance. A rising "
                "curve means that near regions are more alike than distant ones. The band holds 90 % of the "
                "imputations, and pink marks are the selected region's own pairs."
            ),
            help=Message(
                "Semivariance = ½ × mean of (index A − index B)² over the pairs at a distance "
                "(Matheron's estimator). The line is a LOESS curve through the pairs. Both are "
                "computed in each imputation."
            ),
        )
        say(
            Message(
                "The **variance** bars show the doubt about a typical region's index. Grey comes from "
                "visiting only some shops (within), colour from estimating missing prices (between). A "
                "method that imputes once states no between variance, though it has the same gaps. "
                "Laid over each other, they show a mark for each region, on axes that are stretched "
                "near zero."
            ),
            help=Message(
                "Rubin's rules: total variance = within + (1 + 1/m) × between, in index points². Between is "
                "the variance of the index over the m imputations; within is its mean sampling variance."
            ),
        )
        for title, result in ready.values():
            say(
                Message(
                    "**{name}**: {what}",
                    name=title,
                    what=METHODS[result.imputation.options.method].description,
                )
            )
            if (range_km := result.imputation.range_km) is not None:
                how = (
                    Message("estimated") if result.imputation.options.range_km is None else Message("as set")
                )
                caption(Message("Range {km:,.0f} km, {how}", km=range_km, how=how))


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
        order, reach = estimate.argsort(kind="stable"), np.ptp(result.pooled.interval(), axis=0) / 2
        order = order[(result.has_index & ~result.too_uncertain)[order]]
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
    if caveat := interval_caveat(first):
        caution(caveat)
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
    """A remark that holds for only some columns is headed by their titles."""
    holders: dict[Note, list[Message]] = {}
    for title, result in ready.values():
        for note in result.notes:
            holders.setdefault(note, []).append(title)
    return [
        note
        if len(titles) == len(ready) or note.warning
        else replace(
            note,
            message=Message(
                "{titles}: {note}", titles=", ".join(t.render(language()) for t in titles), note=note.message
            ),
        )
        for note, titles in holders.items()
    ]
