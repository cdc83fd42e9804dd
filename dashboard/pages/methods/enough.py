"""Is m enough?"""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.indices.inference import MonteCarloError, monte_carlo_error
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.charts.places import settling
from krimi_engine.reporting.figures.diagnostics import settling_figure
from krimi_engine.reporting.figures.figure import REGION
from krimi_engine.reporting.figures.index import PRICE_LEVEL

from ...state import url
from ...state.revising import revise
from ...state.url import language
from ...widgets import answers, controls, maps
from ...widgets.charts import chart
from ...widgets.results import current_result
from ...widgets.tables import Column, table
from ...widgets.text import answer, caption, folded_notes, heading, md, subheading, title


def show() -> None:
    title(
        Message("Is m enough?"),
        Message(
            "The missing prices are filled in m times at random. Each time gives one plausible map, and the "
            "result is their mean."
        ),
    )
    result = current_result()
    try:
        error = answers.about(result, monte_carlo_error)
    except InputError as refusal:
        answer(refusal.message)
        answers.recommended_method_button()
        return
    answer(words.sentences(_verdict(result.imputation.m, error), answers.basket_remark(result)))
    answers.show_caveats(result)
    draw = _step(result.imputation.m, error)
    _maps(result, draw)
    _one_region(result, error, draw)
    _table(error)
    folded_notes(result.notes)


def _advised_m(error: MonteCarloError) -> int:
    """Rounded up, since the least m is itself an estimate and would creep up with the next run."""
    return -(-error.m_for_publishing // 25) * 25


def _verdict(m: int, error: MonteCarloError) -> Message:
    if not error.typical_error:
        return Message(
            "**Yes.** All {m} maps are the same, because nothing uncertain had to be filled in.", m=m
        )
    values = {"m": m, "reading": error.m_for_reading, "publishing": _advised_m(error)}
    if m >= error.m_for_publishing:
        verdict = Message("**Yes**, m = {m} is enough, also to publish figures.", **values)
    elif m >= error.m_for_reading:
        verdict = Message(
            "m = {m} is **enough to read the map**. To publish figures, use **m = {publishing}**.", **values
        )
    else:
        verdict = Message(
            "**No**, m = {m} is too few. Use {reading} to read the map, and **{publishing}** to publish "
            "figures.",
            **values,
        )
    return Message(
        "{verdict} The luck of the draw moves a typical region's price level by {error:.2f} points, against "
        "an interval of ±{margin:.1f}. A larger m shrinks the first, but only more data shrink the second.",
        verdict=verdict,
        error=error.typical_error,
        margin=error.typical_margin,
    )


def _step(m: int, error: MonteCarloError) -> int:
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        draw = controls.slider("draw", Message("Number of the map"), 1, m, 1, width=300)
        label = Message("Next map")
        st.button(
            md(label), key="next-map", type="primary", on_click=url.write, args=("draw", str(draw % m + 1))
        )
        if m < error.m_for_publishing:
            label = Message("Use m = {m}", m=_advised_m(error))
            st.button(md(label), on_click=partial(revise, m=_advised_m(error)))
    return draw


def _maps(result: IndexResult, draw: int) -> None:
    m, scale = result.imputation.m, answers.index_scale(result.pooled.estimate)
    single = Message("Plausible map {draw} of {m}", draw=draw, m=m)
    answers.index_legend(result)
    left, right = st.columns(2)
    with left:
        subheading(single)
        maps.choropleth(
            *answers.region_map(result, single, value=(PRICE_LEVEL, result.draws[draw - 1])),
            scale,
            key="single",
            hover=words.hover_lines(language(), (PRICE_LEVEL, pd.Series(result.draws[draw - 1]), ",.1f")),
            hatched=result.mostly_estimated,
            height=answers.MAP_HEIGHT,
        )
    with right:
        subheading(Message("The mean of all {m}", m=m))
        answers.index_map(result, "mean")
    caption(
        Message(
            "Step through the maps: the fewer of a region's prices were collected, the more it changes. That "
            "is what the intervals measure."
        )
    )


def _one_region(result: IndexResult, error: MonteCarloError, draw: int) -> None:
    description = Message("The dots keep scattering, but their mean settles as maps are added.")
    heading(Message("How one region's figure settles"), description)
    shakiest = str(error.table["error"].idxmax())
    region = controls.region(REGION, default=shakiest, width=380) or shakiest
    chart(settling_figure(result, region), partial(settling, current=draw), "settling")


def _table(error: MonteCarloError) -> None:
    heading(
        Message("The luck of the draw in each region"),
        help=Message(
            "The Monte Carlo error is √(B/m), with B the variance between imputations. Joint KriMI centres "
            "its imputations, which leaves mainly the error of its sampler. To read the map it should be at "
            "most 25 % of the standard error in every region, and to publish figures 10 %."
        ),
    )
    table(
        error.table.sort_values("error", ascending=False).reset_index(),
        {
            "name": REGION,
            "error": Column(Message("Monte Carlo error, points"), 2),
            "margin": Column(Message("95 % interval, ± points"), 2),
            "share": Column(Message("Share of the standard error"), percent=True),
        },
        key="monte-carlo",
        description=Message("Monte Carlo errors, the largest first"),
        region_column="region",
        height=330,
    )
