"""The quotes of several periods, on one basis and reduced to cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.observed import ObservedPrices, observed_prices
from krimi_engine.imputation.prepared.pooling import group_mean
from krimi_engine.io.tables.dates import choose_period
from krimi_engine.survey.cells import Cells, positions_in
from krimi_engine.survey.model import Survey, group_numbers
from krimi_engine.survey.products import product_listing

# A national price that changes by this factor from one period to the next has changed its currency or pack.
_BREAK_FACTOR = 6.0
_ROUNDS = 30
# A region's usual deviation is shrunk as if it had this many more periods at none.
_SHRINKAGE = 0.3
_QUOTE_COLUMNS = [
    "region",
    "product",
    "price",
    "outlet_type",
    "outlet",
    "quote_weight",
    "confirmed",
    "lon",
    "lat",
]


@dataclass(frozen=True, eq=False)
class PanelQuotes:
    """Tables are (product, period), or (product, region, period) for all regions of the map."""

    periods: tuple[str, ...]
    # With `period` as a position, and with prices linked to today's currency and pack.
    quotes: pd.DataFrame
    # The log of each product's national price. Where it has no quote, it moves with its group.
    national: Floats
    # The cells' places are period × number of regions + region, and their prices are over the national one.
    cells: Cells
    found: ObservedPrices
    regions: int
    # The first period whose level can be compared with the last.
    linked_from: int
    notes: tuple[Note, ...]

    def cube(self, table: Floats, fill: float = 0.0) -> Floats:
        """From a table over the cells' places."""
        wide = self.cells.on_map(table, self.regions * len(self.periods), fill)
        return wide.reshape(len(wide), len(self.periods), self.regions).transpose(0, 2, 1)


def panel_quotes(survey: Survey, basket: pd.DataFrame, count: int, options: Options) -> PanelQuotes:
    """The last `count` periods of these products."""
    assert survey.history is not None
    periods, size = survey.periods[-count:], len(survey.regions)
    quotes = pd.concat(
        [survey.history, survey.quotes.assign(period=survey.period, basis="")], ignore_index=True
    )
    quotes = quotes[quotes["period"].isin(periods) & quotes["product"].isin(basket.index)]
    period = positions_in(quotes["period"], periods)
    where = period * size + positions_in(quotes["region"], survey.regions.keys)
    cells = Cells.at(quotes, basket.index, where)

    medians = cells.on_map(cells.medians(np.log(cells.price)), size * count)
    as_quoted = national_prices(medians.reshape(len(basket), count, size).transpose(0, 2, 1))
    basis = np.full(as_quoted.shape, -1)
    basis[cells.product, period] = pd.factorize(quotes["basis"])[0]
    national, broken = _linked(as_quoted, basis, group_numbers(basket))
    unlinked = np.flatnonzero(broken.any(axis=0) & (broken | np.isnan(as_quoted)).all(axis=0))

    cells = replace(cells, price=cells.price / np.exp(as_quoted[cells.product, period]))
    linked = quotes.filter(_QUOTE_COLUMNS).assign(
        price=cells.price * np.exp(national[cells.product, period]), period=period, row=quotes["row"]
    )
    found = observed_prices(basket, cells, np.zeros(len(basket), dtype=bool), options)
    linked_from = int(unlinked.max(initial=-1)) + 1
    notes = _link_notes(basket, periods, broken, np.isnan(as_quoted), linked_from)
    return PanelQuotes(periods, linked, national, cells, found, size, linked_from, tuple(notes))


def national_prices(logs: Floats) -> Floats:
    """(product, period) effects beside each cell's usual deviation, from logs with NaN for gaps.

    A period's plain mean would move with the set of regions that report.
    """
    seen, values = np.isfinite(logs), np.nan_to_num(logs)
    weights, totals = seen.astype(float), values.sum(axis=1)
    counts, usual = np.maximum(seen.sum(axis=1), 1), np.zeros(logs.shape[:2])
    sums, shrunk_counts = values.sum(axis=2), seen.sum(axis=2) + _SHRINKAGE
    for _ in range(_ROUNDS):
        national = (totals - np.vecmat(usual, weights)) / counts
        usual = (sums - np.matvec(weights, national)) / shrunk_counts
        usual -= (usual.sum(axis=1) / np.maximum(seen.any(axis=2).sum(axis=1), 1))[:, None] * seen.any(axis=2)
    return np.where(seen.any(axis=1), national, np.nan)


def _linked(national: Floats, basis: Integers, groups: Integers) -> tuple[Floats, Mask]:
    """Backwards from today. Over a gap or a break, a product moves as its group does (class-mean imputation).

    Also returns where a break follows a period.
    """
    linked, broken = national.copy(), np.zeros(national.shape, dtype=bool)
    later, later_basis, offset = national[:, -1], basis[:, -1], np.zeros(len(national))
    for period in range(national.shape[1] - 2, -1, -1):
        now, quoted = national[:, period], basis[:, period] >= 0
        jump = np.abs(now - later) > np.log(_BREAK_FACTOR)
        broken[:, period] = quoted & ((basis[:, period] != later_basis) | jump)
        continuous = quoted & ~broken[:, period]
        change = np.where(continuous, now + offset - linked[:, period + 1], 0)
        of_group = group_mean(change, continuous * 1.0, groups, default=0.0)
        linked[:, period] = linked[:, period + 1] + np.where(continuous, change, of_group)
        offset = np.where(quoted, linked[:, period] - now, offset)
        later, later_basis = np.where(quoted, now, later), np.where(quoted, basis[:, period], later_basis)
    return linked, broken


def _link_notes(
    basket: pd.DataFrame, periods: tuple[str, ...], broken: Mask, absent: Mask, linked_from: int
) -> list[Note]:
    notes = []
    if broken.any():
        message = Message(
            "The currency or pack changes, or the national price jumps by a factor of over "
            "{factor:g}, for {names}. "
            "Regional differences carry over; the price level is linked by the other products' change.",
            factor=_BREAK_FACTOR,
            names=product_listing(basket[broken.any(axis=1)]),
        )
        notes.append(Note("series-break", message))
    if linked_from:
        message = Message(
            "All prices change their currency or unit after {period}, so price levels cannot be compared "
            "across that date. Convert them to one currency for a whole series.",
            period=periods[linked_from - 1],
        )
        notes.append(Note("series-unlinked", message, warning=True))
    if absent.any():
        message = Message(
            "In periods without any quote, the national price of these products moves with their "
            "group: {names}.",
            names=product_listing(basket[absent.any(axis=1)]),
        )
        notes.append(Note("product-gaps", message))
    return notes


def series_periods(survey: Survey, asked: str | None) -> tuple[str, ...]:
    """The survey's periods from FIRST to LAST. Either may be left out, and `all` stands for both."""
    if asked is None:
        return ()
    first, colon, last = (":" if asked == "all" else asked).partition(":")
    if not colon or len(survey.periods) < 2:
        raise InputError(
            Message(
                "{setting} takes FIRST:LAST, and a price file with several periods up to the one of the "
                "index. Here it is '{asked}', and the periods are: {known}.",
                setting=Setting("periods"),
                asked=asked,
                known=listing(filter(None, survey.periods), 12) if survey.period else "–",
            )
        )
    known, file = pd.Series(survey.periods), next((source.name for source in survey.sources), "")
    start, stop = (
        survey.periods.index(choose_period(known, text.strip() or default, file))
        for text, default in ((first, survey.periods[0]), (last, survey.period))
    )
    if start > stop:
        raise InputError(Message("The period {first} comes after {last}. Swap them.", first=first, last=last))
    return survey.periods[start : stop + 1]
