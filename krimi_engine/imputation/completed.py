"""What a run returns: the completed price tables of each period, before any index is chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Plural
from krimi_engine.core.notes import Note
from krimi_engine.imputation.derived import carried_back, derive_prices
from krimi_engine.imputation.methods import ModelChoice
from krimi_engine.imputation.models.convergence import Convergence
from krimi_engine.imputation.models.interface import Draws, Model
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.national import Jump
from krimi_engine.imputation.prepared.periods import PanelQuotes
from krimi_engine.imputation.prepared.pooling import GROUP_PRIOR_DF, shrunk
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.imputation.prepared.review import QuoteReview
from krimi_engine.imputation.prepared.sampling import SharedErrors, shop_errors_in_gaps
from krimi_engine.imputation.prepared.visits import nearest_seen
from krimi_engine.survey.coicop import is_national, move_weights
from krimi_engine.survey.model import ASSUMED, ModelledProduct, Survey, of_origin, products_where
from krimi_engine.survey.modelled import not_replaced, unquoted_products, with_modelled


@dataclass(frozen=True, eq=False)
class Imputation:
    """The m completed tables of regional prices.

    `basket` holds the rows of the survey's basket that passed screening, then the products
    without a quote, then the modelled ones. Arrays follow its order
    and that of the survey's regions. `screening` has a row for every quoted product, as
    `survey.screening.screen` describes. `options` are those asked for, with `m` and `smoothness` resolved.
    """

    survey: Survey
    options: Options
    # The model that ran, and the options that had no effect on it.
    model: Model
    ignored: tuple[str, ...]
    basket: pd.DataFrame
    # (product, imputation, region)
    prices: Floats
    # (product, region): how many quotes stand behind a price.
    counts: Integers
    # (product, region): the squared relative sampling error of a price, and 0 where the imputations carry it.
    # None for a single imputation if no quote is repeated.
    sampling_variance: Floats | None
    screening: pd.DataFrame
    # The range in force, set or estimated; None for a method or a field that has none.
    range_km: float | None
    # Each group's trend, as a formula.
    trends: dict[str, str]
    notes: tuple[Note, ...]
    convergence: Convergence | None = None
    # Gives `prediction_error` for the quoted products, which few results need.
    compute_errors: Callable[[], Floats] | None = None
    # False if no quote is repeated, so that `sampling_variance` is an upper bound.
    sampling_estimated: bool = True
    shared_errors: SharedErrors | None = None
    # (product, region): the prices before the adjustment to the usual outlet mix, if there was one.
    raw_prices: Floats | None = None
    # (product, region): what outlying quotes add to a price, if there are any.
    outlier_excess: Floats | None = None
    # None where prices are given and not sampled, and for earlier periods.
    quote_review: QuoteReview | None = None
    # (product, region): each surveyed cell's log price less its product and region effects; NaN elsewhere.
    residuals: Floats | None = None
    # (product, region): the cells without a price. `prices` holds a placeholder there.
    empty: Mask | None = None
    # How many earlier periods the method has learned from, and the tables of `options.periods`.
    earlier_periods: int = 0
    series: "PriceSeries | None" = None
    # Over several periods: the part of each price's sampling error that it shares with the other periods.
    lasting_errors: SharedErrors | None = None
    # If the imputations are centred on posterior means, the Monte Carlo error of those, as `Centres` has it.
    centre_errors: Floats | None = None

    @property
    def m(self) -> int:
        return int(self.prices.shape[1])

    @cached_property
    def prediction_error(self) -> Floats | None:
        """(product, region): the root mean squared prediction error of a single imputation, in
        price units."""
        if self.compute_errors is None:
            return None
        errors = self.compute_errors()
        return np.pad(errors, ((0, len(self.basket) - len(errors)), (0, 0)))

    @property
    def observed(self) -> Mask:
        return self.counts > 0

    @property
    def imputed(self) -> Mask:
        """A national or an assumed price is neither observed in a region nor imputed."""
        return ~self.observed & ~(is_national(self.basket) | of_origin(self.basket, ASSUMED))[:, None]

    def complete_regions(self, products: Mask) -> Mask:
        """Those with a price for each of these products."""
        return (
            np.ones(self.counts.shape[1], dtype=bool)
            if self.empty is None
            else np.asarray(~self.empty[products].any(axis=0))
        )

    def prices_at(
        self, products: Mask, imputation: int | Integers, regions: slice | Integers = slice(None)
    ) -> Floats:
        """(product, region) prices for a file, with NaN in the empty cells."""
        prices = self.prices[:, imputation, regions][products]
        return prices if self.empty is None else np.where(self.empty[:, regions][products], np.nan, prices)

    def shared_variance(self, amounts: Floats) -> Floats:
        """For each region, what shops add to the sampling variance of a sum of (product, region) amounts."""
        return (
            np.zeros(amounts.shape[1])
            if self.shared_errors is None
            else self.shared_errors.covariances(amounts)
        )


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """With `joint`, an imputation is one draw of all periods, each of which has learned from the others."""

    periods: tuple[str, ...]
    tables: tuple[Imputation, ...]
    # If so, the factor by which today's imputed prices carry a survey's sampling error.
    survey_errors: Floats | None
    # The position of the first period whose price level can be compared with the last.
    linked_from: int
    # What is left of a lasting sampling error after each period beyond the first.
    retention: float = 1.0
    # The jumps of national prices on which the user has not decided.
    jumps: tuple[Jump, ...] = ()

    @property
    def joint(self) -> bool:
        return self.survey_errors is not None


_MODELLED_STREAM = 8


def completed_period(prices: PreparedPrices, choice: ModelChoice, draws: Draws) -> Imputation:
    """The survey's own period, with the modelled products added and every price's sampling error."""
    tables, diagnostics, multiple = draws.tables[-1], draws.diagnostics, "m" in choice.model.uses
    survey, options, found, cells = prices.survey, prices.options, prices.found, prices.quoted
    notes = [*prices.notes, *choice.notes, *diagnostics.notes]
    rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(_MODELLED_STREAM,)))
    for position, item in enumerate(survey.modelled, len(tables) - len(survey.modelled)):
        tables[position], modelled_notes = modelled_prices(item, survey, options.m, multiple, rng)
        notes += modelled_notes
    basket = final_basket(survey, prices.kept, tables)
    derive_prices(tables, basket, survey, options.seed)

    def padded(table: np.ndarray, fill: float = 0) -> np.ndarray:
        missing = len(tables) - len(table)
        return np.pad(table, ((0, missing), (0, 0)), constant_values=fill) if missing else table

    def on_map(table: Floats, fill: float = 0) -> Floats:
        return padded(cells.on_map(table, len(survey.regions), fill), fill)

    # Several imputations differ by a survey's sampling error, so the between variance has counted it.
    usual = found.usual_variance[:, None] * (options.m == 1)
    variance = np.where(prices.gaps, usual, prices.variance) * ~is_national(prices.basket)[:, None]
    shared = list(found.shared)
    if diagnostics.markets_apart:
        shared[0] = shared[0] + shop_errors_in_gaps(found.cells, found.quotes)
    shared_errors, lasting = SharedErrors.of(cells, shared) if shared else None, None
    if (panel := prices.panel) is not None:
        last, of_shops = len(panel.periods) - 1, SharedErrors.of(cells, _passing(shared, panel))
        known = ~prices.gaps | (choice.earlier_periods > 0)
        lasting = panel.lasting_errors(last, known & ~is_national(prices.basket)[:, None])
        variance += prices.gaps * lasting.variances(variance.shape)
        shared_errors = of_shops.joined(lasting)
        drift = _unquoted_drift(panel, options)[:, :, -1]
        tables[: len(drift)][prices.late] *= np.exp(drift[prices.late, :, None])
    centre_errors = None
    if draws.centres is not None:
        centre_errors = np.zeros((len(draws.centres.errors), len(tables), len(survey.regions)), np.float32)
        centre_errors[:, draws.centres.products] = draws.centres.errors * prices.gaps[draws.centres.products]
    elif not prices.needs_a_model and not survey.modelled and "origin" in basket and options.m > 1:
        # Only derived prices are drawn, and those are centred.
        centre_errors = np.zeros((1, len(tables), len(survey.regions)), np.float32)
    return Imputation(
        survey=survey,
        options=options,
        model=choice.model,
        ignored=choice.ignored,
        basket=basket,
        prices=tables,
        counts=on_map(cells.counts * ~prices.late[:, None] * 1.0).astype(np.int32),
        sampling_variance=padded(variance) if found.quotes.estimated or options.m > 1 else None,
        screening=prices.screening,
        range_km=diagnostics.range_km if survey.regions.has_map else None,
        trends=diagnostics.trends,
        notes=tuple(notes),
        convergence=diagnostics.convergence,
        compute_errors=diagnostics.prediction_error,
        sampling_estimated=found.quotes.estimated,
        shared_errors=shared_errors,
        raw_prices=on_map(np.where(prices.late[:, None], np.nan, found.raw), np.nan)
        if found.adjusted
        else None,
        outlier_excess=on_map(found.prices - found.winsorised) * padded(~prices.gaps)
        if found.check.outlying.any()
        else None,
        quote_review=prices.quote_review,
        residuals=on_map(np.where(prices.late[:, None], np.nan, found.check.residuals), np.nan),
        empty=None if diagnostics.empty is None else padded(diagnostics.empty),
        earlier_periods=choice.earlier_periods,
        lasting_errors=lasting,
        centre_errors=centre_errors,
    )


def _passing(shared: list[sparse.coo_array], panel: PanelQuotes) -> list[sparse.coo_array]:
    """The errors that a period's prices share, without what lasts of the shops'."""
    if panel.found.quotes.shops is None:
        return shared
    return [shared[0] * np.sqrt(1 - panel.lasting.of_shops), *shared[1:]]


def final_basket(survey: Survey, kept: Mask, prices: Floats) -> pd.DataFrame:
    """`prices` are the completed ones of the kept products.

    With quantities, `weight` is the cost at `base_price`, the mean over all regions.
    """
    basket = products_where(survey.basket, kept)
    if "quantity" in basket:
        base = np.array([table.mean() for table in prices[: len(basket)]])
        basket = basket.assign(base_price=base, weight=basket["quantity"] * base)
    if len(national := unquoted_products(survey)):
        basket = pd.concat([basket, national])
    if (screened_out := ~kept & not_replaced(survey.basket, survey)).any():
        basket = move_weights(basket, survey.basket[screened_out])
    return with_modelled(basket, survey)


def modelled_prices(
    item: ModelledProduct, survey: Survey, m: int, multiple: bool, rng: np.random.Generator
) -> tuple[Floats, list[Note]]:
    """(imputation, region): m of the product's draws, or their mean for a single-imputation method."""
    draws = item.draws[:, pd.Index(item.regions).get_indexer(list(survey.regions.keys))]
    if not multiple:
        return draws.mean(axis=0, keepdims=True), []
    chosen = draws[np.resize(rng.permutation(len(draws)), m)]
    if m <= len(draws):
        return chosen, []
    message = Plural(
        "{product} comes with {count:,} draw, which is used in every imputation.",
        "{product} comes with {count:,} draws, fewer than there are imputations, so they are used more "
        "than once.",
        product=item.product,
        count=len(draws),
    )
    return chosen, [Note("modelled-draws-reused", message)]


