"""The figures of a validation, for its page and its picture. `target` is "index" or "price"."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from krimi_engine.core.messages import Message, joined
from krimi_engine.reporting import wording
from krimi_engine.reporting.figures.figure import (
    METHOD,
    REGION,
    Figure,
    Provenance,
    reader_warnings,
    region_figure,
)
from krimi_engine.reporting.figures.index import survey_provenance
from krimi_engine.survey.products import translated_names
from krimi_engine.validation.baselines import title_of
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.structure import Patterns
from krimi_engine.validation.summary import procedure, too_narrow


def validation_provenance(validation: Validation) -> Provenance:
    survey = validation.plan.survey
    subtitle = joined([wording.scope(survey, validation.choice), procedure(validation.plan)], " · ")
    return replace(
        survey_provenance(survey), subtitle=subtitle, caveats=tuple(reader_warnings(validation.notes))
    )


def _by_method(validation: Validation, title: Message, table: pd.DataFrame, **headings: Message) -> Figure:
    named = table.assign(title=[title_of(name) for name in table["method"]])
    return Figure(title, named, {"title": METHOD, **headings}, validation_provenance(validation))


def miss_figure(validation: Validation) -> Figure:
    scores = validation.scores.sort_values("index_rmse", kind="stable")
    title, unit = Message("Whose estimates are closest?"), Message("Typical miss, points")
    return _by_method(validation, title, scores.assign(value=scores["index_rmse"]), value=unit)


def error_score_figure(validation: Validation) -> Figure:
    title, scores = Message("Error score (baselines in grey)"), validation.scores
    return _by_method(
        validation, title, scores.assign(value=scores["index_crps"]), value=Message("CRPS in index points")
    )


def interval_figure(validation: Validation, flawed: Collection[str] = ()) -> Figure:
    """`value` is NaN for a method without intervals."""
    scores = validation.scores.sort_values("index_rmse", kind="stable")
    table = scores.assign(
        value=100 * scores["index_coverage"],
        narrow=[name in flawed or too_narrow(validation, name) for name in scores["method"]],
    )
    table["narrow"] = table["narrow"].astype(object).mask(table["value"].isna(), None)
    unit = Message("Hidden regions inside their interval")
    return _by_method(
        validation, Message("Whose 90 % intervals hold?"), table, value=unit, narrow=Message("Too narrow")
    )


def hidden_figure(validation: Validation, method: str, target: str) -> Figure:
    """Each hidden index, or each hidden price with its product's mean at 100. `held` is 0, 1 or NaN."""
    if target == "index":
        table = validation.regions[validation.regions["method"] == method]
        headings = {
            "name": REGION,
            "observed": Message("Observed index"),
            "imputed": Message("Estimated index"),
        }
    else:
        table, amounts = validation.prices(method), ["observed", "imputed", "lower", "upper"]
        table[amounts] = 100 * table[amounts].div(table["known_mean"], axis=0)
        basket = validation.plan.survey.basket
        table["product"] = table["product"].map(
            dict(zip(basket.index, translated_names(basket), strict=True))
        )
        headings = {
            "name": REGION,
            "product": Message("Product"),
            "observed": Message("Observed price"),
            "imputed": Message("Estimated price"),
        }
    if table["held"].notna().any():
        headings |= {
            "lower": Message("90 % from"),
            "upper": Message("90 % to"),
            "held": Message("interval holds"),
        }
    title = joined([Message("Observed and estimated"), title_of(method)], ": ")
    return Figure(title, table, headings, validation_provenance(validation))


def error_figure(validation: Validation, method: str, target: str) -> Figure:
    """Imputed less observed, for each region that was scored."""
    unit = Message("Index points") if target == "index" else Message("Per cent")
    return region_figure(
        Message("Errors of {method}", method=title_of(method)),
        validation.plan.survey.regions,
        validation_provenance(validation),
        value=(unit, validation.errors_on_map(method)[target]),
    )


def calibration_figure(validation: Validation, target: str) -> Figure:
    curves = validation.calibration
    table = curves.assign(x=100 * curves["nominal"], y=100 * curves[target])
    return _by_method(
        validation, Message("Promised and kept"), table, x=Message("Promised, %"), y=Message("Kept, %")
    )


def pattern_figure(validation: Validation, patterns: Patterns) -> Figure:
    table = patterns.variograms.rename(columns={"distance_km": "x", "semivariance": "y"})
    x, y = Message("Distance in km"), Message("Unlikeness (semivariance)")
    return _by_method(validation, Message("Variogram"), table, x=x, y=y)


def moran_figure(validation: Validation, patterns: Patterns) -> Figure:
    least, most = patterns.moran_by_chance
    return _by_method(
        validation,
        Message("Moran's I within {km:,.0f} km (grey: chance)", km=patterns.layout.neighbour_km),
        patterns.moran.assign(chance_low=least, chance_high=most),
        moran_i=Message("Likeness of neighbours (Moran's I)"),
        low=Message("90 % of imputations from"),
        high=Message("90 % of imputations to"),
        chance_low=Message("By chance from"),
        chance_high=Message("By chance to"),
    )
