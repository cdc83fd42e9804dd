"""A guided introduction: from the surveyed prices to a map with intervals, in four steps."""

import numpy as np
import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.imputation.options import Options
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.figures.index import PRICE_LEVEL
from krimi_engine.study.study import Study
from krimi_engine.survey.cells import extent_of

from ...frame.catalogue import PAGES
from ...server.imputations import automatic_m
from ...state import url
from ...state.study import current_inputs, current_survey
from ...widgets import answers, controls, maps
from ...widgets.layout import anchor, link_row
from ...widgets.results import result_for
from ...widgets.text import credits, heading, lead, md, simulated_banner, title

_STEPS = {
    "1": Message("1 · The gaps"),
    "2": Message("2 · Filling them"),
    "3": Message("3 · Filling them again"),
    "4": Message("4 · The result"),
}
_QUESTIONS = ("district", "compare", "income", "next", "choices", "enough")


def show() -> None:
    title(Message("KriMI in two minutes"))
    result = result_for(Study(current_inputs(), Options(m=automatic_m(current_survey()))))
    survey = result.survey
    if survey.simulated:
        simulated_banner()
    step = int(
        controls.choice("step", Message("Step"), _STEPS, style="buttons", label_visibility="collapsed")
    )
    left, right = st.columns(2, gap="large")
    with left:
        headline, *paragraphs = _story(result)[step - 1]
        heading(headline)
        for paragraph in paragraphs:
            lead(paragraph)
        if step < len(_STEPS):
            st.button(
                md(Message("Next")),
                type="primary",
                on_click=url.write,
                args=("step", str(step + 1)),
            )
        else:
            link_row(
                *(anchor(page.path, page.title) for page in PAGES if page.path in (*_QUESTIONS, "glossary"))
            )
    with right:
        _map(result, step, headline)
    credits((*survey.credits, *survey.regions.credits))


def _story(result: IndexResult) -> list[list[Message]]:
    example = _example(result)
    first, second = result.draws[:2, example.name]
    return [
        [
            Message("Prices are collected in only some places"),
            Message(
                "A **price level** says what the same shopping costs in a region. The average is 100, so 110 "
                "means 10 % more expensive."
            ),
            Message(
                "Surveyed here: **{extent}**. Grey regions have few prices or none.",
                extent=extent_of(result.survey).counted,
            ),
        ],
        [
            Message("Similar places have similar prices"),
            Message(
                "KriMI fills each gap from surveyed regions that are **nearby**, and from those that are "
                "**alike**, for instance in income or density. Borrowing from neighbours is called kriging."
            ),
            Message(
                "This is one map that fits the data. It puts {name} at **{value:,.1f}**.",
                name=example["name"],
                value=first,
            ),
        ],
        [
            Message("But other maps fit just as well"),
            Message(
                "This one has the same collected prices, and puts {name} at **{value:,.1f}**. Nobody can say "
                "which map is right.",
                name=example["name"],
                value=second,
            ),
            Message(
                "So KriMI draws **{m} plausible maps**, which is called multiple imputation. Where they "
                "agree, we know; where they differ, we do not.",
                m=result.imputation.m,
            ),
        ],
        [
            Message("The mean, with a margin"),
            Message(
                "The result is the mean of all the maps. {name} comes out at **{value:,.1f}**{interval}. "
                "“Very likely” always stands for a 95 % interval: it should be right 19 times in 20.",
                name=example["name"],
                value=example["index"],
                interval=words.very_likely(example["lower"], example["upper"]),
            ),
            Message(
                "**Quote the interval with the figure.** Where a difference is too close to call, the pages "
                "say so. Now ask a question:"
            ),
        ],
    ]


def _map(result: IndexResult, step: int, description: Message) -> None:
    surveyed, scale = extent_of(result.survey).surveyed, answers.index_scale(result.pooled.estimate)
    mean = result.pooled.estimate
    values = (np.where(surveyed, mean, np.nan), result.draws[0], result.draws[1], mean)[step - 1]
    missing = Message("not surveyed") if step == 1 else None
    answers.index_legend(result, missing)
    maps.choropleth(
        *answers.region_map(result, description, value=(PRICE_LEVEL, values)),
        scale,
        key="introduction",
        hatched=None if step == 1 else result.mostly_estimated,
        outlined=[_example(result)["region"]] if step > 1 else [],
        on_click=None,
        height=answers.MAP_HEIGHT,
    )


def _example(result: IndexResult) -> pd.Series:
    """The region on which the first two maps differ most."""
    return result.index.iloc[int(np.abs(result.draws[0] - result.draws[1]).argmax())]
