"""What a model is fitted to, the standardised quotes of the varying products, and the way back to prices."""

from dataclasses import dataclass, replace
from math import log
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message
from krimi_engine.core.normal_draws import single_normals
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.interface import Diagnostics
from krimi_engine.imputation.models.trend import Trend, build_trend, delete_backwards, reach_notes
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.outlets import Outlets, outlet_note, outlet_terms
from krimi_engine.imputation.prepared.pooling import (
    DEFAULT_SPREAD,
    GROUP_PRIOR_DF,
    geometric_group_variance,
    shrunk,
)
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.imputation.prepared.sampling import ShopEffect, shop_shares
from krimi_engine.io.regions import Regions
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey, group_numbers, products_where
from krimi_engine.survey.products import product_listing

_MIN_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """A quote's value is y = (log price − centre) / spread, or the same in levels, so that all are alike.

    Tables are (product, surveyed region), and 0 where there is no quote.
    """

    options: Options
    regions: Regions
    surveyed: Integers
    basket: pd.DataFrame
    groups: Integers
    counts: Integers
    values: Floats
    # The rest is per product. The sum of squares of y inside regions, and its degrees of freedom:
    squares: Floats
    repeats: Integers
    # The variance of y inside regions, shrunk towards the group's; None if no quote is repeated.
    noise: Floats | None
    centre: Floats
    spread: Floats
    usual_counts: Floats
    trend: Trend
    outlets: Outlets
    notes: tuple[Note, ...]
    shops: ShopEffect | None = None
    # (cell, shop), for cells numbered product by product. Only with `shops`.
    shop_shares: sparse.coo_array | None = None

    def __len__(self) -> int:
        return len(self.basket)

    @cached_property
    def seen(self) -> Mask:
        return self.counts > 0

    @cached_property
    def region_counts(self) -> Integers:
        return np.asarray(self.seen.sum(axis=1))

    @property
    def relative_spread(self) -> Floats:
        return self.spread if self.options.scale == "log" else self.spread / self.centre

    def for_draws(self, m: int, seed: int) -> "Problem":
        """A fit may have been made, and kept, in a run with another m."""
        return replace(self, options=replace(self.options, m=m, seed=seed))

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream of its own for each task, so that no result depends on where it is computed."""
        # Normal draws take much of a run, and SFC64 is the fastest of NumPy's sources.
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.options.seed, spawn_key=purpose))
        )


def build_problem(
    survey: Survey, basket: pd.DataFrame, cells: Cells, options: Options, shops: ShopEffect | None = None
) -> Problem:
    groups = group_numbers(basket)
    raw = np.log(cells.price) if options.scale == "log" else cells.price
    plain = cells.unweighted
    means, deviations = cells.means(raw), plain.deviations(raw)
    centre, between = cells.across_regions(means)
    # Spreads are pooled as relative ones, since products have different prices and units.
    unit = np.ones_like(centre) if options.scale == "log" else centre
    inside = cells.product_sums(deviations**2) / unit**2
    total = inside + between / unit**2
    df = cells.counts.sum(axis=1) - 1
    group_variance = geometric_group_variance(total, df, groups, DEFAULT_SPREAD**2)
    sample_variance = np.where(df > 1, total / np.maximum(df, 1), group_variance)
    # A group of outlying products must not make a steady one look outlying.
    variance = shrunk(
        total, df, np.minimum(group_variance, 4 * sample_variance + 1e-12 * group_variance), GROUP_PRIOR_DF
    )
    spread = unit * np.sqrt(variance)
    values = (means - centre[:, None]) * (cells.counts > 0) / spread[:, None]
    squares = inside / variance
    outlets, notes = outlet_terms(plain, deviations / spread[cells.product], groups)
    if outlets.used.any():
        notes.append(outlet_note(options.outlet))
    trend = build_trend(survey, basket, cells.surveyed, options)
    if options.backward_deletion:
        trend = delete_backwards(trend, cells.surveyed, values, cells.counts > 0, basket["group"])
    notes += [*trend.notes, *reach_notes(trend, survey.regions, cells.surveyed)]
    if (lone := cells.region_counts == 1).any():
        notes.append(_lone_product_note(basket[lone]))
    return Problem(
        options=options,
        regions=survey.regions,
        surveyed=cells.surveyed,
        basket=basket,
        groups=groups,
        counts=cells.counts,
        values=values,
        squares=squares,
        repeats=cells.repeats,
        noise=_noise(squares, cells.repeats, groups, outlets),
        centre=centre,
        spread=spread,
        usual_counts=cells.usual_counts,
        trend=trend,
        outlets=outlets,
        notes=tuple(notes),
        shops=shops,
        shop_shares=shop_shares(cells) if shops else None,
    )


def _noise(squares: Floats, repeats: Integers, groups: Integers, outlets: Outlets) -> Floats | None:
    if not repeats.any():
        return None

    def pooled(sums: Floats) -> Floats:
        group_variance = np.minimum(geometric_group_variance(sums, repeats, groups, _MIN_NOISE), 1.0)
        return np.maximum(shrunk(sums, repeats, group_variance, GROUP_PRIOR_DF), _MIN_NOISE)

    if not outlets.used.any():
        return pooled(squares)
    left = np.maximum(squares - outlets.explained(outlets.effects(pooled(squares))), 0)
    fitted = np.minimum(outlets.used.sum(axis=1), repeats / 2)
    return pooled(left * repeats / np.maximum(repeats - fitted, 0.5))


def _lone_product_note(lone: pd.DataFrame) -> Note:
    message = Message(
        "Quoted in one region only, and so imputed from the prior that their group gives: {names}.",
        names=product_listing(lone),
    )
    return Note("imputed-from-prior", message)


def problem_of(prices: PreparedPrices, shops: ShopEffect | None = None) -> Problem:
    """Of the varying products in the survey's own period."""
    varying = ~prices.flat
    basket, cells = products_where(prices.basket, varying), prices.found.cells.only(varying)
    return build_problem(prices.survey, basket, cells, prices.options, shops)


