"""Who was surveyed for what, what screening removed, and every automatic decision."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.imputation.models.convergence import Convergence
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.charts.survey import coverage_chart, trace_chart
from krimi_engine.reporting.colours import Scale, sequential
from krimi_engine.reporting.figures.diagnostics import coverage_figure, trace_figure
from krimi_engine.reporting.figures.figure import region_figure
from krimi_engine.reporting.figures.index import survey_provenance
from krimi_engine.reporting.wording import group_name, method_in_use
from krimi_engine.survey.cells import extent_of
from krimi_engine.survey.products import product_names

from ...server.cache import cached
from ...state.places import select_region, selected_region
from ...state.study import current_survey
from ...state.url import language
from ...widgets import controls, maps
from ...widgets.charts import chart
from ...widgets.results import current_result, result_key
from ...widgets.tables import Column, table
from ...widgets.text import caption, folded_notes, heading, key_figures, number, plain, title

QUOTES, GROUP = Message("Price quotes"), Message("Group")
_SHARES = Scale(sequential([]).colours, (1, 10, 25, 50, 75, 90))
_STATUS = {
    "removed": Message("Removed"),
    "flat": Message("One price everywhere"),
    "kept": Message("Kept"),
}


def show() -> None:
    title(
        Message("What was surveyed?"),
        Message(
            "No survey finds every product in every region. This page shows which prices were collected, and "
            "so which had to be estimated."
        ),
    )
    result = current_result()
    _totals(result)
    _where(result)
    _what(result)
    _screening(result)
    _left_out(result)
    _decisions(result)


def _totals(result: IndexResult) -> None:
    index, chosen = result.index, result.chosen
    observed, extent = result.imputation.observed[chosen], extent_of(current_survey())
    key_figures(
        (QUOTES, number(index["quotes"].sum(), ","), Message("in the index")),
        (
            Message("Regions surveyed"),
            number(extent.surveyed.sum(), ","),
            Message(
                "of {count:,}, and {partly:,} more in part", count=len(index), partly=int(extent.partly.sum())
            ),
        ),
        (
            Message("Products in the index"),
            number(chosen.sum(), ","),
            Message("{count:,} were quoted", count=len(result.survey.basket)),
        ),
        (
            Message("Regional prices estimated"),
            f"{number(100 * (~observed).mean(), '.0f')} %",
            Message("of {count:,}", count=observed.size),
        ),
    )


def _where(result: IndexResult) -> None:
    rows = result.index.assign(
        share=1 - result.index["imputed_share"],
        products=result.imputation.observed[result.chosen].sum(axis=0),
    )
    share = Message("Basket surveyed")
    heading(
        Message("Where were prices collected?"),
        Message("The darker a region, the more of the basket, by weight, rests on prices collected there."),
    )
    left, right = st.columns(2, gap="medium")
    with left:
        maps.legend(_SHARES, Message("Per cent"))
        words = plain(share)
        maps.choropleth(
            region_figure(
                share,
                result.survey.regions,
                survey_provenance(result.survey),
                value=(Message("Per cent"), 100 * rows["share"]),
            ),
            result.survey.regions,
            _SHARES,
            key="coverage",
            hover=[f"{words}: {number(100 * value, '.0f')} %" for value in rows["share"].tolist()],
        )
    with right:
        table(
            rows.sort_values("share", ascending=False),
            {
                "name": Message("Region"),
                "quotes": Message("Quotes"),
                "products": Message("Products"),
                "share": Column(share, percent=True),
            },
            key="coverage",
            description=share,
            region_column="region",
        )


def _what(result: IndexResult) -> None:
    figure = cached(("coverage", result_key(result)), lambda: coverage_figure(result))
    shown = figure.table["column"].nunique()
    only = Message(" Shown are the {shown} regions with the most quotes.", shown=shown)
    heading(
        figure.title,
        Message(
            "A square for each region and group with quotes. The larger it is, the more of the group's "
            "products were found there.{only}",
            only=only if shown < result.quoted.sum() else "",
        ),
    )
    chart(figure, partial(coverage_chart, selected=selected_region()), "coverage", on_click=select_region)


def _screening(result: IndexResult) -> None:
    survey, screening = result.survey, result.imputation.screening
    counts = screening["status"].value_counts()
    basket = survey.basket.loc[screening.index]
    share = basket["weight"] / basket["weight"].sum()
    question = Message("Which products are in the index?")
    heading(
        question,
        Message(
            "All products stay, unless you ask for screening under “More settings”. Products removed: "
            "{count:,} of {all:,}, with {share:.1f} % of the weight.",
            count=int(counts.get("removed", 0)),
            all=len(screening),
            share=100 * share[screening["status"] == "removed"].sum(),
        ),
    )
    labels = {
        status: Message("{name} ({count:,})", name=name, count=int(counts.get(status, 0)))
        for status, name in _STATUS.items()
    }
    label = Message("Products to list")
    status = controls.choice(
        "status",
        label,
        labels,
        "removed" if "removed" in counts else "kept",
        style="buttons",
        label_visibility="collapsed",
    )
    rows = screening.assign(
        name=product_names(basket, language()),
        group=[group_name(survey, group) for group in basket["group"]],
        share=share,
    )
    columns: dict[str, Column | Message] = {
        "name": Message("Product"),
        "group": GROUP,
        "share": Column(Message("Weight"), 2, percent=True),
        "quotes": Message("Quotes"),
        "regions": Message("Regions"),
    }
    if status == "kept":
        columns["variation_percent"] = Message("Variation in %")
        columns["variance_ratio"] = Column(Message("Variance ratio"), 2)
    else:
        columns["reason"] = Message("Reason")
    table(rows[rows["status"] == status], columns, key="screening", description=question)


def _left_out(result: IndexResult) -> None:
    rows = result.survey.left_out
    if rows.empty:
        return
    question = Message("Which rows of the files were not used?")
    heading(question)
    columns = {
        "file": Message("File"),
        "row": Message("Row"),
        "reason": Message("Reason"),
    }
    if st.toggle(plain(Message("List the rows ({n:,})", n=len(rows))), key="left-out"):
        table(rows, columns, key="left-out", description=question)


def _decisions(result: IndexResult) -> None:
    imputation = result.imputation
    heading(
        Message("What was decided automatically?"),
        Message(
            "Every choice that was made for you, from reading the files to the index of {method}.",
            method=method_in_use(result),
        ),
    )
    folded_notes(result.notes)
    label = Message("The trend of each group")
    with st.expander(plain(label)):
        groups = [group_name(result.survey, group) for group in imputation.trends]
        trends = pd.DataFrame({"group": groups, "trend": list(imputation.trends.values())})
        table(trends, {"group": GROUP, "trend": Message("Formula")}, key="trends", description=label)
    if convergence := imputation.convergence:
        label = Message("Has the sampler settled?")
        fold = st.expander(plain(label), key="convergence", on_change="rerun")
        if fold.open:
            with fold:
                _convergence(result, convergence, label)


def _convergence(result: IndexResult, convergence: Convergence, label: Message) -> None:
    caption(Message("The chains should overlap, and R-hat should be close to 1."))
    left, right = st.columns(2, gap="medium")
    parameter = Message("Parameter")
    with left:
        name = st.selectbox(plain(parameter), list(convergence.traces))
        if name is not None:
            chart(trace_figure(result, name), trace_chart, "trace")
    with right:
        columns: dict[str, Column | Message] = {
            "parameter": parameter,
            "rhat": Column(Message("R-hat"), 3),
            "ess": Column(Message("Effective draws"), 0),
        }
        table(convergence.table.sort_values("rhat", ascending=False), columns, key="rhat", description=label)
