"""Price change between two periods, by the official formulas and their kriged twins."""

from collections.abc import Sequence
from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.points.changes import FORMULAS, compare_periods, in_percent, periods_of
from krimi_engine.reporting.figures.figure import Figure

from ....figures import points as figures
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.tables import Column, table
from ....widgets.text import answer, caption
from .districts import DISTRICT, STANDARD_ERROR, download, named
from .inputs import View

_OFFICIAL = Message("Official change in %")
_KRIGED = Message("Kriged change in %")


def show_changes(view: View) -> Sequence[Note]:
    periods = view.worked_out("periods", lambda analysis: periods_of(analysis.points))
    if len(periods) < 2:
        caption(
            Message(
                "These prices are from one period. With a column date and two periods, their change shows "
                "here."
            )
        )
        return ()
    labels, source = {period: period for period in periods}, view.analysis.points.digest[:6]
    first, second, third = st.columns([1, 1, 2])
    with first:
        base = controls.choice(f"pt_{source}_from", Message("From"), labels, periods[-2])
    with second:
        current = controls.choice(f"pt_{source}_to", Message("To"), labels, periods[-1])
    changes = view.worked_out(
        (base, current), lambda analysis: compare_periods(analysis.points, analysis.regions, base, current)
    )
    formulas = {name: label for name, label in FORMULAS.items() if name in set(changes.table["formula"])}
    with third:
        formula = controls.choice("pt_formula", Message("Formula"), formulas, "jevons")
    rows = named(view, in_percent(changes.table[changes.table["formula"] == formula]))
    answer(
        Message(
            "In the median district, prices changed by **{official:+.1f} %** by the official formula, and by "
            "**{kriged:+.1f} %** once clusters no longer outvote the rest.",
            official=rows["official"].median(),
            kriged=rows["kriged"].median(),
        )
    )
    left, right = st.columns([2, 3])
    with left:
        headings = {"name": DISTRICT, "plain": _OFFICIAL, "kriged": _KRIGED, "margin": STANDARD_ERROR}
        marks = rows.assign(plain=rows["official"], margin=rows["se"])
        figure = Figure(Message("Kriged against official change"), marks, headings, view.provenance)
        chart(figure, partial(figures.against_plain, decimals=1), "points-changes")
        caption(Message("Bars show one standard error."))
    with right:
        columns = {
            "name": Column(DISTRICT),
            "prices": Column(Message("Prices")),
            "official": Column(_OFFICIAL, signed=True),
            "kriged": Column(_KRIGED, signed=True),
            "se": Column(STANDARD_ERROR),
            "negative_weights": Column(Message("Negative weights")),
        }
        table(rows, columns, key="points-changes", description=formulas[formula], height=350)
    caption(changes.notes[0].message)
    with st.container(horizontal=True):
        download(view, changes.table, "changes.csv", Message("All formulas (CSV)"))
        download(view, changes.weights, "change-weights.csv", Message("Every weight (CSV)"))
    return changes.notes
