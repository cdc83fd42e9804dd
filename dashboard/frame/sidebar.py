"""The settings that all pages share: survey, period, basket, and the few choices of a demonstration."""

from collections.abc import Sequence
from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message, listing
from krimi_engine.datasets.examples import DEFAULT_SURVEYED, SURVEYED_BOUNDS
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import STEADY_M
from krimi_engine.reporting.basket_tree import Branch
from krimi_engine.reporting.wording import CORRELATIONS
from krimi_engine.survey.model import Survey
from krimi_engine.survey.options import COUNTY_RENTS
from krimi_engine.survey.unpriced import covered_share, has_rents

from ..server.imputations import automatic_m, default_methods, usable_methods
from ..state import url
from ..state.revising import revise
from ..state.study import (
    DEFAULT_CORRELATIONS,
    M_PRESETS,
    MODEL,
    compares_correlations,
    current_choice,
    current_inputs,
    current_survey,
    groups_of,
    leading_method,
    unpriced_rule,
)
from ..state.surveys import offered_surveys, starting_survey, survey_as_read, survey_name
from ..widgets import controls
from ..widgets.component import mount
from ..widgets.in_force import show_in_force
from ..widgets.text import caption, input_errors, md, number, plain
from .catalogue import Page
from .more_settings import show_more_settings, show_published_index

HOUSING = "04"


def survey_switch(*, chosen: bool = True) -> None:
    offered = {name: plain(label) for name, label in offered_surveys().items()}
    shown = survey_name() if chosen and survey_name() in offered else None
    if len(offered) > 1 or shown is None:
        st.selectbox(
            md(Message("Survey")),
            list(offered),
            None if shown is None else 0,
            offered.__getitem__,
            placeholder=plain(Message("Choose")),
            width=360,
            **controls.bound("survey", shown, lambda name: revise(survey=name), len(offered)),
        )


def _store_period(default: str | None, period: str) -> None:
    """No closure over the survey: Streamlit keeps a callback after the survey has been forgotten."""
    url.write("from", None)
    revise(period=None if period == default else period)


def show_survey() -> None:
    survey_switch()
    whole = survey_as_read()
    if len(whole.periods) > 1:
        st.select_slider(
            md(Message("Period")),
            whole.periods,
            whole.period,
            **controls.bound(
                "period", current_survey().period, partial(_store_period, whole.period), whole.digest[:6]
            ),
        )
    if whole.example == COUNTY_RENTS:
        controls.slider(
            "surveyed",
            Message("Counties surveyed"),
            *SURVEYED_BOUNDS,
            starting_survey().read_options.surveyed or DEFAULT_SURVEYED,
        )
        st.button(
            md(Message("Deal them again")),
            icon=":material/shuffle:",
            on_click=partial(revise, deal=whole.read_options.deal + 1),
        )
        controls.switch("truth", Message("Uncover the true rents"))


def show_basket(survey: Survey) -> None:
    if len(tree := groups_of(survey)) == 1 and not tree[0].classes:
        return
    groups = current_choice().groups or ()

    def store(codes: Sequence[str]) -> None:
        revise(groups=None if set(codes) >= {group.code for group in tree} else codes)

    def described(branch: Branch) -> dict[str, object]:
        share = f"{number(100 * branch.share)}\u00a0%"
        return {
            "code": branch.code,
            "name": plain(branch.name),
            "share": share,
            "classes": [*map(described, branch.classes)],
        }

    share = sum(part.share for group in tree for part in (group, *group.classes) if part.code in groups)
    everything = Branch("", Message("All groups"), 1.0)
    data = {
        "groups": [*map(described, tree)],
        "all": described(everything),
        "value": groups,
        "summary": plain(
            Message("Groups: {percent:.0f} % of the basket", percent=100 * share)
            if groups
            else Message("Groups: all")
        ),
        "only": plain(Message("Only this")),
        "classes": plain(Message("Classes")),
    }
    mount(
        "checklist",
        "checklist-groups",
        data,
        lambda: store([*map(str, st.session_state["checklist-groups"]["event"])]),
    )
    if HOUSING in survey.groups and len(survey.groups) > 1:
        kept = [code for code in groups if not code.startswith(HOUSING)]
        others = kept or [group for group in survey.groups if group != HOUSING]
        without = bool(groups) and len(kept) == len(groups)
        state = controls.bound(
            "without-housing", without, lambda off: store(others if off else sorted([*others, HOUSING]))
        )
        st.toggle(md(Message("Without housing")), **state)


def _unpriced(survey: Survey) -> None:
    if survey.unpriced is None:
        return
    rules = {
        "auto": Message("Follows rents weakly") if has_rents(survey) else Message("Is left out of the index"),
        "spread": Message("Differs like the priced part"),
        "flat": Message("Costs the same everywhere"),
    }
    for elasticity in ("0.05", "0.15", unpriced_rule(survey)) if has_rents(survey) else ():
        if elasticity not in rules:
            rules[elasticity] = Message("Elasticity {value:g} to rents", value=float(elasticity))
    label = Message("What nobody priced ({percent:.0f} %)", percent=100 - 100 * covered_share(survey))
    help = Message(
        "No source has a price for these groups of the basket, so the index must assume something."
    )
    controls.choice("unpriced", label, rules, help=help)


_CORRELATION_HELP = Message("How fast the likeness of prices fades with distance.")


def show_sidebar(page: Page, survey: Survey) -> None:
    with st.sidebar:
        show_survey()
        if not page.path:
            controls.region(Message("Find a region"))
        show_basket(survey)
        _unpriced(current_inputs().survey)
        with st.expander(md(Message("How it is estimated"))) if page.section == "places" else st.container():
            _estimation(page)
        show_waiting_file = show_published_index(survey.regions)
        show_more_settings(survey)
        with input_errors():
            show_in_force()
    if show_waiting_file:
        show_waiting_file()


def _estimation(page: Page) -> None:
    if page.settings == "columns":
        _columns()
    elif page.settings == "method":
        _method()
    if not survey_as_read().regions.has_map:
        names = listing(method.title for method in METHODS.values() if method.needs_map)
        caption(Message("This survey has no map, so these methods cannot apply: {names}.", names=names))
    elif not (page.settings == "columns" and compares_correlations()):
        controls.for_option(MODEL["correlation"])
    _imputations()


def _method() -> None:
    usable = usable_methods(survey_as_read())
    titles = {name: plain(METHODS[name].title) for name in usable if METHODS[name].covers_the_map}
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
    survey = survey_as_read()
    if (
        not survey.regions.has_map
        or controls.choice("compare", label, kinds, style="buttons", width="stretch") == "methods"
    ):
        titles = {name: METHODS[name].title for name in usable_methods(survey)}
        controls.several(
            "methods",
            kinds["methods"],
            titles,
            default_methods(survey_as_read()),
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
