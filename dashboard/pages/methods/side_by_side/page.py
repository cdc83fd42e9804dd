"""The start page: one column per method, on one colour scale and the same axes."""

from concurrent.futures import CancelledError
from dataclasses import dataclass
from time import monotonic

import numpy as np
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.registry import METHODS
from krimi_engine.indices.result import IndexResult

from ....figures.measures import MEASURES, hover_texts, measured, shared_scale
from ....figures.names import CORRELATIONS
from ....figures.scales import Scale
from ....frame.catalogue import PAGES
from ....server import jobs
from ....server.cache import cached
from ....state import settings
from ....state.survey import current_survey, region_labels, selected_region
from ....widgets import controls, maps
from ....widgets.answers import survey_marks
from ....widgets.grid import grid
from ....widgets.links import anchor, link_row
from ....widgets.notices import caution, show_error
from ....widgets.results import POLL_SECONDS, imputation_job, result_key, result_of
from ....widgets.text import caption, language, lead, md, subheading, title
from .details import show_details

# Columns that are ready this soon appear together, which spares the browser a redraw.
_PATIENCE_SECONDS = 0.5


@dataclass(eq=False)
class Column:
    """A column has a result, or an error, or is still being computed."""

    options: Options
    title: Message
    job: jobs.Job[Imputation]
    result: IndexResult | None = None
    error: InputError | None = None


def show() -> None:
    title(Message("Where are prices high, and where low?"))
    columns = _columns()
    with jobs.watching([column.job for column in columns]):
        _collect(columns)
        lead(_summary(columns))
        _questions()
        bars = _maps(columns)
        if ready := {place: (col.title, col.result) for place, col in enumerate(columns) if col.result}:
            show_details(ready, len(columns))
    if bars:
        while not jobs.wait_for_any(list(bars), POLL_SECONDS):
            for job, bar in bars.items():
                _progress(bar, job)
        st.rerun()


def _columns() -> list[Column]:
    survey, wanted = current_survey(), settings.column_options()
    titles = [METHODS[options.method].title for options in wanted]
    if settings.compares_correlations():
        titles = [CORRELATIONS[name] for name in settings.chosen_correlations()]
    return [
        Column(options, name, imputation_job(survey, options))
        for options, name in zip(wanted, titles, strict=True)
    ]


def _collect(columns: list[Column]) -> None:
    choice = settings.current_choice()
    deadline = monotonic() + _PATIENCE_SECONDS
    for column in columns:
        if jobs.wait_for_any([column.job], max(deadline - monotonic(), 0)):
            try:
                column.result = result_of(column.job.future.result(), choice)
            except InputError as error:
                column.error = error
            except CancelledError:
                st.rerun()


def _summary(columns: list[Column]) -> Message:
    survey = current_survey()
    way = Message("in its own way")
    if settings.compares_correlations():
        way = Message(
            "with another correlation function ({method})", method=METHODS[columns[0].options.method].title
        )
    first = columns[0].result
    surveyed = cached(("surveyed", survey.digest), lambda: survey.quotes["region"].nunique())
    if first:
        surveyed = (first.index["quotes"] > 0).sum()
    counts = {"some": surveyed, "all": len(survey.regions)}
    where = Message("{some:,} of {all:,} regions", **counts)
    if surveyed == len(survey.regions):
        where = Message("all {all:,} regions", **counts)
        gaps = Message("the gaps in their baskets")
    else:
        gaps = Message("the gaps")
    return Message(
        "Prices were collected in {where}; each map fills {gaps} {way}. {finding}",
        where=where,
        gaps=gaps,
        way=way,
        finding=_finding(first) if first else "",
    )


