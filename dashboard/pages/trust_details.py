"""The validation page's closer look at one method, and its table of all scores."""

import pandas as pd
import streamlit as st

from dashboard.figures import trust as figures
from dashboard.figures.scales import diverging
from dashboard.state.url import language
from dashboard.widgets import controls
from dashboard.widgets.charts import chart
from dashboard.widgets.maps import choropleth, legend
from dashboard.widgets.tables import Column, table
from dashboard.widgets.text import caption, heading, md, number, plain, subheading
from krimi_engine.diagnostics.baselines import BASELINES
from krimi_engine.diagnostics.titles import title_of
from krimi_engine.diagnostics.validation import Validation
from krimi_engine.export.records import csv_text
from krimi_engine.export.validation_folder import marked
from krimi_engine.imputation.registry import METHODS
from krimi_engine.messages import Message

METHOD = Message("Method", "Methode")
_TARGETS = {"index": Message("Index", "Index"), "price": Message("Single prices", "Einzelpreise")}
_NOT_SCORED = Message("not scored", "nicht bewertet")


def show_closer_look(validation: Validation) -> str:
    """Returns the method that the reader has chosen, by default the best."""
    heading(Message("A closer look", "Genauer betrachtet"))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        titles = {name: title_of(name) for name in (*METHODS, *BASELINES)}
        method = controls.choice("inspect", METHOD, titles, validation.best_method, width=260)
        label = Message("What is compared", "Was verglichen wird")
        target = controls.choice("target", label, _TARGETS, style="buttons")
    if method not in set(validation.scores["method"]):
        caption(
            Message(
                "There is no result for {name}.", "Für {name} liegt kein Ergebnis vor.", name=titles[method]
            )
        )
        return method
    for column, part in zip(st.columns(3, gap="medium"), (_scatter, _calibration, _error_map), strict=True):
        with column:
            part(validation, method, target)
    return method


def _scatter(validation: Validation, method: str, target: str) -> None:
    title = Message("Observed and estimated", "Erhoben und geschätzt")
    subheading(title)
    text = Message(
        "Each dot is a hidden region, with its 90 % interval if the method gives one. On the dashed line the "
        "estimate is exact.",
        "Jeder Punkt ist eine verdeckte Region, mit 90-%-Intervall, falls die Methode eines angibt. Auf der "
        "gestrichelten Linie trifft die Schätzung genau.",
    )
    axes = (Message("Observed index", "Erhobener Index"), Message("Estimated index", "Geschätzter Index"))
    points = validation.regions[validation.regions["method"] == method]
    if target == "price":
        points = _relative_prices(validation, method)
        axes = (Message("Observed price", "Erhobener Preis"), Message("Estimated price", "Geschätzter Preis"))
        text = Message(
            "Each dot is a hidden price, with its product's mean at 100. On the dashed line the estimate "
            "is exact.",
            "Jeder Punkt ist ein verdeckter Preis; das Mittel seines Produkts steht bei 100. Auf der "
            "gestrichelten Linie trifft die Schätzung genau.",
        )
    if len(points) > figures.MOST_POINTS:
        text = Message(
            "{text} Shown: {shown} of {all:,}.",
            "{text} Gezeigt: {shown} von {all:,}.",
            text=text, shown=figures.MOST_POINTS, all=len(points),
        )  # fmt: skip
    chart(figures.observed_against_imputed(points, *axes, language()), "observed", title)
    caption(text)


def _relative_prices(validation: Validation, method: str) -> pd.DataFrame:
    prices = validation.prices(method)
    amounts = ["observed", "imputed", "lower", "upper"]
    prices[amounts] = 100 * prices[amounts].div(prices["known_mean"], axis=0)
    names = validation.plan.survey.basket["name_de" if language() == "de" else "name"]
    return prices.assign(name=prices["name"] + ": " + prices["product"].map(names))


def _calibration(validation: Validation, method: str, target: str) -> None:
    title = Message("Promised and kept", "Versprochen und gehalten")
    subheading(title)
    chart(figures.calibration(validation.calibration, target, method, language()), "calibration", title)
    caption(
        Message(
            "How often intervals of each level held the observed value. Below the dashed line a method is "
            "surer than it should be.",
            "Wie oft Intervalle jeder Stufe den erhobenen Wert enthielten. Unter der gestrichelten Linie ist "
            "eine Methode sicherer, als sie sein dürfte.",
        )
    )


def _error_map(validation: Validation, method: str, target: str) -> None:
    title = Message("Where it errs", "Wo sie irrt")
    subheading(title)
    errors = validation.errors_on_map(method)[target]
    # One scale for all methods, so that switching between them compares like with like.
    scale = diverging(validation.errors_on_map(validation.best_method)[target], centre=0)
    unit = Message("Index points", "Indexpunkte") if target == "index" else Message("Per cent", "Prozent")
    hover = [
        plain(_NOT_SCORED) if pd.isna(error) else f"{number(error, '+.1f')} {plain(unit)}" for error in errors
    ]
    regions = validation.plan.survey.regions
    choropleth(regions, errors, scale, key="errors", description=title, hover=hover, height=300)
    legend(scale, unit, missing=_NOT_SCORED)
    caption(
        Message(
            "Orange regions were estimated too dear when hidden, blue ones too cheap.",
            "Orange Regionen wurden verdeckt zu teuer geschätzt, blaue zu günstig.",
        )
    )


def _score_columns(target: str) -> dict[str, Column]:
    name = Message("Index", "Index") if target == "index" else Message("Price", "Preis")
    measures = {
        "crps": (
            Message("{name}: error score", "{name}: Fehlerwert", name=name),
            Message(
                "Continuous ranked probability score (CRPS)", "Continuous Ranked Probability Score (CRPS)"
            ),
        ),
        "rmse": (
            Message("{name}: typical miss", "{name}: typische Abweichung", name=name),
            Message("Root mean squared error (RMSE)", "Wurzel des mittleren quadratischen Fehlers (RMSE)"),
        ),
        "coverage": (
            Message("{name}: held", "{name}: Treffer", name=name),
            Message("Coverage of the 90 % interval", "Überdeckung des 90-%-Intervalls"),
        ),
        "width": (
            Message("{name}: width", "{name}: Breite", name=name),
            Message("Mean width of the 90 % interval", "Mittlere Breite des 90-%-Intervalls"),
        ),
    }
    return {
        f"{target}_{measure}": Column(
            label, 0 if measure == "coverage" else 2, measure == "coverage", help=help
        )
        for measure, (label, help) in measures.items()
    }


def show_scores(validation: Validation) -> None:
    title = Message("All scores", "Alle Kennzahlen")
    heading(
        title,
        Message(
            "Index figures are in index points, price figures in per cent. Each method drew up to {m} "
            "imputations.",
            "Indexzahlen stehen in Indexpunkten, Preiszahlen in Prozent. Jede Methode zog bis zu {m} "
            "Imputationen.",
            m=validation.imputations,
        ),
    )
    scores = validation.scores
    columns = {"title": Column(METHOD), **_score_columns("index"), **_score_columns("price")}
    table(scores.assign(title=scores["method"].map(title_of)), columns, key="scores", description=title)
    st.download_button(
        md(Message("Download the scores (CSV)", "Kennzahlen herunterladen (CSV)")),
        csv_text(marked(scores, validation), german=language() == "de"),
        "scores.csv",
        "text/csv",
        on_click="ignore",
        icon=":material/download:",
    )
