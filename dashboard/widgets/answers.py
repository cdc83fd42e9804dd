"""What the pages that answer a question about places have in common."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
import streamlit as st
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.imputation.methods import recommendation
from krimi_engine.indices.comparison import standings
from krimi_engine.indices.inference import index_ranks
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries, last_quoted
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting.charts.places import course
from krimi_engine.reporting.colours import Scale, level_scale
from krimi_engine.reporting.figures.figure import Figure, region_figure
from krimi_engine.reporting.figures.index import course_figure, index_figure, provenance_of
from krimi_engine.reporting.legends import hover_texts
from krimi_engine.reporting.place_words import NOTHING, hundred_is
from krimi_engine.reporting.summaries import hindsight, interval_caveat, sampling_caveat
from krimi_engine.reporting.wording import group_name
from krimi_engine.survey.cells import extent_of
from krimi_engine.survey.model import Survey

from ..server.cache import cached
from ..state.revising import revise
from ..state.study import current_survey, recommended_method
from ..state.surveys import survey_as_read
from ..state.url import AUTO_M, language, read
from . import controls, maps
from .charts import chart
from .results import result_key
from .text import caption, caution, md, plain, say

Value = TypeVar("Value")
MAP_HEIGHT = 440


def about(result: IndexResult, question: Callable[..., Value], *details: Hashable) -> Value:
    """`question(result, *details)`, computed once."""
    key = (question.__module__, question.__qualname__, result_key(result), details)
    return cached(key, lambda: question(result, *details))


def _overview(result: IndexResult) -> pd.DataFrame:
    table = result.index.set_index("region", drop=False).rename_axis(None)
    return table.join(index_ranks(result)).join(standings(result))


def overview(result: IndexResult) -> pd.DataFrame:
    """The index table by region key, with ranks and verdicts."""
    return about(result, _overview)


def basket_remark(result: IndexResult) -> Message | None:
    """A sentence for an answer that does not rest on the whole standard basket."""
    groups, edited = result.choice.groups, result.choice.group_weights
    if groups is None:
        return Message("The weights have been edited.") if edited else None
    # A class has no complement among the groups.
    left_out = [group for group in result.survey.groups if group not in groups] * (
        set(groups) <= set(result.survey.groups)
    )
    shorter = left_out if 0 < len(left_out) < len(groups) else groups
    return Message(
        "The basket {covers} {names}{edited}.",
        covers=Message("leaves out") if shorter is left_out else Message("has only"),
        names=listing((plain(group_name(result.survey, group)) for group in shorter), 3),
        edited=Message(", with edited weights") if edited else NOTHING,
    )


def recommended_method_button() -> None:
    label, method = Message("Use the recommended settings"), recommended_method()
    with st.container(horizontal=True, vertical_alignment="center"):
        say(recommendation(method))
        st.button(md(label), on_click=partial(revise, method=method, m=AUTO_M), icon=":material/check:")


def show_caveats(result: IndexResult) -> None:
    """Those that bear on the intervals and probabilities of the page. `folded_notes` has the others."""
    if caveat := interval_caveat(result):
        caution(caveat)
        recommended_method_button()
    if caveat := sampling_caveat(result):
        caution(caveat)


def region_map(
    result: IndexResult, title: Message, **columns: tuple[Message, ArrayLike]
) -> tuple[Figure, Regions]:
    """The first two arguments of `maps.choropleth`, for figures that follow from a result."""
    regions = result.survey.regions
    return region_figure(title, regions, about(result, provenance_of), **columns), regions


def index_scale(*estimates: Floats) -> Scale:
    """One scale for a survey and a reference, whatever the page, method, period and groups, until the reader
    asks to refit it."""
    survey = survey_as_read()
    typical = extent_of(current_survey() if survey.unpriced is not None else survey).rough_index
    if read("refit") == "1" and estimates:
        typical = np.concatenate([100 * np.ravel(each) / np.nanmean(each) for each in estimates])
    return level_scale(typical, *estimates[:1])


def index_legend(result: IndexResult, missing: Message | None = None) -> None:
    title, estimate = Message("Price level ({base})", base=hundred_is(result)), result.pooled.estimate
    maps.legend(
        index_scale(estimate), title, ends=maps.extremes(estimate), hatched=maps.ESTIMATED, missing=missing
    )


def _index_hover(result: IndexResult, language_code: Language) -> list[str]:
    return hover_texts(result.index, language_code, "index", result.pooled.estimate)


def index_map(result: IndexResult, key: str, outlined: list[str] | None = None) -> None:
    maps.choropleth(
        about(result, index_figure),
        result.survey.regions,
        index_scale(result.pooled.estimate),
        key=key,
        hover=about(result, _index_hover, language()),
        hatched=result.mostly_estimated,
        outlined=outlined,
        height=MAP_HEIGHT,
    )


def ages(survey: Survey) -> pd.Series:
    """For each region, how many periods ago it was last quoted; NaN if never."""
    steps = {period: len(survey.periods) - 1 - at for at, period in enumerate(survey.periods)}
    return cached(("ages", survey.digest), lambda: last_quoted(survey).map(steps).astype(float))


def age_in_words(survey: Survey, region: str) -> Message | None:
    """None for a survey of one period, and for a region that is quoted now."""
    age = ages(survey)[region]
    if len(survey.periods) < 2 or age == 0:
        return None
    if pd.isna(age):
        return Message("It has never been surveyed.")
    return Plural(
        "Its last quote is from {period}, {count:,} period earlier.",
        "Its last quote is from {period}, {count:,} periods earlier.",
        period=period_name(survey.periods[-1 - int(age)]),
        count=int(age),
    )


def show_course(series: IndexSeries, region: str, default: str = "index") -> None:
    kinds = {"index": Message("Against the other regions"), "level": Message("With inflation")}
    if "cost" in series.table:
        kinds["cost"] = Message("Cost of the basket {currency}", currency=series.results[0].survey.currency)
    kind = controls.choice(
        "course", Message("Show"), kinds, default, style="buttons", label_visibility="collapsed"
    )
    chart(course_figure(series, kind, region), course, "course")
    caption(hindsight(series))
