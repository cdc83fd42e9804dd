"""What a model is fitted to: the quotes of the varying products, standardised and reduced to cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.caching import cached_property
from krimi_engine.core.messages import Message
from krimi_engine.core.normals import TableGenerator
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
from krimi_engine.imputation.prepared.shops import ShopEffect, shop_shares
from krimi_engine.io.regions import Regions
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.groups import group_numbers, products_where
from krimi_engine.survey.model import Survey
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
        return TableGenerator(np.random.SFC64(np.random.SeedSequence(self.options.seed, spawn_key=purpose)))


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
