"""Each district's kriged mean and price change beside the plain ones, and the way into the survey."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import InContext, Message
from krimi_engine.core.notes import Note
from krimi_engine.reporting.figures.figure import LOWER, UPPER, Figure, region_figure
from krimi_engine.reporting.legends import SCALE_ENDS
from krimi_engine.survey.modelled import PRODUCT_FILE, product_bytes
from krimi_engine.tools.points.changes import FORMULAS, compare_periods, in_percent, periods_of
from krimi_engine.tools.points.means import Aggregates, BlockEstimates, as_product, krige_regions

from ....state.study import current_survey, groups_of
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.in_force import offer_product
from ....widgets.maps import choropleth, legend
from ....widgets.tables import Column, download_csv, table
from ....widgets.text import answer, caption, heading, md, subheading
from . import charts
from .inputs import View, lie_on

DISTRICT = InContext("any area", "District")
STANDARD_ERROR = Message("Standard error")
_PLAIN, _KRIGED = Message("Plain mean"), Message("Kriged mean")
_POINTS = Message("Prices")


def download(view: View, frame: pd.DataFrame, file: str, label: Message) -> None:
    download_csv(file, lambda: frame, label, simulated=view.analysis.points.simulated)


def named(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    regions = view.analysis.regions
    return frame.assign(name=frame["region"].map(dict(zip(regions.keys, regions.names, strict=True))))


def show_districts(view: View) -> Sequence[Note]:
    blocks = view.worked_out("blocks", lambda analysis: analysis.blocks)
    rows, regions = blocks.table, blocks.regions
    compared = rows.dropna(subset="plain_mean")
    if len(compared):
        widest = blocks.widest_gap
        answer(
            Message(
                "The gap is clearest in **{name}**: the plain mean is {plain}, the kriged one **{kriged}** "
                "(95 % interval {lower} to {upper}).",
                name=widest["name"],
                plain=view.price(widest["plain_mean"]),
                kriged=view.price(widest["estimate"]),
                lower=view.price(widest["lower"]),
                upper=view.price(widest["upper"]),
            )
        )
    scale = charts.price_scale(pd.concat([rows["estimate"], compared["plain_mean"]]))
    maps, scatter = st.columns([2, 1])
    with maps:
        for column, name, label in zip(
            st.columns(2), ("plain_mean", "estimate"), (_PLAIN, _KRIGED), strict=True
        ):
            with column:
                subheading(label)
                hover = [view.price(value) for value in rows[name]]
                ends = (
                    {"lower": (LOWER, rows["lower"]), "upper": (UPPER, rows["upper"])}
                    if name == "estimate"
                    else {}
                )
                choropleth(
                    region_figure(label, regions, view.provenance, value=(view.unit, rows[name]), **ends),
                    regions,
                    scale,
                    key=f"points-district-{name}",
                    hover=hover,
                    outlined=list(widest[["region"]]) if len(compared) else (),
                    on_click=None,
                    height=320,
                )
        empty = Message("no prices") if len(compared) < len(rows) else None
        legend(scale, view.unit, ends=SCALE_ENDS, missing=empty)
    with scatter:
        margin = (compared["upper"] - compared["lower"]) / 2
        marks = compared.assign(plain=compared["plain_mean"], kriged=compared["estimate"], margin=margin)
        headings = {"name": DISTRICT, "plain": _PLAIN, "kriged": _KRIGED, "lower": LOWER, "upper": UPPER}
        figure = Figure(Message("Kriged against plain means"), marks, headings, view.provenance)
        chart(figure, partial(charts.against_plain, decimals=view.decimals), "points-districts")
    _explain_gap(view)
    notes = _show_table(view, blocks)
    _show_survey_form(view)
    return (*blocks.notes, *notes)


def _explain_gap(view: View) -> None:
    surface = view.analysis.surface
    area = Message(
        "The kriged mean gives every part of a district the same say, and also draws on prices across its "
        "border."
    )
    alike = Message(
        " It prices the same kind of object everywhere, while the plain mean also reflects what was on offer."
    )
    period = Message(
        " Both are for {period}; the kriged mean learns from earlier prices too.",
        period=surface.latest_period,
    )
    parts = {"area": area, "alike": alike if surface.allows_for_attributes else ""}
    caption(Message("{area}{alike}{period}", **parts, period=period if surface.latest_period else ""))


def _show_table(view: View, blocks: BlockEstimates) -> Sequence[Note]:
    kinds = {
        "blocks": Message("Mean over the area"),
        "weights": Message("Reweighted mean of the district's own prices"),
    }
    kind = controls.choice("pt_mean", Message("Table"), kinds, style="radio", horizontal=True)
    if kind == "weights" and (means := view.worked_out("means", lambda analysis: analysis.means)):
        _show_reweighted(view, means)
        return means.notes
    columns = {"name": Column(DISTRICT), "points": Column(_POINTS)}
    prices = {"plain_mean": _PLAIN, "estimate": _KRIGED, "se": STANDARD_ERROR}
    columns |= {name: Column(label, view.decimals) for name, label in prices.items()}
    table(blocks.table, columns, key="points-blocks", description=kinds["blocks"], height=330)
    download(view, blocks.table, "regions.csv", Message("District means (CSV)"))
    return ()


def _show_reweighted(view: View, means: Aggregates) -> None:
    prices = {
        "mean": _PLAIN,
        "kriged_mean": _KRIGED,
        "kriged_mean_se": STANDARD_ERROR,
        "geometric_mean": Message("Geometric mean"),
        "kriged_geometric_mean": Message("Kriged geometric mean"),
        "kriged_geometric_mean_se": STANDARD_ERROR,
    }
    columns = {"name": Column(DISTRICT), "points": Column(_POINTS)}
    columns |= {name: Column(label, view.decimals) for name, label in prices.items()}
    columns["negative_weights_in_mean"] = Column(Message("Negative weights"))
    table(named(view, means.table), columns, key="points-means", description=_KRIGED, height=330)
    with st.container(horizontal=True):
        download(view, means.table, "means.csv", Message("Means (CSV)"))
        download(view, means.weights, "weights.csv", Message("Every price's weight (CSV)"))


def _show_survey_form(view: View) -> None:
    survey = current_survey()
    heading(Message("Add to the price index"))
    if not lie_on(view.analysis.points, survey.regions):
        caption(
            Message(
                "These points do not lie on the map of the current survey. Prices that do, such as the "
                "simulated rents on the Bavarian demo, can join its basket here, with their uncertainty."
            )
        )
        return
    groups = {part.code: part.name for group in groups_of(survey) for part in (group, *group.classes)}
    groups["04.1"] = Message("04.1 Rents")
    groups = dict(sorted(groups.items()))
    first, second, third, fourth = st.columns(4, vertical_alignment="bottom")
    with first:
        name = controls.text("pt_product", Message("Product name"), view.analysis.points.name).strip()
    with second:
        label = Message("Share of the basket in %")
        percent = controls.amount("pt_share", label, 0.01, 99, 20) or 20
    with third:
        group = controls.choice("pt_group", Message("Group"), groups, "04.1")
    with fourth:
        replaces = controls.switch("pt_replace", Message("Replace the group's products"))

    def work() -> BlockEstimates:
        surface = view.analysis.surface
        return krige_regions(surface, survey.regions, surface.points)

    caption(
        Message(
            "In the index, a region's price is the mean over the places of its listings, since "
            "that is where its dwellings are."
        )
    )

    facts = name, group, percent / 100, replaces
    offer_product(
        *facts, lambda: view.worked_out((survey.regions.digest, facts), lambda _: as_product(work(), *facts))
    )
    st.download_button(
        md(Message("Save as a product file")),
        lambda: product_bytes(as_product(work(), *facts)),
        PRODUCT_FILE,
        "application/json",
        on_click="ignore",
        icon=":material/download:",
        disabled=not name,
    )


_OFFICIAL = Message("Official change in %")
_KRIGED_CHANGE = Message("Kriged change in %")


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
        headings = {"name": DISTRICT, "plain": _OFFICIAL, "kriged": _KRIGED_CHANGE, "margin": STANDARD_ERROR}
        marks = rows.assign(plain=rows["official"], margin=rows["se"])
        figure = Figure(Message("Kriged against official change"), marks, headings, view.provenance)
        chart(figure, partial(charts.against_plain, decimals=1), "points-changes")
        caption(Message("Bars show one standard error."))
    with right:
        columns = {
            "name": Column(DISTRICT),
            "prices": Column(Message("Prices")),
            "official": Column(_OFFICIAL, signed=True),
            "kriged": Column(_KRIGED_CHANGE, signed=True),
            "se": Column(STANDARD_ERROR),
            "negative_weights": Column(Message("Negative weights")),
        }
        table(rows, columns, key="points-changes", description=formulas[formula], height=350)
    caption(changes.notes[0].message)
    with st.container(horizontal=True):
        download(view, changes.table, "changes.csv", Message("All formulas (CSV)"))
        download(view, changes.weights, "change-weights.csv", Message("Every weight (CSV)"))
    return changes.notes
