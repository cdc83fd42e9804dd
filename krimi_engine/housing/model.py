"""A fitted hedonic model, and the linear predictor of any dwelling under it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Call, Formula, Name, Term, column_names
from krimi_engine.housing.design import HedonicDesign, Parametric, as_factor, build_design
from krimi_engine.housing.families import GAMMA_LOG, Criterion, Family, bounded_exp
from krimi_engine.housing.fitting import PenalisedFit, fit_penalised
from krimi_engine.housing.sales import Sales, rows_text, usable_sales
from krimi_engine.housing.specification import response_column, smooth_of
from krimi_engine.housing.unforeseen import unforeseen_bends
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.listings.checks import fit_notes

_SUSPICIOUS_RATIO = 10


@dataclass(frozen=True, eq=False)
class HedonicModel:
    """`sales` holds just the rows and columns that were fitted."""

    sales: Sales
    formula: Formula
    family: Family
    criterion: Criterion
    design: HedonicDesign
    fit: PenalisedFit
    decisions: tuple[Note, ...]

    @property
    def logged(self) -> bool:
        """Whether the formula explains log(price), with normal errors."""
        return isinstance(self.formula.response, Call)

    @property
    def multiplicative(self) -> bool:
        return self.logged or self.family.link == "log"

    @property
    def columns(self) -> tuple[str, ...]:
        """What must be known of a dwelling."""
        return column_names(*self.formula.terms)

    @cached_property
    def prices(self) -> Floats:
        return np.asarray(self.sales.frame[response_column(self.formula)], dtype=float)

    @property
    def observed(self) -> Floats:
        return np.log(self.prices) if self.logged else self.prices

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        simulated = [Note("simulated", SIMULATED, warning=True)] if self.sales.simulated else []
        return (*simulated, *self.sales.notes, *self.decisions, *_suspicious(self), *_fit_notes(self))

    def from_link(self, values: Floats) -> Floats:
        return bounded_exp(values) if self.multiplicative else values

    @cached_property
    def _smearing(self) -> float:
        """Duan's factor from the exponential of a mean log price to the mean price."""
        return float(np.exp(self.observed - self.fit.predictor).mean()) if self.logged else 1.0

    def mean_price(self, predictor: Floats) -> Floats:
        return self.from_link(predictor) * self._smearing

    def rows(self, dwellings: pd.DataFrame) -> Floats:
        """The matrix that the coefficients multiply."""
        return self.design.matrix(dwellings) - self.fit.centres

    def variance(self, rows: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", rows @ self.fit.covariance, rows).clip(min=0))

    def unforeseen(self, dwellings: pd.DataFrame) -> Floats:
        return unforeseen_bends(self.design, self.fit, dwellings)

    def predict_link(self, dwellings: pd.DataFrame) -> tuple[Floats, Floats]:
        """The linear predictor, and its variance from the coefficients alone."""
        predictor, variance = np.empty((2, len(dwellings)))
        for chunk in self.design.chunks(len(dwellings)):
            rows = self.rows(dwellings.iloc[chunk])
            predictor[chunk], variance[chunk] = rows @ self.fit.coefficients, self.variance(rows)
        return predictor, variance


def fit_model(
    sales: Sales, formula: Formula, family: Family = GAMMA_LOG, criterion: Criterion = "reml"
) -> HedonicModel:
    """`family` applies to a plain price; log(price) on the left always has normal errors."""
    notes: list[Note] = []
    formula = separate_tenures(formula, sales, notes)
    sales = usable_sales(sales, [formula])
    observed = np.asarray(sales.frame[response_column(formula)], dtype=float)
    if isinstance(formula.response, Call):
        observed, family = np.log(observed), Family("normal", "identity")
        notes.append(Note("log-response", _LOG_RESPONSE))
    design = build_design(formula, sales.frame, sales.coordinates, notes)
    fit = fit_penalised(design.matrix(sales.frame), design.penalties, observed, family, criterion)
    notes += _redundant(design, fit)
    if not fit.converged:
        notes.append(Note("not-converged", _NOT_CONVERGED, warning=True))
    return HedonicModel(sales, formula, family, criterion, design, fit, tuple(notes))


def separate_tenures(formula: Formula, sales: Sales, notes: list[Note]) -> Formula:
    """Give rents and sales a level and a time trend each, unless the formula already tells them apart."""
    if sales.tenure is None or sales.tenure in column_names(*formula.terms):
        return formula
    tenure = as_factor(sales.tenure)
    terms = [Term((tenure,))]
    for term in formula.terms:
        smooth, first = smooth_of(term), term.factors[0]
        if column_names(term) != (sales.time,):
            terms.append(term)
        elif smooth and isinstance(first, Call):
            keywords = (("by", Name(sales.tenure)), *first.keywords)
            terms.append(Term((Call(first.function, first.arguments, keywords),)))
        else:
            terms += [term, Term((*term.factors, tenure))]
    separated = Formula(formula.response, tuple(terms))
    message = Message(
        "The data hold both rents and sales, so each has its own level and time trend: {formula}",
        formula=str(separated),
    )
    notes.append(Note("rents-and-sales", message))
    return separated


_LOG_RESPONSE = Message(
    "The log price has normal errors, whatever family was chosen. Estimates are mean prices, not logs."
)
_NOT_CONVERGED = Message(
    "The fit did not converge, so its figures are unreliable. Try the gamma family with the log link, or "
    "check the highest and lowest prices."
)


def _redundant(design: HedonicDesign, fit: PenalisedFit) -> list[Note]:
    names = [
        name
        for block in design.blocks
        if isinstance(block.source, Parametric)
        for name, kept in zip(block.source.names, fit.kept[block.span], strict=True)
        if not kept
    ]
    message = Message(
        "Left out of the model, since they do not vary or repeat other terms: {names}.", names=listing(names)
    )
    return [Note("redundant-terms", message)] if names else []


def suspicious_sales(model: HedonicModel) -> pd.MultiIndex:
    """File and row of the prices that are many times the fitted one, or a small part of it."""
    fitted = model.mean_price(model.fit.predictor)
    far = (model.prices > _SUSPICIOUS_RATIO * fitted) | (model.prices * _SUSPICIOUS_RATIO < fitted)
    return model.sales.frame.index[far & (fitted > 0)]


def _suspicious(model: HedonicModel) -> list[Note]:
    rows = suspicious_sales(model)
    if rows.empty:
        return []
    message = Plural(
        "{count:,} price differs from the model's by a factor of more than {ratio}: {rows}. It was kept; "
        "check it for a typing error.",
        "{count:,} prices differ from the model's by a factor of more than {ratio}: {rows}. They were kept; "
        "check them for typing errors.",
        count=len(rows),
        ratio=_SUSPICIOUS_RATIO,
        rows=rows_text(rows),
    )
    return [Note("suspicious-prices", message, warning=True)]


def _fit_notes(model: HedonicModel) -> list[Note]:
    """Generalised cross-validation stands in for hidden prices."""
    prices = np.log(model.prices) if model.multiplicative else model.prices
    error = float(np.std(prices - model.fit.predictor)) * len(prices) / max(model.fit.residual_df, 1e-9)
    return fit_notes(error, float(prices.std(ddof=1)), float(prices.std())) if np.ptp(prices) else []
