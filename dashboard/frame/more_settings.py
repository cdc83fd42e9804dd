"""The statistician's settings, folded away in the sidebar."""

from typing import Any

import streamlit as st

from dashboard.figures.names import group_labels
from dashboard.state import settings, url
from dashboard.widgets import controls
from dashboard.widgets.notices import input_errors
from dashboard.widgets.text import md, plain
from krimi_engine.core.messages import Message
from krimi_engine.imputation.options import ALL_GROUPS, Options
from krimi_engine.io.maps.builtin import COVARIATE_NAMES, DISTRICT_CREDITS
from krimi_engine.survey.model import Survey

_CHOICES = {
    "scale": (
        Message("Scale of the model"),
        {"log": Message("Log prices"), "level": Message("Prices")},
    ),
    "elementary": (
        Message("A region's price from its quotes"),
        {
            "mean": Message("Mean"),
            "geometric": Message("Geometric mean"),
            "kriged": Message("Kriged mean"),
            "kriged-geometric": Message("Kriged geometric mean"),
        },
    ),
    "outlet": (
        Message("Outlet type of imputed prices"),
        {
            "mix": Message("The usual mix"),
            "mode": Message("The most frequent"),
        },
    ),
    "kriging": (
        Message("Kind of kriging"),
        {
            "universal": Message("Universal"),
            "ordinary": Message("Ordinary"),
            "simple": Message("Simple"),
        },
    ),
    "sampler": (
        Message("Sampler"),
        {"exact": Message("Exact draws"), "gibbs": Message("Gibbs")},
    ),
}
_AUTOMATIC = Message("Automatic")


def number_setting(name: str, label: Message, **extra: Any) -> None:
    limits = settings.NUMBERS[name]
    default = getattr(Options(), limits.field)
    controls.amount(name, label, limits.low, limits.high, default, whole=limits.whole, **extra)


def _switch(name: str, label: Message) -> bool:
    return controls.switch(name, label, getattr(Options(), settings.SWITCHES[name]))


def show_more_settings(survey: Survey) -> None:
    label = md(Message("More settings"))
    fold = st.expander(label, key="more-settings", on_change="rerun")
    if fold.open:
        with fold, input_errors():
            _trend(survey)
            _model()
            _screening()
    if url.parameters().keys() - {"v", "lang", "region"}:
        label = md(Message("Reset all settings"))
        st.button(
            label, on_click=url.clear, args=(("lang", "region"),), type="tertiary", icon=":material/undo:"
        )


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
    trends = dict(settings.current_options().trends)
    groups = {ALL_GROUPS: Message("All groups"), **group_labels(survey)}
    group = controls.choice("trend_for", Message("Own trend formula for"), groups)

    def store(formula: str) -> None:
        changed = {**trends, group: formula.strip()}
        settings.write_pairs("trends", tuple(pair for pair in sorted(changed.items()) if pair[1]))

    st.text_input(
        md(Message("Trend formula")),
        placeholder=f"log({names[0]})" if names else plain(_AUTOMATIC),
        help=md(
            Message(
                "Covariates joined by `+`, with `log(a)`, `I(a^2)` and `a:b`. Empty takes the covariates "
                "above."
            )
        ),
        **controls.bound("trend", trends.get(group, ""), store),
    )
    _switch("backward", Message("Backward deletion of terms"))


def _model() -> None:
    for name, (label, options) in _CHOICES.items():
        controls.choice(name, label, options)
    number_setting("iterations", Message("Iterations per chain"), placeholder=_AUTOMATIC)
    shown = settings.chosen_correlations() if settings.compares_correlations() else [url.read("correlation")]
    if any(name in settings.WITH_SMOOTHNESS for name in shown):
        number_setting("smoothness", Message("Smoothness"), placeholder=_AUTOMATIC)
    number_setting("knots", Message("Knots of the P-spline"), placeholder=_AUTOMATIC)
    number_setting("seed", Message("Random seed"))


def _screening() -> None:
    if not _switch("screen", Message("Screen the basket")):
        return
    number_setting("min_quotes", Message("Fewest quotes of a product"))
    number_setting(
        "max_ratio",
        Message("Largest variance ratio"),
        help=Message("Variance of a product's prices inside regions, divided by that between regions."),
    )
    number_setting("min_variation", Message("One price below a variation of (%)"))
    _switch("drop_flat", Message("Leave out one-price products"))
