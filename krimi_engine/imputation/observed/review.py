"""The quotes and cells that a reviewer should look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.observed.decisions import quote_keys
from krimi_engine.imputation.observed.wild_quotes import QuoteCheck, robust_spread
from krimi_engine.survey.cells import Cells, group_medians
from krimi_engine.survey.model import Survey

# In robust standard deviations.
_MIN_SCORE = 3.0
# The International Comparison Program queries a quote outside these multiples of its cell's centre.
_RATIOS = (0.5, 1.5)
_PAST_PERIODS, _MIN_PAST_PERIODS = 6, 2


def doubtful_quotes(survey: Survey, basket: pd.DataFrame, cells: Cells, check: QuoteCheck) -> pd.DataFrame:
    """`row`, `region`, `product`, `price` and `key` of the quotes that `cells` were made of, and

    - `expected`, and `against`: whether the quote's `cell` gives it, the `effects` of product and region, or
      the cell's own `past`;
    - `quotes`: more than 1 for a whole cell, which has its first row and its median;
    - `wild`: whether models take a stand-in;
    - `excess`: by how much it raises its region's mean price, compared with the expected one.
    """
    quotes = survey.quotes
    if len(quotes) > len(cells.price):
        quotes = quotes[quotes["product"].isin(basket.index)]
    residuals, past = check.residuals.ravel()[cells.cell], _usual_residuals(survey, quotes, cells, check)
    has_past = ~np.isnan(past)
    # Where a cell has a past, that says more about its level than the other cells do.
    surprise = residuals - np.nan_to_num(past)
    # Rents, say, can all be high in one region. A cell is doubted only if its like are not.
    alike = np.where(has_past, 0.0, _median_of_like_products(basket, cells, check.residuals))
    spread = robust_spread(cells, residuals)
    if has_past.any():
        spread = np.where(has_past, robust_spread(cells, surprise * has_past), spread)
    expected = np.where(check.by_cell, check.expected, check.expected * np.exp(np.nan_to_num(past)))
    ratio = cells.price / expected
    score = np.where(check.by_cell | ~has_past, check.score, np.log(ratio) / spread)
    surprise -= alike
    unconfirmed = np.ones(len(ratio), dtype=bool) if cells.confirmed is None else ~cells.confirmed
    far = check.wild | (np.abs(score) > _MIN_SCORE) | (ratio < _RATIOS[0]) | (ratio > _RATIOS[1])
    single = np.flatnonzero(unconfirmed & far)
    whole = np.flatnonzero(unconfirmed & check.by_cell & (np.abs(surprise) > _MIN_SCORE * spread))
    whole = whole[np.argsort(quotes["row"].to_numpy()[whole], kind="stable")]
    whole = whole[np.sort(np.unique(cells.cell[whole], return_index=True)[1])]
    both, is_whole = np.append(single, whole), np.arange(len(single) + len(whole)) >= len(single)
    medians = cells.medians(cells.price).ravel()[cells.cell[whole]]
    table = pd.DataFrame(
        {name: quotes[name].array[both] for name in ("row", "region", "product")}
        | {
            "price": np.append(cells.price[single], medians),
            "expected": np.append(expected[single], medians * np.exp(-surprise[whole])),
            "against": np.where(
                check.by_cell[both] & ~is_whole, "cell", np.where(has_past[both], "past", "effects")
            ),
            "wild": check.wild[both] & ~is_whole,
            "excess": np.append(
                (cells.share * (cells.price - expected))[single], -medians * np.expm1(-surprise[whole])
            ),
            "quotes": np.where(is_whole, cells.counts.ravel()[cells.cell[both]], 1),
        }
    )
    table["key"] = quote_keys(survey.period, table, whole_cell=is_whole)
    return table


@dataclass(frozen=True, eq=False)
class QuoteReview:
    """Lists the doubtful quotes when they are first asked for. Validation folds never do."""

    survey: Survey
    basket: pd.DataFrame
    cells: Cells
    check: QuoteCheck

    @cached_property
    def doubtful(self) -> pd.DataFrame:
        return doubtful_quotes(self.survey, self.basket, self.cells, self.check)


def _usual_residuals(survey: Survey, quotes: pd.DataFrame, cells: Cells, check: QuoteCheck) -> Floats:
    """For each quote, the residual that its cell would have if it stood to the others as it used to."""
    if survey.history is None:
        return np.full(len(quotes), np.nan)
    recent = survey.history[survey.history["period"].isin(survey.periods[-1 - _PAST_PERIODS :])]
    logs = np.log(recent["price"]).groupby([recent["period"], recent["product"], recent["region"]]).median()
    relative = (logs - logs.groupby(level=["period", "product"]).transform("median")).groupby(
        level=["product", "region"]
    )
    usual = relative.median().where(relative.size() >= _MIN_PAST_PERIODS)
    before = usual.reindex(pd.MultiIndex.from_frame(quotes[["product", "region"]])).to_numpy()
    change = pd.Series(cells.medians(np.log(cells.price)).ravel()[cells.cell] - before)
    surprise = change - change.groupby(cells.product).transform("median")
    return np.asarray(check.residuals.ravel()[cells.cell] - surprise)


def _median_of_like_products(basket: pd.DataFrame, cells: Cells, residuals: Floats) -> Floats:
    """For each quote, the median residual of the region's cells in its COICOP group; 0 under three cells."""
    kinds = pd.factorize(basket["code"].str[:3].mask(basket["code"] == "", basket["group"]))[0]
    product, place = np.nonzero(cells.counts)
    like = kinds[product] * len(cells.surveyed) + place
    medians = group_medians(residuals[product, place], like, like.max() + 1) * (np.bincount(like) >= 3)
    return np.asarray(medians[kinds[cells.product] * len(cells.surveyed) + cells.place])
