"""How far single prices lie from the model, learned from its leave-one-out errors.

House prices are skewed, heavy-tailed, and relatively more scattered among cheap dwellings, so the family's
own quantiles miss their level. These are normalised conformal intervals instead.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats
from krimi_engine.housing.bases import even_sample
from krimi_engine.housing.design import HedonicDesign, build_design
from krimi_engine.housing.families import GAMMA_LOG
from krimi_engine.housing.fitting import fit_penalised
from krimi_engine.housing.model import HedonicModel
from krimi_engine.housing.sales import RENT
from krimi_engine.housing.specification import hedonic_formula

TAIL = 0.025
_MAX_ERRORS = 8000
_MIN_FOR_QUANTILES = 100
_MIN_FOR_CURVE = 200
_HIGHEST_LEVERAGE = 0.99
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)


@dataclass(frozen=True, eq=False)
class Spread:
    """The standard deviation of errors as a smooth function of the linear predictor, flat beyond the data."""

    design: HedonicDesign
    coefficients: Floats
    span: tuple[float, float]

    def __call__(self, predictor: Floats, rented: Floats) -> Floats:
        features = pd.DataFrame({"level": np.clip(predictor, *self.span), "rented": rented})
        return np.exp(self.design.matrix(features) @ self.coefficients)


@dataclass(frozen=True, eq=False)
class ConformalInterval:
    """`quantiles` are the lower and upper 2.5 % points of the standardised errors."""

    model: HedonicModel
    spread: Spread
    quantiles: Floats

    def interval(self, dwellings: pd.DataFrame, predictor: Floats, variance: Floats) -> Floats:
        """Lower and upper bounds of each dwelling's own price, as (bound, dwelling)."""
        deviations = np.sqrt(self.spread(predictor, _rented(self.model, dwellings)) ** 2 + variance)
        return np.maximum(self.model.from_link(predictor + self.quantiles[:, None] * deviations), 0.0)


def learn_scatter(model: HedonicModel) -> ConformalInterval:
    family, fit = model.family, model.fit
    chosen = even_sample(len(model.prices), _MAX_ERRORS)
    predictor, variance = model.predict_link(model.sales.frame.iloc[chosen])
    leverage = variance / fit.scale * family.weights(family.mean(predictor))
    # A sale that alone fixes a coefficient says nothing about errors.
    informative = leverage < _HIGHEST_LEVERAGE
    chosen = chosen[informative]
    predictor, variance, leverage = predictor[informative], variance[informative], leverage[informative]
    observed = model.observed[chosen]
    left_out = predictor - leverage / (1 - leverage) * family.working_residuals(
        observed, family.mean(predictor)
    )
    errors = family.predictor(observed) - left_out
    rented = _rented(model, model.sales.frame.iloc[chosen])
    spread = _learn_spread(errors, left_out, rented)
    scores = np.sort(errors / np.sqrt(spread(left_out, rented) ** 2 + variance / (1 - leverage)))
    if len(scores) < _MIN_FOR_QUANTILES:
        quantiles = np.sqrt(np.mean(scores**2)) * stdtrit(fit.residual_df, np.array([TAIL, 1 - TAIL]))
    else:
        quantiles = np.quantile(scores, [TAIL, 1 - TAIL], method="weibull")
    return ConformalInterval(model, spread, quantiles)


def _rented(model: HedonicModel, dwellings: pd.DataFrame) -> Floats:
    tenure = model.sales.tenure
    return np.zeros(len(dwellings)) if tenure is None else (dwellings[tenure] == RENT).to_numpy(dtype=float)


def _learn_spread(errors: Floats, predictor: Floats, rented: Floats) -> Spread:
    features = pd.DataFrame({"level": predictor, "rented": rented})
    curve = " + s(level, k=6)" if len(errors) >= _MIN_FOR_CURVE else ""
    design = build_design(hedonic_formula(f"size ~ rented{curve}"), features, None, [])
    sizes = np.abs(errors) * _SD_PER_MEAN_DEVIATION
    sizes += 1e-3 * sizes.mean() + 1e-30
    fit = fit_penalised(design.matrix(features), design.penalties, sizes, GAMMA_LOG, "reml")
    coefficients = fit.coefficients.copy()
    coefficients[0] -= fit.centres @ fit.coefficients
    return Spread(design, coefficients, (predictor.min(), predictor.max()))
