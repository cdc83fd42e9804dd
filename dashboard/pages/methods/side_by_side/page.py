"""The start page: the methods' maps, variograms and variances on one screen, each column as it gets ready."""

from dataclasses import replace
from html import escape

import numpy as np
import streamlit as st

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, listing
from krimi_engine.imputation.methods import METHODS, interval_flaw
from krimi_engine.indices.alternatives import monte_carlo_noise
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.charts import variance
from krimi_engine.reporting.charts.theme import GREY, SERIES
from krimi_engine.reporting.colours import Scale, change_scale, sequential
from krimi_engine.reporting.figures.figure import INDEX, Figure, region_figure
from krimi_engine.reporting.figures.index import (
    MEASURES,
    index_figure,
    provenance_of,
    survey_provenance,
    truth_figure,
)
from krimi_engine.reporting.legends import hover_texts
from krimi_engine.reporting.summaries import method_differences
from krimi_engine.survey.cells import extent_of
from krimi_engine.validation.scores import against_truth, has_truth, true_index

from ....frame.catalogue import PAGES
from ....server import jobs
from ....server.cache import cached
from ....state import url
from ....state.places import region_labels, select_region, selected_region
from ....state.study import MAX_COLUMNS, compares_correlations, current_survey
from ....state.url import language
from ....widgets import answers, controls, maps
from ....widgets.charts import chart
from ....widgets.layout import anchor, grid, link_row
from ....widgets.results import POLL_SECONDS, expect_next, result_key, while_waiting
from ....widgets.text import (
    caption,
    caution,
    chart_title,
    html,
    lead,
    number,
    plain,
    set_provenance,
    show_error,
    title,
)
from .charts import OwnCharts, overlaid_charts
from .columns import SYMBOLS, Column, collect, started_columns
from .details import show_details

_MAP_HEIGHT = 560


def show() -> None:
    title(Message("Where are prices high, and where low?"))
    columns = started_columns()
    with jobs.watching([column.job for column in columns]):
        collect(columns)
        pending, ready = (
            [column.job for column in columns if column.pending],
            [column for column in columns if column.result],
        )
        truth = _truth(ready)
        lead(_summary(ready, truth), busy=bool(pending))
        with st.container(key="first-screen"):
            overlaid = url.read("overlay") == "1"
            _columns(columns, truth, None if overlaid else OwnCharts(ready))
            if ready and overlaid:
                overlaid_charts(ready)
        if results := [column.result for column in ready if column.result]:
            set_provenance(cached(("provenance", *map(result_key, results)), lambda: provenance_of(*results)))
        bar = st.empty()
        if left_out := (url.read_list("methods", METHODS) or ())[MAX_COLUMNS:] * (
            not compares_correlations()
        ):
            names = listing(METHODS[name].title for name in left_out)
            caution(
                Message(
                    "There is room for {count} maps. Take one away to see {names}.",
                    count=MAX_COLUMNS,
                    names=names,
                )
            )
        if ready:
            _questions()
            show_details(
                {column.place: (column.title, column.result) for column in ready if column.result},
                len(columns),
            )
    # Columns that do not fit into the cache together would otherwise push each other out for ever.
    st.session_state["held-columns"] = [column.job for column in columns] if pending else []
    if not pending:
        expect_next([column.study for column in columns])
        return
    # A crowded server spares itself the page with only some of the columns.
    while not jobs.wait_for_any(pending, POLL_SECONDS) or (
        jobs.crowded() and (pending := [job for job in pending if not job.future.done()])
    ):
        bar.progress(
            min(1.0, *(job.share for job in pending)), while_waiting(Message("Estimating the missing prices"))
        )
    st.rerun()


def _truth(ready: list[Column]) -> Floats | None:
    """If it is known, and the reader has uncovered it."""
    result = (_judged(ready) or (None, ready[0].result))[1] if ready and url.read("truth") == "1" else None
    return true_index(result) if result and has_truth(result) else None


def _judged(ready: list[Column]) -> tuple[Message, IndexResult] | None:
    """The first column that estimates regions without a quote."""
    results = ((column.title, column.result) for column in ready if column.result)
    return next(
        ((title, result) for title, result in results if result.has_index[~result.quoted].any()), None
    )


def _summary(ready: list[Column], truth: Floats | None) -> Message:
    surveyed = Message("Surveyed: {extent}.", extent=extent_of(current_survey()).counted)
    results = [column.result for column in ready if column.result]
    if not results:
        return surveyed
    if truth is not None:
        if (judged := _judged(ready)) is None:
            return words.sentences(
                surveyed,
                Message("None of these methods estimates the other regions, so there is nothing to check."),
            )
        scores = against_truth(judged[1], ~judged[1].quoted)
        held = Message(
            ", and its 95 % intervals hold **{percent:.0f} %** of the true figures",
            percent=100 * scores["coverage"],
        )
        finding = Message(
            "In the other regions {method} is typically **{error:.1f} points** off{held}.",
            method=judged[0],
            error=scores["index_rmse"],
            held=words.NOTHING if np.isnan(scores["coverage"]) else held,
        )
        return words.sentences(surveyed, finding)
    if change := next((column.change for column in ready if column.change), None):
        return words.sentences(surveyed, change)
    differences = cached(("differences", *map(result_key, results)), lambda: method_differences(results))
    return words.sentences(
        surveyed,
        None if url.read("show") == "difference" and differences else _finding(results[0]),
        differences,
    )


