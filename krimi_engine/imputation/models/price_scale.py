"""From the standardised values that the models predict back to prices."""

from math import log
from typing import NamedTuple

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.problem import Problem

# An effect that the survey cannot see is given this standard deviation, in spreads of the product's
# prices, between the surveyed regions and the region that differs most from them.
UNKNOWN_EFFECT = 0.5
# No imputation lies further than a factor of a million from its product's prices: exp must not overflow.
MAX_LOG_RATIO = log(1e6)
_UNKNOWN_STREAM = 9


class Scatter(NamedTuple):
    """A (product, imputation) variance that regional means still lack, except in the regions `known`."""

    variance: Floats
    known: Integers


def unknown_design(problem: Problem) -> Floats:
    """(region, term): the standard deviation that each term of unknown effect gives each region."""
    design = problem.trend.design
    return np.asarray(UNKNOWN_EFFECT * design / np.maximum(np.abs(design).max(axis=0), 1e-300))


def unknown_effects(problem: Problem, products: Integers, m: int) -> Floats:
    """(product, imputation, region). All products share one draw, or it would cancel in the index."""
    unknown = problem.trend.unknown[products]
    if not unknown.any():
        return np.zeros((len(products), m, 1))
    effects = problem.rng(_UNKNOWN_STREAM).standard_normal((m, unknown.shape[1]))
    return np.asarray((unknown[:, None] * effects) @ unknown_design(problem).T)


def drawn_prices(
    problem: Problem,
    products: Integers,
    values: Floats,
    noise: Floats,
    rng: np.random.Generator | None,
    between_shops: Floats | float = 0.0,
    scatter: Scatter | None = None,
) -> Floats:
    """The prices that a survey of the usual size would find. `values` is overwritten.

    `values` are regional means of y as (product, imputation, region), and `noise` the variance of a quote
    around them as (product, imputation). Without `rng` the survey's sampling error is left out.
    `between_shops` is further variance of quotes, which lifts their mean but gives no independent error.
    """
    count = problem.usual_counts[products, None]
    spread = problem.spread[products, None]
    if rng is not None and problem.trend.unknown[products].any():
        values += unknown_effects(problem, products, values.shape[1])
    quote_variance = noise * spread**2
    variance, shift = quote_variance / count, np.zeros_like(noise)
    logs = problem.options.scale == "log"
    if logs and not problem.options.geometric:
        # A mean of lognormal quotes is close to the lognormal of equal mean and variance (Fenton, 1960).
        quote_variance = np.minimum(quote_variance, 50)
        variance = np.log1p(np.expm1(quote_variance) / count)
        shift = (quote_variance - variance + between_shops * spread**2) / 2
    elif not logs and problem.options.geometric:
        shift = (variance - quote_variance) / (2 * problem.centre[products, None])
    # A random factor needs no more than seven digits, and single precision takes a third of the time.
    precision = np.float32 if logs and rng is not None else np.float64
    deviations: Floats = values.astype(precision, copy=False)
    deviations *= spread[:, :, None].astype(precision)
    # One draw serves both kinds of independent noise.
    total = variance if scatter is None else variance + scatter.variance * spread**2
    if rng is not None and total.any():
        error = rng.standard_normal(values.shape, precision)
        error *= np.sqrt(total)[:, :, None].astype(precision)
        if scatter is not None:
            sampling_part = np.sqrt(variance / np.maximum(total, 1e-300))
            error[:, :, scatter.known] *= sampling_part[:, :, None].astype(precision)
        deviations += error
    centre = (problem.centre[products, None] + shift)[:, :, None]
    if not logs:
        return np.asarray(deviations + centre)
    np.clip(deviations, -MAX_LOG_RATIO, MAX_LOG_RATIO, out=deviations)
    prices = np.exp(deviations, out=deviations).astype(float, copy=False)
    prices *= np.exp(centre)
    return np.asarray(prices)


def outlet_variance(problem: Problem, products: Integers, effects: Floats) -> Floats:
    """What the mix of outlet types adds to a quote's variance, for (product, imputation, term)."""
    if problem.options.outlet == "mode":
        return np.zeros(effects.shape[:2])
    mix = problem.outlets.mix[products]
    return np.asarray(np.maximum(np.matvec(effects**2, mix) - np.matvec(effects, mix) ** 2, 0))
