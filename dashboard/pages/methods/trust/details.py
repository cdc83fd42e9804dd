"""The validation page's closer look at one method, and its table of all scores."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.reporting.colours import diverging
from krimi_engine.reporting.figures.figure import METHOD
from krimi_engine.reporting.figures.validation import calibration_figure, error_figure, hidden_figure
from krimi_engine.reporting.results.validated import marked
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.titles import title_of

from ....figures.trust import MAX_POINTS, calibration_chart, observed_against_imputed
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.download import download_csv
from ....widgets.maps import choropleth, legend
from ....widgets.tables import Column, table
from ....widgets.text import caption, heading, number, plain, subheading

_TARGETS = {"index": Message("Index"), "price": Message("Single prices")}
_NOT_SCORED = Message("not scored")


def show_closer_look(validation: Validation) -> str:
    """Returns the method that the reader has chosen, by default the best."""
    heading(Message("A closer look"))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        titles = {name: title_of(name) for name in (*validation.plan.methods, *validation.plan.baselines)}
        method = controls.choice("inspect", METHOD, titles, validation.best_method, width=260)
        label = Message("What is compared")
        target = controls.choice("target", label, _TARGETS, style="buttons")
    if method not in set(validation.scores["method"]):
        caption(Message("There is no result for {name}.", name=titles[method]))
        return method
    for column, part in zip(st.columns(3, gap="medium"), (_scatter, _calibration, _error_map), strict=True):
        with column:
            part(validation, method, target)
    return method


def _scatter(validation: Validation, method: str, target: str) -> None:
    subheading(Message("Observed and estimated"))
    text = Message(
        "Each dot is a hidden region, with its 90 % interval if the method gives one. On the dashed line the "
        "estimate is exact."
    )
    if target == "price":
        text = Message(
            "Each dot is a hidden price, with its product's mean at 100. On the dashed line the estimate "
            "is exact."
        )
    figure = hidden_figure(validation, method, target)
    if len(figure.table) > MAX_POINTS:
        text = Message(
            "{text} Shown: {shown} of {all:,}.", text=text, shown=MAX_POINTS, all=len(figure.table)
        )
    chart(figure, observed_against_imputed, "observed")
    caption(text)


def _calibration(validation: Validation, method: str, target: str) -> None:
    figure = calibration_figure(validation, target)
    subheading(figure.title)
    chart(figure, partial(calibration_chart, chosen=method), "calibration")
    caption(
        Message(
            "How often intervals of each level held the observed value. Below the dashed line a method is "
            "surer than it should be."
        )
    )


def _error_map(validation: Validation, method: str, target: str) -> None:
    subheading(Message("Where it errs"))
    figure = error_figure(validation, method, target)
    errors, unit = figure.table["value"], figure.headings["value"]
    # One scale for all methods, so that switching between them compares like with like.
    scale = diverging(validation.errors_on_map(validation.best_method)[target], centre=0)
    hover = [
        plain(_NOT_SCORED) if pd.isna(error) else f"{number(error, '+.1f')} {plain(unit)}" for error in errors
    ]
    regions = validation.plan.survey.regions
    choropleth(figure, regions, scale, key="errors", hover=hover, height=300)
    legend(scale, unit, missing=_NOT_SCORED)
    caption(Message("Orange regions were estimated too expensive when hidden, blue ones too cheap."))


def _score_columns(target: str) -> dict[str, Column]:
    name = Message("Index") if target == "index" else Message("Price")
    measures = {
        "crps": (
            Message("{name}: error score", name=name),
            Message("Continuous ranked probability score (CRPS)"),
        ),
        "rmse": (
            Message("{name}: typical miss", name=name),
            Message("Root mean squared error (RMSE)"),
        ),
        "coverage": (
            Message("{name}: held", name=name),
            Message("Coverage of the 90 % interval"),
        ),
        "width": (
            Message("{name}: width", name=name),
            Message("Mean width of the 90 % interval"),
        ),
    }
    return {
        f"{target}_{measure}": Column(
            label, 0 if measure == "coverage" else 2, measure == "coverage", help=help
        )
        for measure, (label, help) in measures.items()
    }


def show_scores(validation: Validation) -> None:
    title = Message("All scores")
    heading(
        title,
        Message(
            "Index figures are in index points, price figures in per cent. Each method drew up to {m} "
            "imputations.",
            m=validation.imputations,
        ),
    )
    caption(
        Message(
            "The error score judges estimate and interval together. {verdict}",
            verdict=validation.verdict.sentence,
        )
    )
    scores = validation.scores.sort_values("index_rmse", kind="stable")
    columns = {"title": Column(METHOD), **_score_columns("index"), **_score_columns("price")}
    table(scores.assign(title=scores["method"].map(title_of)), columns, key="scores", description=title)
    download_csv("scores.csv", marked(scores, validation).copy, Message("Download the scores (CSV)"))
