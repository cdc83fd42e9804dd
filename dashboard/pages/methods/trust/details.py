"""The validation page's closer look: at one method, at all scores, at the spatial pattern and the truth."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.methods import METHODS
from krimi_engine.reporting.charts.trust import (
    MAX_POINTS,
    calibration_chart,
    moran_chart,
    observed_against_imputed,
    pattern_chart,
)
from krimi_engine.reporting.colours import diverging
from krimi_engine.reporting.figures.figure import METHOD
from krimi_engine.reporting.figures.validation import (
    calibration_figure,
    error_figure,
    hidden_figure,
    moran_figure,
    pattern_figure,
    validation_provenance,
)
from krimi_engine.reporting.results import marked
from krimi_engine.survey.model import Survey
from krimi_engine.validation.baselines import title_of
from krimi_engine.validation.run import WholeMaps, whole_map
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.structure import Patterns

from ....server.cache import cached
from ....state.study import current_study
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.maps import choropleth, legend
from ....widgets.results import result_for, result_key
from ....widgets.tables import Column, download_csv, table
from ....widgets.text import caption, heading, number, plain, set_provenance, subheading

_TARGETS = {"index": Message("Index"), "price": Message("Single prices")}
_NOT_SCORED = Message("not scored")


def show_closer_look(validation: Validation, recommended: str) -> str:
    """Returns the method that the reader has chosen, by default the recommended one."""
    heading(Message("A closer look"))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        titles = {name: title_of(name) for name in (*validation.plan.methods, *validation.plan.baselines)}
        default = recommended if recommended in set(validation.scores["method"]) else validation.best_method
        method = controls.choice("inspect", METHOD, titles, default, width=260)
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
    caption(Message("The error score judges estimate and interval together. Lower is better."))
    scores = validation.scores.sort_values("index_rmse", kind="stable")
    columns = {"title": Column(METHOD), **_score_columns("index"), **_score_columns("price")}
    table(scores.assign(title=scores["method"].map(title_of)), columns, key="scores", description=title)
    download_csv("scores.csv", marked(scores, validation).copy, Message("Download the scores (CSV)"))


_PLACES = {
    "hidden": Message("Hidden regions"),
    "unsurveyed": Message("Estimated regions"),
}
_WHAT_TO_EXPECT = {
    "hidden": Message(
        "The same regions, as surveyed and as estimated while hidden. A good method comes close to the "
        "surveyed pattern."
    ),
    "unsurveyed": Message(
        "The estimates of the finished map, beside the surveyed regions. These are other places: if the "
        "survey visits mostly cities, they will differ more from each other."
    ),
}


def show_whole_maps(validation: Validation, chosen: str) -> tuple[Note, ...]:
    """Returns the notes of what it has shown."""
    heading(Message("Does the map look like real prices?"))
    label = Message("Regions compared")
    places = controls.choice("pattern", label, _PLACES, style="buttons", label_visibility="collapsed")
    caption(_WHAT_TO_EXPECT[places])
    if places == "hidden":
        _patterns(validation, validation.patterns, chosen)
    if places == "hidden" and validation.plan.survey.true_prices is None:
        return ()
    maps = _whole_maps(validation)
    if places == "unsurveyed":
        _patterns(validation, maps.patterns, chosen)
    set_provenance(validation_provenance(validation))
    _truth(
        maps,
        validation.plan.survey,
        validation.scores.sort_values("index_rmse", kind="stable")["method"].tolist(),
    )
    return maps.notes


def _whole_maps(validation: Validation) -> WholeMaps:
    """From the imputations that the other pages show."""
    ran = [
        name for name in METHODS if name in set(validation.scores["method"]) and METHODS[name].covers_the_map
    ]
    results = {name: result_for(current_study(name).revised(choice=validation.choice)) for name in ran}
    return cached(
        ("whole-maps", *map(result_key, results.values())),
        lambda: WholeMaps({name: whole_map(result) for name, result in results.items()}),
    )


def _patterns(validation: Validation, patterns: Patterns, chosen: str) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        text = Message(
            "Further right, regions within {km:,.0f} km of each other are more alike. Among the surveyed "
            "regions a value in the grey band could be chance. Lines span 90 % of the imputations.",
            km=patterns.layout.neighbour_km,
        )
        chart(moran_figure(validation, patterns), moran_chart, "moran")
        caption(text)
    with right:
        text = Message(
            "The variogram: how much two regions' indices differ at each distance. A low curve means a "
            "smooth map."
        )
        chart(pattern_figure(validation, patterns), partial(pattern_chart, chosen=chosen), "variograms")
        caption(text)


def _truth(maps: WholeMaps, survey: Survey, order: list[str]) -> None:
    if maps.truth is None:
        return
    title = Message("Against the known truth")
    heading(
        title,
        Message(
            "{why} also in the {count:,} regions that have to be estimated. These are other regions than "
            "the hidden ones above. One survey can flatter a method, as its regions tend to err together.",
            why=Message("These prices are simulated, so the true index is known,")
            if survey.simulated
            else Message("These prices are real, and some were held back. So the true index is known,"),
            count=maps.estimated_count,
        ),
    )
    columns = {
        "title": Column(METHOD),
        "index_rmse": Column(Message("Typical miss, points"), 2),
        "rank_correlation": Column(
            Message("Agreement of ranks"),
            2,
            help=Message("Spearman's correlation; 1 is perfect"),
        ),
        "coverage": Column(Message("Truth in the 95 % interval"), percent=True),
        "width": Column(Message("Width, points"), 2),
    }
    rows = maps.truth.sort_values("method", key=lambda names: names.map(order.index))
    table(rows.assign(title=rows["method"].map(title_of)), columns, key="truth", description=title)
