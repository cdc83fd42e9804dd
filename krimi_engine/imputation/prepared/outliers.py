"""Outlying quotes and their winsorised stand-ins.

An outlying quote stays in its own region's price. Whatever reaches other regions takes the stand-in.
"""

from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.prepared.visits import Visits
from krimi_engine.survey.cells import Cells, group_medians

# A quote is outlying if it is off by this factor and this many robust standard deviations.
_MIN_FACTOR, _OUTLYING_SCORE = 2.0, 5.0
# Several quotes that agree with each other get more credit.
_MIN_FACTOR_OF_CELLS = 4.0
_WINSORISED_SCORE = 2.0
_QUOTES_FOR_A_MEDIAN = 3
_MAD_TO_DEVIATION = 1.4826
# What all products' spread counts for beside a product's own, in quotes.
_PRIOR_QUOTES = 3


@dataclass(frozen=True, eq=False)
class QuoteCheck:
    """One entry for each quote. `score` is its log distance from `expected` in robust standard deviations."""

    expected: Floats
    score: Floats
    outlying: Mask
    winsorised: Floats
    # Whether `expected` is the median of the quote's cell; if not, the cell's own series gives it, or
    # product and region effects do.
    by_cell: Mask
    # (product, surveyed region): a cell's log median less the product and region effects.
    residuals: Floats
    # (product, surveyed region): the residual that the cell's other periods suggest; NaN if they are too few.
    usual_residuals: Floats

    def taking(self, quotes: Integers) -> "QuoteCheck":
        of_a_quote = ("expected", "score", "outlying", "winsorised", "by_cell")
        return replace(self, **{name: vars(self)[name][quotes] for name in of_a_quote})


def check_quotes(cells: Cells, visits: Visits | None = None) -> QuoteCheck:
    """With `visits`, the places are regions in several periods, and a cell is judged by its own series."""
    of_type = _type_effects(cells)
    logs = np.log(cells.price) - of_type
    medians = group_medians(logs, cells.cell, cells.counts.size).reshape(cells.counts.shape)
    fitted = _median_polish(medians, cells.counts > 0)
    residuals, usual = (medians - fitted) * (cells.counts > 0), np.full(medians.shape, np.nan)
    centre, across = medians.ravel()[cells.cell], fitted.ravel()[cells.cell]
    many = cells.counts.ravel()[cells.cell] >= _QUOTES_FOR_A_MEDIAN
    spread_inside = robust_spread(cells, (logs - centre) * many)
    spread_across = robust_spread(cells, logs - across)
    if visits is not None:
        before, nearest = _of_own_series(residuals, visits)
        usual.flat[visits.cell] = nearest
        past = usual.ravel()[cells.cell]
        surprise = np.full(medians.size, np.nan)
        surprise[visits.cell] = before
        if (surprise := np.nan_to_num(logs - across - surprise[cells.cell])).any():
            spread_across = np.where(np.isnan(past), spread_across, robust_spread(cells, surprise))
        across = across + np.nan_to_num(past)
    outlying_cell = np.abs(centre - across) > np.maximum(
        _OUTLYING_SCORE * spread_across, np.log(_MIN_FACTOR_OF_CELLS)
    )
    by_cell = many & ~outlying_cell
    expected, spread = np.where(by_cell, centre, across), np.where(by_cell, spread_inside, spread_across)
    score = (logs - expected) / spread
    outlying = (np.abs(score) > _OUTLYING_SCORE) & (np.abs(logs - expected) > np.log(_MIN_FACTOR))
    if cells.confirmed is not None:
        outlying &= ~cells.confirmed
    sound = cells.sums(1.0 * ~outlying).ravel()[cells.cell[outlying]]
    others = cells.sums(logs * ~outlying).ravel()[cells.cell[outlying]] / np.maximum(sound, 1)
    # Where a cell has no sound quote, the outlying one may still tell on which side the region lies.
    stand_in = np.where(
        sound > 0,
        others,
        expected[outlying] + _WINSORISED_SCORE * spread[outlying] * np.sign(score[outlying]),
    )
    winsorised = cells.price.copy()
    winsorised[outlying] = np.exp(stand_in + of_type[outlying])
    expected[outlying & by_cell] = stand_in[by_cell[outlying]]
    return QuoteCheck(
        np.exp(expected + of_type),
        score,
        outlying,
        winsorised,
        by_cell,
        residuals,
        usual,
    )


def _of_own_series(residuals: Floats, visits: Visits) -> tuple[Floats, Floats]:
    """For each visit: the median of the three before it, and of that and the three after it the nearer.

    So a lasting step is no outlier on either of its sides. One other visit counts only where it speaks for
    the cell, and two are joined by the residual of 0 that the other regions suggest.
    """
    own, sides = residuals.ravel()[visits.cell], []
    for direction in (1, -1):
        one, two, three = (visits.shifted(own, direction * steps) for steps in (1, 2, 3))
        three = np.nan_to_num(three)
        median = np.maximum(np.minimum(one, two), np.minimum(np.maximum(one, two), three))
        sides.append(np.where(np.isnan(two) & (np.abs(own - one) < np.abs(own)), one, median))
    before, after = sides
    return before, np.where(np.isnan(before) | (np.abs(own - after) < np.abs(own - before)), after, before)


def _type_effects(cells: Cells) -> Floats:
    """For each quote, roughly: a discounter's half price is not outlying."""
    if len(cells.outlet_types) < 2:
        return np.zeros(len(cells.price))
    logs, types = np.log(cells.price), len(cells.outlet_types) + 1
    kind = cells.product * types + cells.outlet + 1
    order = np.argsort(logs)
    effects = (
        group_medians(logs, kind, cells.products * types, order=order)[kind]
        - group_medians(logs, cells.product, cells.products, order=order)[cells.product]
    )
    return np.asarray(effects * (np.bincount(kind)[kind] >= 2 * _QUOTES_FOR_A_MEDIAN))


def _median_polish(table: Floats, seen: Mask) -> Floats:
    """Product plus region effects (Tukey 1977). A region with few products gets none."""
    product, place = np.nonzero(seen)
    values = table[seen]
    places: Floats = np.zeros(seen.shape[1])
    for _ in range(2):
        products = group_medians(values - places[place], product, len(seen))
        places = group_medians(values - products[product], place, len(places))
        places *= seen.sum(axis=0) >= _QUOTES_FOR_A_MEDIAN
    return products[:, None] + places


def robust_spread(cells: Cells, deviations: Floats) -> Floats:
    """For each quote, that of its product. A zero is mostly a median's distance from itself."""
    off = np.flatnonzero(np.abs(deviations) > 1e-9)
    sizes, product = np.abs(deviations[off]), cells.product[off]
    if not len(off):
        return np.ones(len(deviations))
    counts = np.bincount(product, minlength=cells.products)
    # One or two deviations may be the outlying ones themselves.
    counts *= counts >= _QUOTES_FOR_A_MEDIAN
    order = np.argsort(sizes)
    overall = sizes[order[[(len(off) - 1) // 2, len(off) // 2]]].mean()
    pooled = counts * group_medians(sizes, product, cells.products, order=order) + _PRIOR_QUOTES * overall
    return np.asarray(_MAD_TO_DEVIATION * pooled / (counts + _PRIOR_QUOTES))[cells.product]