def _finding(result: IndexResult) -> Message:
    estimate, names = result.pooled.estimate, result.survey.regions.names
    if np.nanmax(estimate) - np.nanmin(estimate) < 0.05:
        return Message("These prices are the same everywhere.")
    return Message(
        "**{highest}** is the most expensive and **{cheapest}** the cheapest.",
        highest=names[np.nanargmax(estimate)],
        cheapest=names[np.nanargmin(estimate)],
    )


def _questions() -> None:
    questions = {page.path: page.title for page in PAGES if page.section == "places"}
    if len(current_survey().periods) < 2:
        del questions["time"]
    if key := selected_region():
        questions["district"] = Message(
            "How expensive is {name}?", name=region_labels(current_survey().regions)[key]
        )
    link_row(*(anchor(path, question) for path, question in questions.items()))


def _columns(columns: list[Column], truth: Floats | None, charts: OwnCharts | None) -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="small"):
        titles = {name: measure.title for name, measure in MEASURES.items()}
        name = controls.choice(
            "show", Message("The maps show"), titles, label_visibility="collapsed", width=170
        )
        # A difference needs the first column, whatever else is ready.
        first = columns[0].result
        figures = {
            column.place: _measure(column.title, column.result, name, first or column.result)
            for column in columns
            if column.result and (first or name != "difference")
        }
        values = {place: figure.table["value"].to_numpy() for place, figure in figures.items()}
        scale = _scale(name, list(values.values()), [column.result for column in columns if column.result])
        if values:
            gaps = (
                Message("cannot be estimated")
                if any(np.isnan(column).any() for column in values.values())
                else None
            )
            shown = [*values.values(), *([truth] if truth is not None and name == "index" else [])]
            ends = maps.extremes(*shown, spec=",.1f" if name == "index" else MEASURES[name].format)
            maps.legend(scale, MEASURES[name].unit, ends=ends, hatched=maps.ESTIMATED, missing=gaps)
    if name != "index":
        caption(MEASURES[name].explanation)
    shows_truth = truth is not None and name == "index"
    cells = grid(len(columns) + shows_truth, "maps", per_row=4)
    for column, cell in zip(columns, cells, strict=False):
        with cell:
            _head(column, is_base=name == "difference" and not column.place)
            if column.error:
                show_error(column.error)
            elif column.result and column.place in values:
                _map(column.place, figures[column.place], column.result, name, scale)
                if charts:
                    charts.show(column, column.result)
    if shows_truth and truth is not None:
        with cells[-1]:
            _true_map(truth, scale)
            if judged := _judged(columns):
                figure = truth_figure(judged[1], truth)
                chart_title(figure.title, judged[0])
                chart(figure, variance.truth_chart, "truth", on_click=select_region)


def _scale(measure: str, columns: list[Floats], results: list[IndexResult]) -> Scale:
    if measure == "index":
        return answers.index_scale(*columns)
    if measure == "difference" and results:
        return change_scale(*columns, noise=monte_carlo_noise(*results))
    return sequential(*columns)


def _measure(by: Message, result: IndexResult, measure: str, first: IndexResult) -> Figure:
    def titled() -> Figure:
        title = Message("Map: {what}, {by}", what=MEASURES[measure].title, by=by)
        return replace(index_figure(result, measure, first), title=title)

    base = result_key(first) if measure == "difference" else None
    return cached(("measure", result_key(result), measure, str(by), base), titled)


def _map(place: int, figure: Figure, result: IndexResult, measure: str, scale: Scale) -> None:
    key, values = (
        ("hover", result_key(result), measure, figure.digest, language()),
        figure.table["value"].to_numpy(),
    )
    maps.choropleth(
        figure,
        result.survey.regions,
        scale,
        key=f"column-{place}",
        hover=cached(key, lambda: hover_texts(result.index, language(), measure, values)),
        height=_MAP_HEIGHT,
        hatched=result.mostly_estimated,
    )


def _true_map(truth: Floats, scale: Scale) -> None:
    regions, name = current_survey().regions, Message("The truth")
    remark = f'<p class="krimi-remark">{html(Message("Held back from the methods"))}</p>'
    st.html(f'<div class="krimi-head" style="--series:{GREY}"><h3>{html(name)}</h3>{remark}</div>')
    maps.choropleth(
        region_figure(name, regions, survey_provenance(current_survey()), value=(INDEX, truth)),
        regions,
        scale,
        key="truth",
        hover=[number(value) for value in truth.tolist()],
        height=_MAP_HEIGHT,
    )


def _head(column: Column, *, is_base: bool) -> None:
    options, result = column.study.options, None if column.pending else column.result
    method, flaw = METHODS[options.method], result.interval_flaw if result else interval_flaw(options)
    if is_base:
        remark = Message("The others are measured against this")
    elif compares_correlations() and not method.spatial:
        remark = Message("This method uses no correlation")
    elif not method.covers_the_map:
        remark = Message("Surveyed regions only")
    elif flaw:
        remark = flaw.remark
    elif method.independent_products:
        remark = Message("Each product estimated alone")
    else:
        remark = Message("All products estimated together")
    sound, model = is_base or not flaw, None
    if result and method.panel_model:
        model = result.imputation.model.title
    elif current_survey().history is not None and not method.panel_model:
        model = Message("one period only")
    aside = f" <small>({html(model)})</small>" if model else ""
    st.html(
        f'<div class="krimi-head" style="--series:{SERIES[column.place]}">'
        f'<i aria-hidden="true">{SYMBOLS[column.place]}</i>'
        f'<h3 title="{escape(plain(method.description))}">{html(column.title)}</h3>{aside}'
        f'<p class="krimi-{"remark" if sound else "caution"}">{html(remark)}</p></div>'
    )
