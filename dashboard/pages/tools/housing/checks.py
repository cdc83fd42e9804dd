"""How well the housing model fits, and whether another would fit better."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message, verbatim
from krimi_engine.housing.comparison import compare_models, map_change
from krimi_engine.housing.families import FAMILIES
from krimi_engine.housing.specification import hedonic_formula
from krimi_engine.housing.summary import coefficient_table, quality, residual_table, smooth_table

from ....figures.housing import fit_chart, quantile_chart, residual_figures
from ....server.cache import cached
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.results import computed
from ....widgets.tables import Column, table
from ....widgets.text import answer, caption, key_figures, number, subheading
from .market import Market, download_table

_TERM = Column(Message("Term"))
_P_VALUE = Column(Message("p-value"), 3)
_EXPLAINED = Message("Deviance explained")
_ERROR = Message("Typical error in %")
_EDF = Message("Degrees of freedom")


def show_checks(market: Market, _: pd.DataFrame) -> None:
    model = market.model
    facts = cached((market.key, "quality"), lambda: quality(model))
    explained = Message("of the variation in prices")
    if model.sales.tenure:
        explained = Message("mostly the gap between rent and price")
    key_figures(
        (Message("Prices used"), number(facts.sales, ",.0f"), None),
        (_ERROR, number(facts.median_error_percent), Message("half are nearer")),
        (_EXPLAINED, f"{number(100 * facts.deviance_explained)} %", explained),
        (_EDF, number(facts.edf), Message("effective, after smoothing")),
    )
    residuals = cached((market.key, "residuals"), lambda: residual_table(model, 1000))
    by_price, expected = residual_figures(residuals, market.provenance)
    left, right = st.columns(2, gap="medium")
    with left:
        subheading(by_price.title)
        chart(by_price, partial(fit_chart, log_axis=model.multiplicative), "housing-residuals")
    with right:
        subheading(expected.title)
        chart(expected, quantile_chart, "housing-quantiles")
    caption(
        Message(
            "Quantile residuals of {count:,} prices. If the distribution fits, 19 in 20 dots lie in the "
            "bands. The "
            "interval of a single home does not rely on that: it comes from the model's actual errors.",
            count=len(residuals),
        )
    )
    left, right = st.columns(2, gap="medium")
    with left:
        estimate, error = Message("Coefficient"), Message("Standard error")
        columns = {
            "term": _TERM,
            "estimate": Column(estimate, 4),
            "se": Column(error, 4),
            "p_value": _P_VALUE,
        }
        table(coefficient_table(model), columns, key="housing-coefficients", description=estimate)
    if model.design.smooths:
        with right:
            columns = {"term": _TERM, "edf": Column(_EDF), "F": Column(verbatim("F")), "p_value": _P_VALUE}
            table(
                smooth_table(model),
                columns,
                key="housing-smooths",
                description=Message("Smooths"),
            )


def show_comparison(market: Market, _: pd.DataFrame) -> None:
    model = market.model
    rival = controls.text(
        f"hs_{market.source}_rival",
        Message("Compare with another formula"),
    )
    formulas = [market.formula, *([hedonic_formula(rival)] if rival.strip() else [])]
    candidates = [(market.formula, family) for family in FAMILIES] + [
        (f, market.family) for f in formulas[1:]
    ]
    sales = market.read(formulas)
    working = Message("Fitting the other models")
    compared = computed(
        (market.key, "comparison", *formulas),
        lambda progress: compare_models(sales, candidates, model.criterion, progress),
        working,
    )
    # GCV is in squared money under the normal distribution, and has no unit under the gamma.
    shown = compared.assign(gcv=[number(gcv, ",.0f" if gcv >= 1000 else ".4g") for gcv in compared["gcv"]])
    columns: dict[str, Column | Message] = {
        **({"formula": Message("Formula")} if len(formulas) > 1 else {}),
        "family": Message("Distribution"),
        "aic_above_best": Column(Message("AIC above the best"), 0),
        "gcv": verbatim("GCV"),
        "deviance_explained": Column(_EXPLAINED, 1, percent=True),
        "median_error_percent": _ERROR,
        "edf": _EDF,
        "converged": Message("Converged"),
    }
    table(
        shown,
        columns,
        key="housing-models",
        description=Message("Models compared"),
    )
    caption(
        Message(
            "The best model stands first; an AIC more than 10 above it is clearly worse. GCV and deviance "
            "compare "
            "only within one distribution. All were fitted to the same {count:,} prices.",
            count=int(compared["sales"].iloc[0]),
        )
    )
    download_table(market, "comparison", lambda: compared)
    question = Message("Does the map change over time?")
    subheading(question)
    answer(computed((market.key, "map-change"), lambda _: map_change(model), question).verdict)