def first_diagnostics(problem: Problem) -> Diagnostics:
    """What is known of every model before it is fitted."""
    return Diagnostics(problem.notes, trends=problem.trend.formulas(problem.basket["group"]))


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


def error_of_a_survey(
    problem: Problem, products: Integers, noise: Floats, between_shops: Floats | float
) -> tuple[Floats, Floats]:
    """The variance and the mean of what a usual survey's price differs from its region's mean of values."""
    count, spread = problem.usual_counts[products, None], problem.spread[products, None]
    quote_variance, logs = noise * spread**2, problem.options.scale == "log"
    variance, shift = quote_variance / count, np.zeros_like(noise)
    if logs and not problem.options.geometric:
        # A mean of lognormal quotes is close to the lognormal of equal mean and variance (Fenton, 1960).
        quote_variance = np.minimum(quote_variance, 50)
        variance = np.log1p(np.expm1(quote_variance) / count)
        shift = (quote_variance - variance + between_shops * spread**2) / 2
    elif not logs and problem.options.geometric:
        shift = (variance - quote_variance) / (2 * problem.centre[products, None])
    return variance, shift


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
    spread, logs = problem.spread[products, None], problem.options.scale == "log"
    if rng is not None and problem.trend.unknown[products].any():
        values += unknown_effects(problem, products, values.shape[1])
    variance, shift = error_of_a_survey(problem, products, noise, between_shops)
    # A random factor needs no more than seven digits, and single precision takes a third of the time.
    precision = np.float32 if logs and rng is not None else np.float64
    deviations: Floats = values.astype(precision, copy=False)
    deviations *= spread[:, :, None].astype(precision)
    # One draw serves both kinds of independent noise.
    total = variance if scatter is None else variance + scatter.variance * spread**2
    if rng is not None and total.any():
        error: Floats = single_normals(rng, values.shape).astype(precision, copy=False)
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
