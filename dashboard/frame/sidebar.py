"""The settings that all pages share. The few that matter in a demonstration stand open."""

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.imputation.registry import METHODS
from krimi_engine.survey.model import Survey

from ..figures.names import CORRELATIONS, group_labels
from ..state import settings, url
from ..widgets import controls
from ..widgets.text import caption, md, plain
from .catalogue import Page
from .more_settings import show_more_settings
from .published_index import show_published_index

HOUSING = "04"
_CORRELATION_HELP = Message("How fast the likeness of prices fades with distance.")


def _section(title: Message) -> None:
    st.html(f'<p class="krimi-section">{plain(title)}</p>')


def show_sidebar(page: Page, survey: Survey) -> None:
    with st.sidebar:
        if not page.path:
            _section(Message("Place"))
            controls.region(Message("Find a region"), label_visibility="collapsed")
        _section(Message("Basket"))
        _groups(survey)
        _section(Message("Estimation"))
        if page.settings == "columns":
            _columns()
        elif page.settings == "method":
            _method()
        if not (page.settings == "columns" and settings.compares_correlations()):
            controls.for_option(settings.MODEL["correlation"])
        _range_and_m()
        show_published_index(survey.regions)
        show_more_settings(survey)


def _groups(survey: Survey) -> None:
    groups = controls.several(
        "groups",
        Message("Product groups"),
        group_labels(survey),
        placeholder=Message("All groups"),
        help=Message("The part of the basket that the index covers. Numbers are COICOP divisions."),
    )
    if HOUSING in survey.groups and len(survey.groups) > 1:
        others = [group for group in survey.groups if group != HOUSING]

        def store(without: bool) -> None:
            kept = [group for group in groups if group != HOUSING] or others
            wanted = kept if without else sorted([*kept, HOUSING])
            url.write("groups", None if len(wanted) == len(survey.groups) else url.join(wanted))

        state = controls.bound("without-housing", bool(groups) and HOUSING not in groups, store)
        st.toggle(md(Message("Without housing")), **state)
    if settings.current_choice().group_weights:
        caption(Message("The group weights have been edited."))


def _method() -> None:
    titles = {name: plain(method.title) for name, method in METHODS.items()}
    chosen = settings.chosen_methods()[0]
    st.selectbox(
        md(Message("Method")),
        list(titles),
        format_func=titles.__getitem__,
        help=md(METHODS[chosen].description),
        **controls.bound("method", chosen, settings.lead_with),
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
            settings.default_methods(),
            placeholder=Message("The first three"),
            label_visibility="collapsed",
        )
        return
    _method()
    controls.several(
        "correlations",
        Message("Correlation functions"),
        CORRELATIONS,
        settings.DEFAULT_CORRELATIONS,
        placeholder=Message("The first three"),
        help=_CORRELATION_HELP,
    )


def _range_and_m() -> None:
    controls.for_option(settings.MODEL["range_km"])
    m = settings.MODEL["m"]
    low, high = url.link_bounds(m)
    controls.slider("m", m.label, int(low), int(high), m.default, help=Message("{help}", help=m.help))
