"""The list of doubtful quotes for a reviewer, and the reviewer's decisions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.outliers import QuoteCheck, robust_spread
from krimi_engine.io.tables.periods import period_name
from krimi_engine.survey.cells import Cells, group_medians
from krimi_engine.survey.model import Survey, is_exact
from krimi_engine.survey.products import product_listing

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


@dataclass(frozen=True)
class Decision:
    """On the quotes of one product in one region, for one reason. `option` is `leave_out` or `confirm`."""

    option: str
    keys: tuple[str, ...]
    quotes: Message
    reason: str

    @property
    def label(self) -> Message:
        return Options.declared()[self.option].label


def decisions_in_words(survey: Survey, options: Options) -> list[Decision]:
    found: dict[tuple[str, str, str, str], dict[str, Message]] = {}
    for option in ("leave_out", "confirm"):
        for key, reason in getattr(options, option):
            # A key from an edited link may have fewer parts.
            period, region, *product, price = key.split("|") if key.count("|") > 2 else ("", "", key, "")
            amount = pd.to_numeric(price, errors="coerce")
            quote = Message("all quotes") if pd.isna(amount) else Message("{value:,.10g}", value=amount)
            dated = Message("{name} ({detail})", name=quote, detail=period_name(period)) if period else quote
            found.setdefault((option, region, "|".join(product), reason), {})[key] = dated
    names = dict(zip(survey.regions.keys, survey.regions.names, strict=True))
    products = survey.basket.set_axis(survey.basket.index.str.replace("=", "≈"))
    return [
        Decision(
            option,
            tuple(quotes),
            Message(
                "{product} in {name}: {quotes}",
                product=product_listing(products.loc[[product]]) if product in products.index else product,
                name=names.get(region, region),
                quotes=listing(quotes.values(), 3, "; "),
            ),
            reason,
        )
        for (option, region, product, reason), quotes in found.items()
    ]


def earlier_twins(survey: Survey, doubtful: pd.Series) -> pd.DataFrame:
    """The cell's last earlier quotes, as far back as it was out of line as it is now, with `key`.

    If they stay, a model that learns from them fills the gap with much the same price. Each period is set
    against its own median, so that inflation and seasons make no twins.
    """
    now = survey.quotes[survey.quotes["product"] == doubtful["product"]]
    leaves_no_gap = (now["region"] == doubtful["region"]).sum() > doubtful["quotes"]
    if survey.history is None or leaves_no_gap:
        return pd.DataFrame(columns=["period", "price", "key"])
    past = survey.history[survey.history["product"] == doubtful["product"]]
    own = past[past["region"] == doubtful["region"]]
    of_cell, of_all = (rows.groupby("period")["price"].median() for rows in (own, past))
    today = np.log(of_cell / of_all * now["price"].median()).reindex(survey.periods[::-1]).dropna()
    is_twin = (today - np.log(doubtful["price"])).abs() < (today - np.log(doubtful["expected"])).abs()
    twins = own[own["period"].isin(today.index[is_twin.cummin()])]
    return twins.assign(key=quote_keys(twins["period"], twins)).drop_duplicates("key").iloc[::-1]


def reviewed(survey: Survey, options: Options) -> tuple[Survey, list[Note]]:
    if not (options.leave_out or options.confirm):
        return survey, []
    quotes, unmatched = _decided(survey.period, survey.quotes, options)
    if quotes.empty:
        raise InputError(Message("The review leaves out every quote. Take a decision back."))
    history = survey.history
    if history is not None:
        history, also_unmatched = _decided(history["period"], history, options)
        unmatched &= also_unmatched
    message = Message(
        "By the reviewer's decisions, quotes were left out ({left:,}) or confirmed ({confirmed:,}).",
        left=len(survey.quotes) - len(quotes),
        confirmed=int(quotes["confirmed"].sum()),
    )
    notes = [Note("reviewed", message)]
    if unmatched:
        idle = Options(leave_out=tuple((key, "unmatched") for key in sorted(unmatched)))
        message = Message(
            "These decisions match no quote, and have no effect: {keys}.",
            keys=listing([decision.quotes for decision in decisions_in_words(survey, idle)], separator="; "),
        )
        notes.append(Note("decisions-unmatched", message, warning=True))
    return survey.with_quotes(quotes, history), notes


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


def doubtful_quotes(
    survey: Survey, quotes: pd.DataFrame, basket: pd.DataFrame, cells: Cells, check: QuoteCheck
) -> pd.DataFrame:
    """`row`, `region`, `product`, `price` and `key` of those of `quotes` that are in doubt, and

    - `expected`, and `against`: whether the quote's `cell` gives it, the `effects` of product and region, or
      the cell's own `past`;
    - `quotes`: more than 1 for a whole cell, which has its first row and its median;
    - `wild`: whether models take a stand-in;
    - `score`: how far it lies from the expected price, in robust standard deviations;
    - `excess`: by how much it raises its region's mean price, compared with the expected one.
    """
    residuals, past = (table.ravel()[cells.cell] for table in (check.residuals, check.usual_residuals))
    has_past = ~np.isnan(past)
    # Where a cell has a past, that says more about its level than the other cells do.
    surprise = residuals - np.nan_to_num(past)
    # Rents, say, can all be high in one region. A cell is doubted only if its like are not.
    alike = np.where(has_past, 0.0, _median_of_like_products(basket, cells, check.residuals))
    spread = robust_spread(cells, residuals)
    if has_past.any():
        spread = np.where(has_past, robust_spread(cells, surprise * has_past), spread)
    expected, score = check.expected, check.score
    ratio = cells.price / expected
    surprise -= alike
    # A late product's quotes were those of an earlier period's review.
    unconfirmed = ~basket.index.isin(survey.basket.index[survey.late])[cells.product]
    if cells.confirmed is not None:
        unconfirmed &= ~cells.confirmed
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
            "score": np.append(score[single], (surprise / spread)[whole]),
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
    quotes: pd.DataFrame
    basket: pd.DataFrame
    cells: Cells
    check: QuoteCheck

    @cached_property
    def doubtful(self) -> pd.DataFrame:
        found = doubtful_quotes(self.survey, self.quotes, self.basket, self.cells, self.check)
        averages = self.basket.index[is_exact(self.basket)]
        return found[~found["product"].isin(averages)].reset_index(drop=True) if len(averages) else found


def _median_of_like_products(basket: pd.DataFrame, cells: Cells, residuals: Floats) -> Floats:
    """For each quote, the median residual of the region's cells in its COICOP group; 0 under three cells."""
    kinds = pd.factorize(basket["code"].str[:3].mask(basket["code"] == "", basket["group"]))[0]
    product, place = np.nonzero(cells.counts)
    like = kinds[product] * len(cells.surveyed) + place
    medians = group_medians(residuals[product, place], like, like.max() + 1) * (np.bincount(like) >= 3)
    return np.asarray(medians[kinds[cells.product] * len(cells.surveyed) + cells.place])
