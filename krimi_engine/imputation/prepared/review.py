"""Outlying quotes and their winsorised stand-ins, the list for a reviewer, and the reviewer's decisions.

An outlying quote stays in its own region's price. Whatever reaches other regions takes the stand-in.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.io.tables.periods import period_name
from krimi_engine.survey.cells import Cells, group_medians
from krimi_engine.survey.coicop import move_weights
from krimi_engine.survey.model import Survey
from krimi_engine.survey.products import product_listing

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
    # Whether `expected` is the median of the quote's cell; if not, product and region effects give it.
    by_cell: Mask
    # (product, surveyed region): a cell's log median less the product and region effects.
    residuals: Floats


def check_quotes(cells: Cells) -> QuoteCheck:
    of_type = _type_effects(cells)
    logs = np.log(cells.price) - of_type
    medians = group_medians(logs, cells.cell, cells.counts.size).reshape(cells.counts.shape)
    fitted = _median_polish(medians, cells.counts > 0)
    centre, across = medians.ravel()[cells.cell], fitted.ravel()[cells.cell]
    many = cells.counts.ravel()[cells.cell] >= _QUOTES_FOR_A_MEDIAN
    spread_inside = robust_spread(cells, (logs - centre) * many)
    spread_across = robust_spread(cells, logs - across)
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
        (medians - fitted) * (cells.counts > 0),
    )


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
        idle = Options(leave_out=tuple((key, "unmatched") for key in sorted(unmatched)))
        message = Message(
            "These decisions match no quote, and have no effect: {keys}.",
            keys=listing([decision.quotes for decision in decisions_in_words(survey, idle)], separator="; "),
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
