"""The settings that all pages share. The few that matter in a demonstration stand open."""

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import STEADY_M
from krimi_engine.reporting.wording import CORRELATIONS
from krimi_engine.survey.model import Survey

from ..state import url
from ..state.study import (
    DEFAULT_CORRELATIONS,
    M_PRESETS,
    MODEL,
    automatic_m,
    compares_correlations,
    current_survey,
    default_methods,
    leading_method,
    revise,
)
from ..widgets import controls
from ..widgets.text import md, plain
from .catalogue import Page
from .more_settings import show_more_settings
from .published_index import show_published_index
from .survey_controls import show_basket, show_survey

_CORRELATION_HELP = Message("How fast the likeness of prices fades with distance.")


def show_sidebar(page: Page, survey: Survey) -> None:
    with st.sidebar:
        show_survey()
        if not page.path:
            controls.region(Message("Find a region"))
        show_basket(survey)
        with st.expander(md(Message("How it is estimated"))) if page.section == "places" else st.container():
            _estimation(page)
        show_published_index(survey.regions)
        show_more_settings(survey)


def _estimation(page: Page) -> None:
    if page.settings == "columns":
        _columns()
    elif page.settings == "method":
        _method()
    if not (page.settings == "columns" and compares_correlations()):
        controls.for_option(MODEL["correlation"])
    _imputations()


def _method() -> None:
    titles = {name: plain(method.title) for name, method in METHODS.items() if method.covers_the_map}
    chosen = leading_method()
    st.selectbox(
        md(Message("Method")),
        list(titles),
        format_func=titles.__getitem__,
        help=md(METHODS[chosen].description),
        **controls.bound("method", chosen, lambda name: revise(method=name)),
    )


def _columns() -> None:
    kinds = {
        "methods": Message("Methods"),
        "correlations": Message("Correlations"),
    }
    label = Message("Side by side")
    if controls.choice("compare", label, kinds, style="buttons", width="stretch") == "methods":
        titles = {name: method.title for name, method in METHODS.items()}
        controls.several(
            "methods",
            kinds["methods"],
            titles,
            default_methods(),
            placeholder=Message("The first three"),
            label_visibility="collapsed",
        )
        return
    _method()
    controls.several(
        "correlations",
        Message("Correlation functions"),
        CORRELATIONS,
        DEFAULT_CORRELATIONS,
        placeholder=Message("The first three"),
        help=_CORRELATION_HELP,
    )


def _imputations() -> None:
    option = MODEL["m"]
    value = str(url.read_option(option) or option.default)
    numbers = sorted({*M_PRESETS, *([] if value == url.AUTO_M else [int(value)])})
    st.segmented_control(
        md(option.label),
        [*map(str, numbers), url.AUTO_M],
        required=True,
        width="stretch",
        help=md(Message("{help} “auto” takes {m}, enough for steady digits.", help=option.help, m=STEADY_M)),
        **controls.bound("m", value, lambda m: revise(m=m)),
    )
    if value == url.AUTO_M and (m := automatic_m(current_survey())) < STEADY_M:
        st.caption(md(Message("This survey is large, so “auto” takes {m}.", m=m)))