_GAP_STREAM = 10


def with_series(today: Imputation, prices: PreparedPrices, draws: Draws) -> Imputation:
    """With the tables of the periods that were asked for."""
    if (panel := prices.panel) is None:
        return replace(today, series=PriceSeries(prices.series, (today,), survey_errors=None, linked_from=0))
    today = replace(today, notes=(*today.notes, *panel.national.series_notes))
    return replace(today, series=_price_series(today, prices, panel, draws))


def _price_series(
    today: Imputation, prepared: PreparedPrices, panel: PanelQuotes, draws: Draws
) -> PriceSeries:
    tables, periods, logs = draws.tables, prepared.series, panel.national.logs
    found, offset, quoted = panel.found, len(panel.periods) - len(tables), len(prepared.flat)
    national, learns = is_national(prepared.basket), today.earlier_periods > 0
    counts = panel.cube(panel.cells.counts.astype(float)).astype(np.int32)
    prices, winsorised = (
        panel.cube(table, np.nan) * np.exp(logs[:, None]) for table in (found.prices, found.winsorised)
    )
    usual = found.usual_variance[:, None, None] * (today.m == 1)
    variance = np.where(counts > 0, panel.cube(found.variance), usual) * ~national[:, None, None]
    shared = SharedErrors.of(
        panel.cells,
        [
            sparse.diags_array((~national * 1.0).repeat(len(panel.cells.surveyed))) @ part
            for part in _passing(found.shared, panel)
        ],
    )
    drift = _unquoted_drift(panel, today.options)

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, len(today.basket) - quoted), (0, 0)))

    completed = []
    for at in map(panel.periods.index, periods):
        if at == len(panel.periods) - 1:
            completed.append(today)
            continue
        table, known = tables[at - offset], (counts[:, :, at] > 0) & ~national[:, None]
        table[quoted:] = today.prices[quoted:]
        table[:quoted][prepared.flat] = np.exp(logs[prepared.flat, at, None, None])
        table[:quoted] *= np.exp(drift[:, :, at, None])
        np.copyto(table[:quoted], prices[:, None, :, at], where=known[:, None])
        carried_back(table, today.prices, today.basket, quoted)
        here = shared.region // panel.regions == at
        errors = (
            shared.product[here],
            shared.region[here] % panel.regions,
            shared.error[here],
            shared.loading[here],
        )
        carried = ~panel.national.quoted[:, at, None] & panel.seen.any(axis=2)
        lasting = panel.lasting_errors(at, (known | carried | learns) & ~national[:, None])
        variance[:, :, at] += ~known * lasting.variances(known.shape)
        if not learns:
            variance[:, :, at] += carried * panel.carried_variance(at)
        completed.append(
            replace(
                today,
                prices=table,
                counts=padded(counts[:, :, at]),
                sampling_variance=None if today.sampling_variance is None else padded(variance[:, :, at]),
                shared_errors=SharedErrors(*errors).joined(lasting),
                lasting_errors=lasting,
                centre_errors=None,
                outlier_excess=padded(np.nan_to_num(prices[:, :, at] - winsorised[:, :, at]) * known),
                raw_prices=None,
                quote_review=None,
                compute_errors=None,
            )
        )
    return PriceSeries(
        periods,
        tuple(completed),
        draws.survey_errors,
        max(panel.national.linked_from - panel.periods.index(periods[0]), 0),
        panel.lasting.retention,
        panel.national.jumps,
    )


def _unquoted_drift(panel: PanelQuotes, options: Options) -> Floats:
    """(product, imputation, period): the error of a national price that was moved with its group.

    It walks on from the last quoted period, or back from the first.
    """
    quoted, steps = panel.national.quoted, np.diff(panel.national.logs, axis=1)
    if options.m == 1 or quoted.all():
        return np.zeros((len(quoted), options.m, quoted.shape[1]))
    known = quoted[:, 1:] & quoted[:, :-1]
    squares = (np.square(steps - np.median(steps, axis=0)) * known).sum(axis=1)
    spread = np.sqrt(shrunk(squares, known.sum(axis=1), squares.sum() / max(known.sum(), 1), GROUP_PRIOR_DF))
    rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(_GAP_STREAM,)))
    walks = rng.standard_normal((len(quoted), options.m, quoted.shape[1])).cumsum(axis=2)
    walks -= np.take_along_axis(walks, nearest_seen(quoted)[:, None], axis=2)
    return np.asarray(spread[:, None, None] * (walks - walks.mean(axis=1, keepdims=True)))
