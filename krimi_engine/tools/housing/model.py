"""A fitted hedonic model, and what its trend cannot foresee."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Call, Formula, Name, Term, column_names
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.tools.housing.design import HedonicDesign, Parametric, TermBlock, as_factor, build_design
from krimi_engine.tools.housing.fitting import (
    GAMMA_LOG,
    Criterion,
    Family,
    PenalisedFit,
    bounded_exp,
    fit_penalised,
)
from krimi_engine.tools.housing.sales import Sales, rows_text, usable_sales
from krimi_engine.tools.housing.smooths import Curve, Margin
from krimi_engine.tools.housing.specification import response_column, smooth_of
from krimi_engine.tools.listings import fit_notes

_MIN_YEARS = 3
_HORIZONS_YEARS = np.linspace(0, 1, 7)
_ORIGINS = 60


def unforeseen_bends(design: HedonicDesign, fit: PenalisedFit, dwellings: pd.DataFrame) -> Floats:
    """Standard deviations on the scale of the link, as (dwelling, smooth); zero within the data."""
    deviations = np.zeros((len(dwellings), len(design.smooths)))
    for position, (block, smooth) in enumerate(design.smooths):
        margin, curve = smooth.margins[0], smooth.margins[0].basis
        if len(smooth.margins) > 1 or not isinstance(curve, Curve):
            continue
        beyond = np.abs(curve.overshoot(margin.inputs.points(dwellings))) * block.applies(dwellings)
        if not beyond.any():
            continue
        if curve.slope_window and curve.last - curve.first >= _MIN_YEARS:
            variances = _from_the_past(fit, block, margin, curve, beyond)
        else:
            # The penalty is the prior of an integrated Wiener process, whose variance grows as h³/3.
            smoothing = fit.ridge[block.span][-1] / margin.penalty[-1] / curve.roughness_unit
            variances = fit.scale / smoothing * beyond**3 / 3
        deviations[:, position] = np.sqrt(variances)
    return deviations


def _from_the_past(
    fit: PenalisedFit, block: TermBlock, margin: Margin, curve: Curve, years: Floats
) -> Floats:
    """The mean squared error that the same forecast, made on earlier days, has on the fitted trend.

    The prior would take each season's turn for a lasting one, and make the band many times too wide.
    """

    def columns(times: Floats) -> Floats:
        return curve.columns(times[:, None]) @ margin.rotation

    origins = np.linspace(curve.first + 1, curve.last - 1, _ORIGINS)
    levels = columns(origins)
    slopes = levels - columns(origins - 1)
    errors = np.array([columns(origins + ahead) - levels - ahead * slopes for ahead in _HORIZONS_YEARS])
    coefficients = fit.coefficients[block.span]
    moments = np.outer(coefficients, coefficients) + fit.covariance[block.span, block.span]
    squares = np.sum((errors @ moments) * errors, axis=2).mean(axis=1).clip(min=0)
    first_year = np.interp(years, _HORIZONS_YEARS, np.sqrt(np.maximum.accumulate(squares))) ** 2
    # Seasons cancel at a whole year. From there the error grows as under the Wiener process.
    later = squares[-1] * (years**3 + years**2 - 2).clip(min=0) / 2
    return np.asarray(first_year + later)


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
    if model.sales.tenure:
        # That a sale costs more than a rent is no merit of the model.
        prices = (
            prices
            - pd.Series(prices)
            .groupby(model.sales.frame[model.sales.tenure].to_numpy())
            .transform("mean")
            .to_numpy()
        )
    return fit_notes(error, float(prices.std(ddof=1)), float(prices.std())) if np.ptp(prices) else []
