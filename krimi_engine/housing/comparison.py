"""Rival models on the same sales, and the test of whether the map changes over time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.progress import Progress, silent
from krimi_engine.formula.terms import Call, Formula, Name, Term
from krimi_engine.housing.bases import even_sample
from krimi_engine.housing.families import Criterion, Family
from krimi_engine.housing.model import HedonicModel, fit_model, separate_tenures
from krimi_engine.housing.sales import Sales, usable_sales
from krimi_engine.housing.specification import response_column, smooth_of
from krimi_engine.housing.summary import family_label, quality, smooth_table

_LEVEL = 0.05


def compare_models(
    sales: Sales,
    candidates: Sequence[tuple[Formula, Family]],
    criterion: Criterion = "reml",
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row per candidate, best AIC first, all on the sales that each of them can use.

    `family` holds a `Message`.
    """
    if len({response_column(formula) for formula, _ in candidates}) > 1:
        raise InputError(
            Message("The models to compare must explain the same price. Give them the same left side.")
        )
    common = usable_sales(sales, [separate_tenures(formula, sales, []) for formula, _ in candidates])
    rows = []
    for done, (formula, family) in enumerate(candidates):
        progress(done / len(candidates))
        model = fit_model(common, formula, family, criterion)
        facts = {"formula": str(model.formula), "family": family_label(model)}
        rows.append(facts | asdict(quality(model)) | {"converged": model.fit.converged})
    table = pd.DataFrame(rows).drop_duplicates(["formula", "family"]).sort_values("aic", ignore_index=True)
    table.insert(table.columns.get_loc("aic") + 1, "aic_above_best", table["aic"] - table["aic"].min())
    return table


@dataclass(frozen=True)
class MapChange:
    """`spread` is the standard deviation, across the places of the sales, of the change from the first date
    to the last: in percent under the log link, otherwise in money."""

    term: str
    edf: float
    statistic: float
    p_value: float
    aic_gain: float
    spread: float
    in_percent: bool

    @property
    def verdict(self) -> Message:
        if not self.p_value < _LEVEL:
            return Message(
                "The sales give no clear sign that the price map changes over time (p = {p:.2f}).",
                p=self.p_value,
            )
        return Message(
            "The price map changes over time (p {sign} {p:.3f}). Over the whole period, places typically "
            "gain "
            "or lose {spread:,.1f}{unit} against the common trend. To allow for it, add {term} to the "
            "formula.",
            sign="<" if self.p_value < 0.001 else "=",
            p=max(self.p_value, 0.001),
            spread=self.spread,
            unit=" %" if self.in_percent else "",
            term=self.term,
        )


def map_change(model: HedonicModel) -> MapChange:
    """Test the tensor-product interaction of place and time, beside the main effects of both."""
    sales = model.sales
    place = next(
        (s.spec for _, s in model.design.smooths if s.spec.function == "s" and len(s.spec.variables) == 2),
        None,
    )
    if place is None or sales.time is None or sales.time in place.columns:
        raise InputError(
            Message("To test whether the map changes, the formula needs a date and s(lon, lat).")
        )
    variables = (*place.variables, Name(sales.time))
    interactions = [
        term
        for term in model.formula.terms
        if (spec := smooth_of(term)) and spec.function == "ti" and set(spec.variables) == set(variables)
    ]
    others = tuple(term for term in model.formula.terms if term not in interactions)

    def with_terms(terms: tuple[Term, ...]) -> HedonicModel:
        return fit_model(sales, replace(model.formula, terms=terms), model.family, model.criterion)

    term = Term((Call("ti", variables),))
    still = with_terms(others) if interactions else model
    changing = with_terms((*others, term))
    test = smooth_table(changing).iloc[-1]
    block, smooth = changing.design.smooths[-1]
    sample = sales.frame.iloc[even_sample(len(sales.frame), 2000)]
    first, last = (
        smooth.columns(sample.assign(**{sales.time: date})) @ changing.fit.coefficients[block.span]
        for date in sales.frame[sales.time].agg(["min", "max"])
    )
    return MapChange(
        term=str(term),
        edf=float(test["edf"]),
        statistic=float(test["F"]),
        p_value=float(test["p_value"]),
        aic_gain=quality(still).aic - quality(changing).aic,
        spread=float(np.std(last - first)) * (100 if model.multiplicative else 1),
        in_percent=model.multiplicative,
    )
