"""The statistician's settings, folded away in the sidebar."""

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.core.options import Option
from krimi_engine.imputation.options import ALL_GROUPS, SCREENING, Options
from krimi_engine.io.maps.builtin import COVARIATE_NAMES, DISTRICT_CREDITS
from krimi_engine.reporting.wording import group_labels
from krimi_engine.survey.model import Survey

from ..state import url
from ..state.study import (
    MODEL,
    WITH_SMOOTHNESS,
    chosen_correlations,
    compares_correlations,
    current_options,
    has_settings,
    reset_settings,
    revise,
)
from ..widgets import controls
from ..widgets.notices import input_errors
from ..widgets.text import md, plain

# These have a place of their own in the sidebar.
_SHOWN_ABOVE = ("method", "correlation", "m")


def show_more_settings(survey: Survey) -> None:
    label = md(Message("More settings"))
    fold = st.expander(label, key="more-settings", on_change="rerun")
    if fold.open:
        with fold, input_errors():
            low, high = url.link_bounds(MODEL["m"])
            state = controls.bound("any-m", current_options(Options.method).m, lambda m: revise(m=m))
            st.number_input(md(MODEL["m"].label), int(low), int(high), **state)
            _trend(survey)
            _model()
            _screening()
    if has_settings():
        label = md(Message("Reset all settings"))
        st.button(label, on_click=reset_settings, type="tertiary", icon=":material/undo:")


def _trend(survey: Survey) -> None:
    regions = survey.regions
    names = [str(name) for name in regions.covariates]
    built_in = regions.credits == DISTRICT_CREDITS and all(name in COVARIATE_NAMES for name in names)
    controls.several(
        "covariates",
        Message("Covariates"),
        {name: COVARIATE_NAMES[name] if built_in else name for name in names},
        names if regions.default_covariates is None else regions.default_covariates,
        placeholder=Message("None"),
        help=Message("Regional figures that help to predict prices."),
    )
    trends = dict(current_options().trends)
    groups = {ALL_GROUPS: Message("All groups"), **group_labels(survey)}
    group = controls.choice("trend_for", Message("Own trend formula for"), groups)

    def store(formula: str) -> None:
        changed = {**trends, group: formula.strip()}
        revise(trends=tuple(pair for pair in sorted(changed.items()) if pair[1]))

    st.text_input(
        md(Message("Trend formula")),
        placeholder=f"log({names[0]})" if names else plain(Message("Automatic")),
        help=md(
            Message(
                "Covariates joined by `+`, with `log(a)`, `I(a^2)` and `a:b`. Empty takes the covariates "
                "above."
            )
        ),
        **controls.bound("trend", trends.get(group, ""), store),
    )
    controls.for_option(MODEL["backward_deletion"])


def _options_of(part: str) -> list[Option]:
    return [option for option in MODEL.values() if option.part == part and option.link]


def _model() -> None:
    shown = chosen_correlations() if compares_correlations() else [url.read("correlation")]
    hidden = () if any(name in WITH_SMOOTHNESS for name in shown) else ("smoothness",)
    for option in _options_of(Options.heading):
        if option.name not in (*_SHOWN_ABOVE, *hidden):
            controls.for_option(option)


def _screening() -> None:
    for option in _options_of(SCREENING):
        # The switch says the same as the choice, and is only there for the links that hold it.
        if option.name != "screen" or url.read("screen") is not None:
            controls.for_option(option)
