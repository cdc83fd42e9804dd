"""Where have prices risen most?"""

from functools import partial

import numpy as np
import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.imputation.prepared.national import ANSWERS, BREAK, NO_BREAK, Jump
from krimi_engine.indices.series import IndexSeries
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.colours import change_scale
from krimi_engine.reporting.figures.figure import LOWER, REGION, UPPER, Figure
from krimi_engine.reporting.figures.index import PRICE_LEVEL, provenance_of
from krimi_engine.reporting.legends import SCALE_ENDS
from krimi_engine.reporting.summaries import largest_changes
from krimi_engine.survey.options import DEMO_PANEL, EXAMPLES

from ...server.cache import cached
from ...state.places import selected_region
from ...state.revising import decide_break, revise
from ...state.surveys import offered_surveys
from ...state.url import language
from ...widgets import answers, controls, maps
from ...widgets.answers import show_course
from ...widgets.results import current_series, result_key
from ...widgets.tables import Column, download_csv, table
from ...widgets.text import answer, caution, folded_notes, heading, md, plain, subheading, title

_CHANGE = Message("Change of prices (%)")
_SHOWN = {"change": Message("Change of prices"), "index": Message("Price level")}


def show() -> None:
    title(Message("Where have prices risen most?"))
    series = current_series()
    if series is None:
        answer(
            Message(
                "This survey has one period up to here, so it shows no change. Bring a price "
                "file with several periods, or look at the built-in one."
            )
        )
        if DEMO_PANEL in offered_surveys():
            st.button(md(EXAMPLES[DEMO_PANEL]), type="primary", on_click=partial(revise, survey=DEMO_PANEL))
        return
    top, result, last = st.container(), series.results[-1], series.periods[-1]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        first = controls.choice(
            "from",
            Message("Since"),
            {period: period_name(period) for period in series.periods[:-1]},
            width=220,
        )
        shown = controls.choice("film", Message("The map shows"), _SHOWN, style="buttons")
    rows = cached(("change", result_key(result), first), lambda: series.change(first, last))
    with top:
        answer(words.sentences(largest_changes(series, first, last), answers.basket_remark(result)))
        answers.show_caveats(result)
        _ask_about(series.prices.jumps)
    left, right = st.columns(2, gap="medium")
    with left:
        _film(series, rows, first, shown)
    with right:
        region = selected_region() or rows["region"].iloc[rows["percent"].fillna(0).argmax()]
        subheading(Message("{name} over time", name=words.name_of(result.survey, region)))
        show_course(series, region, "level")
    heading(Message("All regions"))
    table(
        rows.assign(
            interval=words.spans(rows, language(), "+z.1f", ("percent_lower", "percent_upper"))
        ).sort_values("percent", ascending=False),
        {
            "name": REGION,
            "percent": Column(_CHANGE, signed=True),
            "interval": words.INTERVAL,
            "probability_of_rise": Column(Message("Probability of a rise"), percent=True, chance=True),
            "points": Column(Message("Against the others, in points"), signed=True),
            "probability_of_gain": Column(Message("Chance that it outran them"), percent=True, chance=True),
        },
        key="changes",
        description=_CHANGE,
        region_column="region",
    )
    download_csv("index-by-period.csv", series.table.copy)
    folded_notes(result.notes)


def _ask_about(jumps: tuple[Jump, ...]) -> None:
    """One at a time, and first those of all prices."""
    if not jumps:
        return
    jump = min(jumps, key=lambda one: one.product is not None)
    caution(
        Message(
            "Prices jump: {jump}. Until you decide, this counts as {taken_as}.",
            jump=jump.words,
            taken_as=ANSWERS[BREAK if jump.presumed_break else NO_BREAK],
        )
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        factor = st.number_input(
            md(Message("Old units in a new one, if you know")),
            min_value=1e-9,
            value=None,
            format="%g",
            key=f"factor-{jump.key}",
            width=260,
        )
        for label, said in (
            (Message("The currency or pack changed"), f"{factor:.10g}" if factor else BREAK),
            (Message("Prices really changed"), NO_BREAK),
        ):
            if st.button(md(label)):
                decide_break(jump.key, said)
                st.rerun()


def _film(series: IndexSeries, rows: pd.DataFrame, first: str, shown: str) -> None:
    """Every frame is on one scale."""
    result, start = series.results[-1], series.periods.index(first)
    if shown == "index":
        frames = np.array([each.pooled.estimate for each in series.results[start:]])
        scale, unit = answers.index_scale(frames), PRICE_LEVEL
    else:
        frames = 100 * np.expm1(np.log(series.levels[start:] / series.levels[start]).mean(axis=1))
        frames[-1] = rows["percent"]

        # Inflation would give all regions one colour, so each frame is set against its own median.
        frames, unit = (
            frames - np.nanmedian(frames, axis=1, keepdims=True),
            Message("Rise beyond the typical region's, in percentage points"),
        )
        # An eighth of a typical interval is half a standard error.
        scale = change_scale(
            frames[-1], noise=float((rows["percent_upper"] - rows["percent_lower"]).fillna(0).median()) / 8
        )
    regions, periods = result.survey.regions, series.periods[start:]
    film = pd.DataFrame({"period": np.repeat(periods, len(regions)), "value": frames.ravel()})
    film = film.assign(region=np.tile(regions.keys, len(periods)), name=np.tile(regions.names, len(periods)))
    headings = {"period": Message("Period"), "region": Message("Key"), "name": REGION, "value": unit}
    if shown == "index":
        bounds = pd.concat(
            [each.index[["lower", "upper"]] for each in series.results[start:]], ignore_index=True
        )
        film, headings = film.join(bounds), headings | {"lower": LOWER, "upper": UPPER}
    maps.legend(scale, unit, ends=SCALE_ENDS if shown == "index" else None)
    maps.choropleth(
        Figure(unit, film, headings, answers.about(result, provenance_of)),
        regions,
        scale,
        key="film",
        values=frames[-1],
        height=answers.MAP_HEIGHT,
        hover=words.hover_lines(
            language(),
            (_CHANGE, rows["percent"], "+z,.1f"),
            (PRICE_LEVEL, result.index["index"], ",.1f"),
        ),
        frames={plain(period_name(period)): frame for period, frame in zip(periods, frames, strict=True)},
    )
