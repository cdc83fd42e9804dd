"""The indices that the thesis published from the real, confidential prices."""

from dataclasses import replace
from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.datasets.bavaria import PUBLISHED_CREDIT, published_indices
from krimi_engine.imputation.methods import METHODS
from krimi_engine.indices.variogram import variogram_where_known
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.charts.variance import variogram_chart
from krimi_engine.reporting.colours import diverging
from krimi_engine.reporting.figures.diagnostics import own_curves, variogram_figure
from krimi_engine.reporting.figures.figure import INDEX, Provenance, region_figure

from ...server.cache import cached
from ...state.places import selected_region
from ...widgets import controls, maps
from ...widgets.charts import chart
from ...widgets.layout import grid
from ...widgets.tables import table
from ...widgets.text import caution, column_title, credits, heading, number, set_provenance, title

_CAVEAT = Message(
    "Most of these values are estimates for districts that were not surveyed, and they come "
    "without intervals. Use them to compare methods, not to rank districts."
)


def show() -> None:
    regions, indices = builtin_regions("bavaria"), cached("published", published_indices)
    title(
        Message("The published results for Bavaria"),
        Message(
            "Bleninger's thesis of 2017 computed these indices from real, confidential prices with five "
            "methods. They are shown as published, and were not computed by this program. They run from "
            "**{low:.0f}** to **{high:.0f}**, and the methods disagree about which districts are expensive.",
            low=indices.min().min(),
            high=indices.max().max(),
        ),
    )
    set_provenance(_provenance(regions))
    _maps(regions, indices)
    _variograms(regions, indices)
    label = Message("All districts")
    heading(label)
    table(
        indices.reset_index().assign(name=regions.names),
        {"name": Message("District"), **{name: METHODS[name].title for name in indices}},
        key="published",
        description=label,
        region_column="region",
    )
    credits((PUBLISHED_CREDIT, *regions.credits))


def _provenance(regions: Regions) -> Provenance:
    return Provenance(
        Message("The published results for Bavaria"), (_CAVEAT,), credits=(PUBLISHED_CREDIT, *regions.credits)
    )


def _maps(regions: Regions, indices: pd.DataFrame) -> None:
    scale, selected = diverging(indices), selected_region(regions)
    missing = Message("not published")
    maps.legend(scale, Message("Index"), ends=maps.extremes(indices), missing=missing)
    *cells, last = grid(indices.shape[1] + 1, "published")
    for name, cell in zip(indices, cells, strict=True):
        with cell:
            method = METHODS[name].title
            column_title(method)
            description = Message("Published index, {by}", by=method)
            hover = [f"Index {number(value)}" for value in indices[name]]
            maps.choropleth(
                region_figure(description, regions, _provenance(regions), value=(INDEX, indices[name])),
                regions,
                scale,
                key=name,
                hover=hover,
                height=300,
            )
            if selected:
                st.html(
                    maps.selected_html(
                        regions.names[regions.keys.index(selected)], indices.loc[selected, name]
                    )
                )
    with last:
        column_title(Message("How to read them"))
        caution(_CAVEAT)


def _variograms(regions: Regions, indices: pd.DataFrame) -> None:
    heading(
        Message("Are neighbours alike?"),
        Message(
            "The variogram of each published index: a rising curve means that near districts are "
            "more alike than distant ones. Pink marks are the pairs with a selected district."
        ),
    )
    variograms = {
        name: variogram_where_known(regions.positions_km, indices[name].to_numpy()[None]) for name in indices
    }
    shared = controls.switch("same_axes", Message("Same axes for all"), True)
    top = (
        1.06 * max(variogram.bins["semivariance"].max() for variogram in variograms.values())
        if shared
        else None
    )
    for (name, variogram), cell in zip(variograms.items(), grid(len(variograms), "variograms"), strict=True):
        with cell:
            method = METHODS[name].title
            column_title(method)
            figure = variogram_figure(
                [(method, variogram)], _provenance(regions), regions, selected_region(regions)
            )
            draw = partial(variogram_chart, places=[0], curves=own_curves(variogram, regions.keys), top=top)
            chart(replace(figure, title=Message("Variogram, {by}", by=method)), draw, f"published-{name}")
