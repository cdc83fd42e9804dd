"""Prices at points: from outlets or listings to a price surface and fair district means."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import shapely
import streamlit as st

from krimi_engine.core.arrays import evenly_spaced
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.reporting.choropleth import Points as Dots
from krimi_engine.reporting.colours import NEUTRAL_FILL, Scale, sequential
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.legends import SCALE_ENDS

from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.maps import choropleth, legend
from ....widgets.tables import Column, table
from ....widgets.text import (
    answer,
    caption,
    caution,
    credits,
    folded_notes,
    set_provenance,
    simulated_banner,
    subheading,
    title,
)
from . import charts
from .districts import show_changes, show_districts
from .inputs import View, chosen_view

_VIEWS = {
    "map": Message("Price map"),
    "districts": Message("District means"),
    "variogram": Message("Role of distance"),
    "check": Message("Accuracy"),
    "attributes": Message("Attributes"),
    "change": Message("Price change"),
}
_MAX_DOTS = 5000
_MAP_HEIGHT = 340


def show() -> None:
    title(
        Message("Prices at points"),
        Message(
            "In a plain mean, a cluster of shops or flats outvotes the rest of its district. Kriging "
            "corrects that."
        ),
    )
    left, middle, right = st.columns([2.1, 5.6, 1.1], vertical_alignment="center")
    with middle:
        label = Message("Show")
        shown = controls.choice("pt_view", label, _VIEWS, style="buttons", label_visibility="collapsed")
    view = chosen_view(left, right)
    if view is None:
        return
    points, surface = view.analysis.points, view.analysis.surface
    set_provenance(view.provenance)
    if points.simulated:
        simulated_banner()
    for note in surface.notes:
        if note.warning and note.code != "simulated":
            caution(note.message)
    sections = (_show_maps, show_districts, _show_variogram, _show_check, _show_attributes, show_changes)
    with st.container(key=f"points-{shown}"):
        notes = dict(zip(_VIEWS, sections, strict=True))[shown](view)
    folded_notes((*notes, *surface.notes, *view.analysis.regions.notes))
    credits((*points.credits, *view.analysis.regions.credits))


def _show_maps(view: View) -> Sequence[Note]:
    grid, regions = view.worked_out("grid", lambda analysis: analysis.grid), view.analysis.regions
    points, estimate = view.analysis.surface.points, grid.table["estimate"].to_numpy()
    low, high = grid.deciles
    answer(
        Message(
            "From {count:,} prices: like for like, the price runs from **{low}** in the cheapest tenth of "
            "the area to **{high}** in the most expensive.",
            count=len(points),
            low=view.price(low),
            high=view.price(high),
        )
    )
    prices, errors = charts.price_scale(estimate), sequential(grid.table["se"], from_zero=False)
    chosen = evenly_spaced(len(points), _MAX_DOTS, truncate=True)
    shown = points.prices[chosen]
    radius = 2.0 if len(shown) > 1000 else 4.0
    dots = Dots(points.lonlat[chosen], shown, prices, radius, [view.price(price) for price in shown])
    observed = Message("Observed prices")
    if len(chosen) < len(points):
        observed = Message("Observed prices ({n:,} shown)", n=len(chosen))
    level, error = (
        Message("Kriged price surface"),
        Message("Its uncertainty"),
    )
    first, second, third = st.columns(3)
    with first:
        subheading(observed)
        blank, where = Scale((NEUTRAL_FILL,)), {"lon": Message("Longitude"), "lat": Message("Latitude")}
        marks = pd.DataFrame(points.lonlat[chosen], columns=list(where)).assign(value=shown)
        choropleth(
            Figure(observed, marks, {**where, "value": view.unit}, view.provenance),
            regions,
            blank,
            key="points",
            values=np.zeros(len(regions)),
            points=[dots],
            hover=[""] * len(regions),
            outlined=(),
            # Squares that stand in for districts have no names that would guide the eye.
            labelled=all(note.code != "no-map" for note in regions.notes),
            on_click=None,
            height=_MAP_HEIGHT,
        )
    hover = [
        f"{view.price(value)} ± {view.price(se)}"
        for value, se in zip(estimate, grid.table["se"], strict=True)
    ]
    for column, name, heading, scale in ((second, "estimate", level, prices), (third, "se", error, errors)):
        with column:
            subheading(heading)
            centres = shapely.get_coordinates(shapely.centroid(grid.cells))
            cells = pd.DataFrame(centres, columns=list(where)).assign(value=grid.table[name].to_numpy())
            unit = view.unit if name == "estimate" else Message("Standard error")
            choropleth(
                Figure(heading, cells, {**where, "value": unit}, view.provenance),
                grid.cells,
                scale,
                key=f"points-{name}",
                hover=hover,
                borders=regions,
                height=_MAP_HEIGHT,
            )
    left, right = st.columns([2, 1])
    with left:
        legend(prices, view.unit, ends=SCALE_ENDS)
    with right:
        legend(errors, Message("Standard error"))
    caption(
        Message(
            "The surface takes out what differs from one object to the next, and leaves the price of the "
            "place. It is least certain far from any observation."
        ),
        help=Message("The standard error is the square root of the kriging variance, without the nugget."),
    )
    return ()


def _show_variogram(view: View) -> Sequence[Note]:
    found = view.worked_out("variography", lambda analysis: analysis.variography)
    answer(
        Message(
            "Location explains **{percent:.0f} %** of the price differences that the attributes leave. Its "
            "influence fades within about **{reach:,.3g} km**.",
            percent=100 * found.spatial_share,
            reach=found.reach_km,
        )
    )
    kinds = {
        "bins": Message("Variogram"),
        "cloud": Message("With single pairs"),
        "directions": Message("By direction"),
        "covariance": Message("Covariogram (around the median)"),
    }
    left, right = st.columns([3, 1])
    with right:
        kind = controls.choice("pt_variogram", Message("Chart"), kinds, style="radio")
        caption(
            Message(
                "Each dot sums up all pairs of points at about one distance. The further apart two points "
                "are, the more their prices differ, until distance no longer matters."
            )
        )
    directions = view.worked_out(kind, lambda analysis: analysis.directions) if kind == "directions" else None
    for note in directions.notes if directions else ():
        caption(note.message)
    with left:
        figure = charts.variography_figure(kinds[kind], found, view.provenance, kind, directions)
        chart(figure, charts.variography_chart, "points-variogram")
    return found.notes


def _show_check(view: View) -> Sequence[Note]:
    checked = view.worked_out("check", lambda analysis: analysis.cross_validation)
    answer(checked.verdict)
    for note in checked.notes:
        caution(note.message)
    titles = {
        "estimate": Message("Predicted by kriging"),
        "plain": Message("Predicted by the plain mean"),
    }
    for column, (name, heading) in zip(st.columns(2), titles.items(), strict=True):
        with column:
            figure = Figure(
                heading, checked.table, {"price": Message("True price"), name: heading}, view.provenance
            )
            chart(figure, partial(charts.predicted_against_true, column=name), f"points-{name}")
    caption(
        Message(
            "A tenth of the prices at a time is hidden and predicted from the rest. The closer the dots lie "
            "to the dotted line, the better."
        ),
        help=Message(
            "Ten-fold cross-validation; the typical error is the median one. The variogram model is "
            "that of all points."
        ),
    )
    return ()


def _show_attributes(view: View) -> Sequence[Note]:
    surface = view.analysis.surface
    coefficients = surface.coefficients()
    if len(coefficients) == 1:
        message = Message(
            "This model uses no attributes, only the location. Its one coefficient is the overall level."
        )
    elif surface.log:
        message = Message(
            "What each attribute adds to the price at the same place: **0.05 means about 5 % more** per "
            "unit. For a logarithm, it is the percentage that 1 % more of the attribute adds."
        )
    else:
        message = Message("What one unit more of each attribute adds to the price at the same place.")
    answer(message)
    decimals = 4 if surface.log else view.decimals + 1
    by_chance = Message("Below 0.05, chance alone would rarely give such an effect.")
    columns = {
        "term": Column(Message("Attribute")),
        "estimate": Column(Message("Effect"), decimals, signed=True),
        "se": Column(Message("Standard error"), decimals),
        "p": Column(Message("p-value"), 3, help=by_chance),
    }
    table(coefficients, columns, key="points-coefficients", description=Message("Coefficients"))
    return ()