def _finding(result: IndexResult) -> Message:
    bases = {
        "mean": Message("the average"),
        "population": Message("the average by population"),
    }
    choice, estimate = result.choice, result.pooled.estimate
    if np.ptp(estimate) < 0.05:
        return Message("These prices are the same everywhere.")
    names = result.survey.regions.names
    if choice.benchmark:
        bases = dict.fromkeys(bases, Message("the published index's base"))
    return Message(
        "On the first map, **{highest}** is the most expensive ({high:.1f}) and **{cheapest}** cheapest "
        "({low:.1f}); 100 is {base}.",
        highest=names[estimate.argmax()],
        high=estimate.max(),
        cheapest=names[estimate.argmin()],
        low=estimate.min(),
        base=bases.get(choice.reference)
        or region_labels(result.survey.regions)[str(choice.reference_region)],
    )


def _questions() -> None:
    questions = {page.path: page.title for page in PAGES if page.section == "places"}
    if key := selected_region():
        name = region_labels(current_survey().regions)[key]
        questions["district"] = Message("How expensive is {name}?", name=name)
    link_row(*(anchor(path, question) for path, question in questions.items()))


def _maps(columns: list[Column]) -> dict[jobs.Job[Imputation], DeltaGenerator]:
    """Draw the columns that are ready, and return a progress bar for each of the others."""
    with st.container(horizontal=True, vertical_alignment="center", gap="small"):
        titles = {name: measure.title for name, measure in MEASURES.items()}
        label = Message("The maps show")
        name = controls.choice("show", label, titles, label_visibility="collapsed", width=240)
        # A difference needs the first column, whatever else is ready.
        first = columns[0].result
        values = {
            place: measured(name, column.result, first or column.result)
            for place, column in enumerate(columns)
            if column.result and (first or name != "difference")
        }
        scale = shared_scale(name, list(values.values()))
        if values:
            partly = any(column.result and survey_marks(column.result)["ringed"].any() for column in columns)
            gaps = any(np.isnan(column).any() for column in values.values())
            maps.legend(
                scale,
                MEASURES[name].unit,
                ends=maps.SCALE_ENDS if name in ("index", "difference") else None,
                marked=maps.SURVEYED,
                ringed=Message("in part") if partly else None,
                missing=Message("cannot be estimated") if gaps else None,
            )
    if name != "index":
        caption(MEASURES[name].explanation)
    bars = {}
    for place, (column, cell) in enumerate(zip(columns, grid(len(columns), "maps"), strict=True)):
        with cell:
            with st.container(key=f"column-head-{place}", gap=None):
                _head(column)
            if column.error:
                show_error(column.error)
            elif column.result is None:
                bars[column.job] = _progress(st.empty(), column.job)
            elif place in values:
                _map(place, column.title, column.result, name, values[place], scale)
    return bars


def _map(place: int, by: Message, result: IndexResult, measure: str, values: Floats, scale: Scale) -> None:
    key = ("hover", result_key(result), measure, hash(values.tobytes()), language())
    maps.choropleth(
        result.survey.regions,
        values,
        scale,
        key=f"column-{place}",
        description=Message("Map: {what}, {by}", what=MEASURES[measure].title, by=by),
        hover=cached(key, lambda: hover_texts(result.index, language(), measure, values)),
        height=460,
        **survey_marks(result),
    )
    _selected_value(result)


def _progress(bar: DeltaGenerator, job: jobs.Job[Imputation]) -> DeltaGenerator:
    bar.progress(min(job.share, 1.0), md(Message("Estimating the missing prices")))
    return bar


def _head(column: Column) -> None:
    method = METHODS[column.options.method]
    subheading(column.title, help=method.description)
    if not method.multiple or column.options.m == 1:
        caution(Message("Intervals far too narrow: one imputation"))
    elif method.independent_products:
        caution(Message("Intervals too narrow: each product alone"))
    else:
        caption(Message("All products estimated together"))
    if settings.compares_correlations() and not method.spatial:
        caution(Message("This method uses no correlation"))


def _selected_value(result: IndexResult) -> None:
    if (key := selected_region()) is None:
        return
    row = result.index.iloc[result.survey.regions.keys.index(key)]
    interval = Message("95 %: {low:,.1f} to {high:,.1f}", low=row["lower"], high=row["upper"])
    if np.isnan(row["lower"]):
        interval = Message("no interval")
    maps.selected_value(row["name"], row["index"], interval)
