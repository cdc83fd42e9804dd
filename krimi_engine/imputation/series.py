"""The completed price tables of several periods, on the basket of the last."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.completed import Imputation, PriceSeries
from krimi_engine.imputation.completion import Observed
from krimi_engine.imputation.observed.sampling import SharedErrors
from krimi_engine.imputation.panel.quotes import PanelQuotes
from krimi_engine.imputation.pooling import shrunk
from krimi_engine.imputation.problem import GROUP_PRIOR_DF
from krimi_engine.io.tables.dates import choose_period
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import is_national

_GAP_STREAM = 10


def series_periods(survey: Survey, asked: str | None) -> tuple[str, ...]:
    """The survey's periods from FIRST to LAST. Either may be left out, and `all` stands for both."""
    if asked is None:
        return ()
    first, colon, last = (":" if asked == "all" else asked).partition(":")
    if not colon or len(survey.periods) < 2:
        raise InputError(
            Message(
                "{setting} takes FIRST:LAST, and a price file with several periods up to the one "
                "of the index. Here "
                "it is '{asked}', and the periods are: {known}.",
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


def price_series(
    today: Imputation,
    observed: Observed,
    panel: PanelQuotes,
    tables: Floats,
    periods: tuple[str, ...],
    survey_errors: Floats | None,
) -> PriceSeries:
    """`tables` is (period, product, imputation, region) up to today, with the varying products imputed."""
    found, offset, quoted = panel.found, len(panel.periods) - len(tables), len(observed.flat)
    national = is_national(observed.basket)
    counts = panel.cube(panel.cells.counts.astype(float)).astype(np.int32)
    prices, tamed = (
        panel.cube(table, np.nan) * np.exp(panel.national[:, None]) for table in (found.prices, found.tamed)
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
        table[:quoted][observed.flat] = np.exp(panel.national[observed.flat, at, None, None])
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
                wild_excess=padded(np.nan_to_num(prices[:, :, at] - tamed[:, :, at]) * known),
                raw_prices=None,
                quote_review=None,
                compute_errors=None,
            )
        )
    return PriceSeries(
        periods, tuple(completed), survey_errors, max(panel.linked_from - panel.periods.index(periods[0]), 0)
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
