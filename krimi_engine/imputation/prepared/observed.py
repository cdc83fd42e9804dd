"""Each surveyed region's price of each product, with its sampling error."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.lasting_errors import LastingErrors, lasting_errors
from krimi_engine.imputation.prepared.outlets import MixAdjustment, mix_adjustment
from krimi_engine.imputation.prepared.outliers import QuoteCheck, check_quotes
from krimi_engine.imputation.prepared.repeats import Repeats
from krimi_engine.imputation.prepared.sampling import QuoteVariance, quote_variance, shop_shares
from krimi_engine.imputation.prepared.visits import Visits
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import group_numbers, is_exact


@dataclass(frozen=True, eq=False)
class ObservedPrices:
    """Tables are (product, surveyed region), and 0 where there is no quote."""

    # The quotes as models take them: one for each shop and cell, with outlying ones winsorised.
    cells: Cells
    # At the usual mix of outlet types; as quoted; and at the usual mix with outlying quotes winsorised.
    prices: Floats
    raw: Floats
    winsorised: Floats
    # The squared relative sampling error of each price; for each product, that of a survey of usual size.
    variance: Floats
    usual_variance: Floats
    # (cell, independent standard normal error): the parts of the sampling error that cells share,
    # shops first.
    shared: list[sparse.coo_array]
    quotes: QuoteVariance
    # These three have an entry for each quote as it was given: its check, what brings it to the usual mix,
    # and whether it only repeats an earlier row.
    check: QuoteCheck
    mix_factor: Floats
    repeats: Repeats
    # Over several periods, the part of the sampling error that they share.
    lasting: LastingErrors | None
    notes: list[Note]

    @property
    def adjusted(self) -> bool:
        return self.raw is not self.prices


def observed_prices(
    basket: pd.DataFrame,
    cells: Cells,
    flat: Mask,
    options: Options,
    repeats: Repeats | None = None,
    visits: Visits | None = None,
    current: Mask | None = None,
) -> ObservedPrices:
    """With `visits` the quotes are of several periods, and the `current` ones set the mix of outlets."""
    repeats = repeats or Repeats.of(cells)
    cells, distinct = repeats.merged(cells), repeats.unit
    if (exact := is_exact(basket)[cells.product]).any():
        cells = replace(cells, confirmed=exact if cells.confirmed is None else exact | cells.confirmed)
    groups, check = group_numbers(basket), check_quotes(cells, visits)
    if current is not None:
        current = np.bincount(distinct, current) > 0
    for_models = cells.priced(check.winsorised)
    mix = mix_adjustment(for_models, groups, flat, options, current)
    factor = np.ones(len(cells.price)) if mix is None else mix.factor
    prices = elementary_prices(cells, cells.price * factor, options)
    raw = prices if mix is None else elementary_prices(cells, cells.price, options)
    winsorised = (
        elementary_prices(cells, check.winsorised * factor, options) if check.outlying.any() else prices
    )

    by_shop = for_models.by_shop()
    units = by_shop if mix is None else for_models.priced(check.winsorised * factor).by_shop()
    quotes = quote_variance(basket, units, groups, flat, geometric=options.geometric, over_time=bool(visits))
    variance = quotes.variance[:, None] * units.sums(units.share**2) * _inefficiency(units.counts, options)
    usual = quotes.variance / units.usual_counts * _inefficiency(units.usual_counts, options)
    lasting = None if visits is None else lasting_errors(units, visits, quotes, variance)
    # An outlying quote may be right or wrong, so its whole effect is in doubt.
    variance += np.square((prices - winsorised) / np.where(prices > 0, prices, 1))
    shared, notes = [], [*quotes.notes, *(lasting.notes if lasting else ())]
    if quotes.shops is not None:
        deviation = np.sqrt(quotes.shops.expected_correlation * quotes.variance)
        shared.append(shop_shares(units, deviation[units.product]))
    if mix is not None:
        shared.append(mix.shared)
        variance += mix.variance
        notes += _mix_notes(mix)
    return ObservedPrices(
        cells=by_shop,
        prices=prices,
        raw=raw,
        winsorised=winsorised,
        variance=variance,
        usual_variance=usual,
        shared=shared,
        quotes=quotes,
        check=check.taking(distinct),
        mix_factor=factor[distinct],
        repeats=repeats,
        lasting=lasting,
        notes=notes,
    )


def elementary_prices(cells: Cells, quotes: Floats, options: Options) -> Floats:
    if options.elementary == "median":
        return cells.medians(quotes)
    means = cells.means(quotes)
    # The mean of one quote is that quote, to the last digit.
    return (
        np.where(cells.counts > 1, np.exp(cells.means(np.log(quotes))), means) if options.geometric else means
    )


def _inefficiency(counts: Floats | Integers, options: Options) -> Floats:
    """The variance of the median of n normal quotes over that of their mean, from a fitted curve."""
    if options.elementary != "median":
        return np.ones(counts.shape)
    shortfall = np.where(counts % 2 == 1, 0.43, 1.43 - 1.16 / np.maximum(counts, 1) ** 0.75)
    return np.where(counts > 2, np.pi / 2 * (1 - shortfall / np.maximum(counts, 1)), 1.0)


def _mix_notes(mix: MixAdjustment) -> list[Note]:
    message = Message(
        "Each region's prices are adjusted to the product's usual outlet types, so that a survey of "
        "discounters does not pass for a cheap region. The raw means stand beside them."
    )
    notes = [Note("outlet-mix-adjusted", message)]
    if mix.confounded:
        message = Message(
            "In some groups no region has quotes from two types of outlet, so the type's effect cannot be "
            "told from the region's, and is not taken out. Survey two types in some regions."
        )
        notes.append(Note("outlet-mix-unknown", message, warning=True))
    return notes
