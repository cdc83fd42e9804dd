"""The completed price tables of several periods, on the basket of the last."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.imputation.completed import Imputation, PriceSeries
from krimi_engine.imputation.models.tables import Draws
from krimi_engine.imputation.prepared.periods import PanelQuotes
from krimi_engine.imputation.prepared.pooling import GROUP_PRIOR_DF, shrunk
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.imputation.prepared.sampling import SharedErrors
from krimi_engine.survey.relatives import is_national

_GAP_STREAM = 10


def with_series(today: Imputation, prices: PreparedPrices, draws: Draws) -> Imputation:
    """With the tables of the periods that were asked for."""
    if (count := max(today.earlier_periods + 1, prices.span)) == 1:
        return replace(today, series=PriceSeries(prices.series, (today,), survey_errors=None, linked_from=0))
    panel = prices.over_periods(count)
    today = replace(today, notes=(*today.notes, *panel.notes))
    return replace(today, series=_price_series(today, prices, panel, draws))


def _price_series(
    today: Imputation, prepared: PreparedPrices, panel: PanelQuotes, draws: Draws
) -> PriceSeries:
    tables, periods = draws.tables, prepared.series
    found, offset, quoted = panel.found, len(panel.periods) - len(tables), len(prepared.flat)
    national = is_national(prepared.basket)
    counts = panel.cube(panel.cells.counts.astype(float)).astype(np.int32)
    prices, winsorised = (
        panel.cube(table, np.nan) * np.exp(panel.national[:, None])
        for table in (found.prices, found.winsorised)
    )
    usual = found.usual_variance[:, None, None] * (today.m == 1)
    variance = np.where(counts > 0, panel.cube(found.variance), usual) * ~national[:, None, None]
    shared = SharedErrors.of(
        panel.cells,
        [
            sparse.diags_array((~national * 1.0).repeat(len(panel.cells.surveyed))) @ part
            for part in found.shared
        ],
    )
    drift = _unquoted_drift(panel.national, np.asarray(counts.any(axis=1)), today)

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, len(today.basket) - quoted), (0, 0)))

    completed = []
    for at in map(panel.periods.index, periods):
        if at == len(panel.periods) - 1:
            completed.append(today)
            continue
        table, known = tables[at - offset], (counts[:, :, at] > 0) & ~national[:, None]
        table[quoted:] = today.prices[quoted:]
        table[:quoted][prepared.flat] = np.exp(panel.national[prepared.flat, at, None, None])
        table[:quoted] *= np.exp(drift[:, :, at, None])
        np.copyto(table[:quoted], prices[:, None, :, at], where=known[:, None])
        here = shared.region // panel.regions == at
        errors = (
            shared.product[here],
            shared.region[here] % panel.regions,
            shared.error[here],
            shared.loading[here],
        )
        completed.append(
            replace(
                today,
                prices=table,
                counts=padded(counts[:, :, at]),
                sampling_variance=None if today.sampling_variance is None else padded(variance[:, :, at]),
                shared_errors=SharedErrors(*errors),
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
        max(panel.linked_from - panel.periods.index(periods[0]), 0),
    )


def _unquoted_drift(national: Floats, quoted: Mask, today: Imputation) -> Floats:
    """(product, imputation, period): the error of a national price that was moved with its group."""
    drift = np.zeros((len(national), today.m, national.shape[1]))
    if today.m > 1 and not quoted.all():
        steps, known = np.diff(national, axis=1), quoted[:, 1:] & quoted[:, :-1]
        squares = (np.square(steps - np.median(steps, axis=0)) * known).sum(axis=1)
        spread = np.sqrt(
            shrunk(squares, known.sum(axis=1), squares.sum() / max(known.sum(), 1), GROUP_PRIOR_DF)
        )
        rng = np.random.default_rng(np.random.SeedSequence(today.options.seed, spawn_key=(_GAP_STREAM,)))
        for at in range(national.shape[1] - 2, -1, -1):
            step = spread[:, None] * rng.standard_normal(drift.shape[:2])
            drift[:, :, at] = (drift[:, :, at + 1] + step) * ~quoted[:, at, None]
    return drift
