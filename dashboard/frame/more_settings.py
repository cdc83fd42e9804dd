"""The statistician's settings, folded away in the sidebar."""

from typing import Any

import streamlit as st

from dashboard.names import group_labels
from dashboard.state import settings, url
from dashboard.widgets import controls
from dashboard.widgets.notices import input_errors
from dashboard.widgets.text import md, plain
from krimi_engine.imputation.options import ALL_GROUPS, Options
from krimi_engine.messages import Message
from krimi_engine.survey.builtin import COVARIATE_NAMES, DISTRICT_CREDITS
from krimi_engine.survey.model import Survey

_CHOICES = {
    "scale": (
        Message("Scale of the model", "Skala des Modells"),
        {"log": Message("Log prices", "Logarithmierte Preise"), "level": Message("Prices", "Preise")},
    ),
    "elementary": (
        Message("A region's price from its quotes", "Preis einer Region aus ihren Meldungen"),
        {
            "mean": Message("Mean", "Mittelwert"),
            "geometric": Message("Geometric mean", "Geometrisches Mittel"),
            "kriged": Message("Kriged mean", "Kriging-Mittel"),
            "kriged-geometric": Message("Kriged geometric mean", "Geometrisches Kriging-Mittel"),
        },
    ),
    "outlet": (
        Message("Outlet type of imputed prices", "Geschäftstyp imputierter Preise"),
        {
            "mix": Message("The usual mix", "Die übliche Mischung"),
            "mode": Message("The most frequent", "Der häufigste"),
        },
    ),
    "kriging": (
        Message("Kind of kriging", "Art des Krigings"),
        {
            "universal": Message("Universal", "Universell"),
            "ordinary": Message("Ordinary", "Gewöhnlich"),
            "simple": Message("Simple", "Einfach"),
        },
    ),
    "sampler": (
        Message("Sampler", "Ziehungsverfahren"),
        {"exact": Message("Exact draws", "Exakte Ziehungen"), "gibbs": Message("Gibbs", "Gibbs")},
    ),
}
_AUTOMATIC = Message("Automatic", "Automatisch")


def number_setting(name: str, label: Message, **extra: Any) -> None:
    limits = settings.NUMBERS[name]
    default = getattr(Options(), limits.field)
    controls.amount(name, label, limits.low, limits.high, default, whole=limits.whole, **extra)


def _switch(name: str, label: Message) -> bool:
    return controls.switch(name, label, getattr(Options(), settings.SWITCHES[name]))


def show_more_settings(survey: Survey) -> None:
    label = md(Message("More settings", "Weitere Einstellungen"))
    fold = st.expander(label, key="more-settings", on_change="rerun")
    if fold.open:
        with fold, input_errors():
            _trend(survey)
            _model()
            _screening()
    if url.parameters().keys() - {"v", "lang", "region"}:
        label = md(Message("Reset all settings", "Alles zurücksetzen"))
        st.button(
            label, on_click=url.clear, args=(("lang", "region"),), type="tertiary", icon=":material/undo:"
        )


def _trend(survey: Survey) -> None:
    regions = survey.regions
    names = [str(name) for name in regions.covariates]
    built_in = regions.credits == DISTRICT_CREDITS and all(name in COVARIATE_NAMES for name in names)
    controls.several(
        "covariates",
        Message("Covariates", "Kovariablen"),
        {name: COVARIATE_NAMES[name] if built_in else name for name in names},
        names if regions.default_covariates is None else regions.default_covariates,
        placeholder=Message("None", "Keine"),
        help=Message(
            "Regional figures that help to predict prices.",
            "Regionale Kennzahlen, die helfen, Preise vorherzusagen.",
        ),
    )
    trends = dict(settings.current_options().trends)
    groups = {ALL_GROUPS: Message("All groups", "Alle Gruppen"), **group_labels(survey)}
    group = controls.choice("trend_for", Message("Own trend formula for", "Eigene Trendformel für"), groups)

    def store(formula: str) -> None:
        changed = {**trends, group: formula.strip()}
        settings.write_pairs("trends", tuple(pair for pair in sorted(changed.items()) if pair[1]))

    st.text_input(
        md(Message("Trend formula", "Trendformel")),
        placeholder=f"log({names[0]})" if names else plain(_AUTOMATIC),
        help=md(
            Message(
                "Covariates joined by `+`, with `log(a)`, `I(a^2)` and `a:b`. Empty takes the covariates "
                "above.",
                "Kovariablen, mit `+` verbunden, auch `log(a)`, `I(a^2)` und `a:b`. Leer gelten die "
                "Kovariablen oben.",
            )
        ),
        **controls.bound("trend", trends.get(group, ""), store),
    )
    _switch("backward", Message("Backward deletion of terms", "Rückwärtsauswahl der Terme"))


def _model() -> None:
    for name, (label, options) in _CHOICES.items():
        controls.choice(name, label, options)
    number_setting(
        "iterations", Message("Iterations per chain", "Iterationen je Kette"), placeholder=_AUTOMATIC
    )
    shown = settings.chosen_correlations() if settings.compares_correlations() else [url.read("correlation")]
    if any(name in settings.WITH_SMOOTHNESS for name in shown):
        number_setting("smoothness", Message("Smoothness", "Glattheit"), placeholder=_AUTOMATIC)
    number_setting("knots", Message("Knots of the P-spline", "Knoten des P-Splines"), placeholder=_AUTOMATIC)
    number_setting("seed", Message("Random seed", "Startwert des Zufalls"))


def _screening() -> None:
    if not _switch("screen", Message("Screen the basket", "Vorauswahl der Produkte")):
        return
    number_setting("min_quotes", Message("Fewest quotes of a product", "Mindestzahl an Meldungen"))
    number_setting(
        "max_ratio",
        Message("Largest variance ratio", "Größtes Varianzverhältnis"),
        help=Message(
            "Variance of a product's prices inside regions, divided by that between regions.",
            "Varianz der Preise eines Produkts innerhalb der Regionen, geteilt durch die zwischen ihnen.",
        ),
    )
    number_setting(
        "min_variation", Message("One price below a variation of (%)", "Einheitspreis unter Streuung (%)")
    )
    _switch("drop_flat", Message("Leave out one-price products", "Produkte mit Einheitspreis weglassen"))
