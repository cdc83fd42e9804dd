"""The quotes that a reviewer should look at, and the decisions on them. The files stay as they are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.outliers import QuoteCheck, robust_spread
from krimi_engine.survey.cells import Cells, group_medians
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import move_weights

WHOLE_CELL = "*"


def quote_keys(
    period: str | pd.Series, quotes: pd.DataFrame, *, whole_cell: bool | Mask = False
) -> pd.Series:
    """By content and not by row, so that a decision cannot hit another quote in next month's file."""
    price = (
        quotes["price"]
        .map("{:.10g}".format)
        .astype("str")
        .mask(np.broadcast_to(whole_cell, len(quotes)), WHOLE_CELL)
    )
    return (period + "|" + quotes["region"] + "|" + quotes["product"] + "|" + price).str.replace("=", "≈")


def decision_rows(options: Options) -> list[tuple[Message, str, str]]:
    """Each decision with its key and its reason."""
    declared = Options.declared()
    return [
        (declared[name].label, key, reason)
        for name in ("leave_out", "confirm")
        for key, reason in getattr(options, name)
    ]


def reviewed(survey: Survey, options: Options) -> tuple[Survey, list[Note]]:
    if not (options.leave_out or options.confirm):
        return survey, []
    quotes, unmatched = _decided(survey.period, survey.quotes, options)
    if quotes.empty:
        raise InputError(Message("The review leaves out every quote. Take a decision back."))
    quoted, history = survey.basket.index.isin(quotes["product"].unique()), survey.history
    if history is not None:
        history, also_unmatched = _decided(history["period"], history, options)
        history, unmatched = (
            history[history["product"].isin(survey.basket.index[quoted])],
            unmatched & also_unmatched,
        )
    message = Message(
        "By the reviewer's decisions, quotes were left out ({left:,}) or confirmed ({confirmed:,}).",
        left=len(survey.quotes) - len(quotes),
        confirmed=int(quotes["confirmed"].sum()),
    )
    notes = [Note("reviewed", message)]
    if unmatched:
        message = Message(
            "These decisions match no quote, and have no effect: {keys}.", keys=listing(sorted(unmatched))
        )
        notes.append(Note("decisions-unmatched", message, warning=True))
    basket = move_weights(survey.basket[quoted], survey.basket[~quoted])
    return replace(
        survey,
        quotes=quotes,
        basket=basket,
        history=history if history is not None and len(history) else None,
    ), notes


def _decided(
    period: str | pd.Series, quotes: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, set[str]]:
    single, cells = quote_keys(period, quotes), quote_keys(period, quotes, whole_cell=True)
    left, confirmed = (
        single.isin(dict(pairs)) | cells.isin(dict(pairs)) for pairs in (options.leave_out, options.confirm)
    )
    unmatched = dict(options.leave_out + options.confirm).keys() - {*single, *cells}
    return quotes.assign(confirmed=confirmed)[~left].reset_index(drop=True), unmatched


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
    - `outlying`: whether models take a stand-in;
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
    far = check.outlying | (np.abs(score) > _MIN_SCORE) | (ratio < _RATIOS[0]) | (ratio > _RATIOS[1])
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
            "wild": check.outlying[both] & ~is_whole,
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
