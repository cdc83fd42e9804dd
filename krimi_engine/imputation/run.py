"""One imputation run: screen, hand the varying products to a method, and keep what was observed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.memory import return_free_memory
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.completed import Imputation, PriceSeries
from krimi_engine.imputation.completion import Observed
from krimi_engine.imputation.fields import check_surveyed_count
from krimi_engine.imputation.links import link_notes
from krimi_engine.imputation.method import Method, Report
from krimi_engine.imputation.observed.decisions import reviewed
from krimi_engine.imputation.observed.shops import are_towns_apart
from krimi_engine.imputation.options import NEIGHBOURS, Options
from krimi_engine.imputation.over_time import impute_over_time, periods_to_use
from krimi_engine.imputation.panel.quotes import PanelQuotes, panel_quotes
from krimi_engine.imputation.problem import Problem, build_problem
from krimi_engine.imputation.registry import method_named, without_unused
from krimi_engine.imputation.series import price_series, series_periods
from krimi_engine.imputation.stages import Remember, Stage, afresh
from krimi_engine.io.correlations import resolve_smoothness
from krimi_engine.io.maps.regions import Regions
from krimi_engine.parallel.workers import (
    Cores,
    Watched,
    Workers,
    available_cores,
    interpreter_bound,
    single_threaded_blas,
)
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import is_national

_LARGE_TABLE_BYTES = 1 << 26
_MARKETS_APART = Note(
    "markets-apart",
    Message(
        "The markets of a region lie far apart. Their differences widen that region's interval, and count as "
        "geography when other regions are imputed."
    ),
)


def run_imputation(
    survey: Survey,
    options: Options,
    workers: Workers | None = None,
    progress: Progress = silent,
    remembered: Remember = afresh,
) -> Imputation:
    """`remembered` may cache the stages that runs on this survey share."""
    with single_threaded_blas():
        imputation = _run(survey, options, Watched(workers or Cores(available_cores()), progress), remembered)
    progress(1.0)
    return imputation


def _run(survey: Survey, asked: Options, workers: Workers, remembered: Remember) -> Imputation:
    method = method_named(asked.method)
    options, notes = _resolved(asked, method)
    survey, review_notes = reviewed(survey, options)
    found = remembered(Stage.OBSERVED, options, lambda: Observed.of(survey, options))
    observed, periods = (
        replace(found, survey=survey, options=options),
        series_periods(survey, options.periods),
    )
    report = Report(notes + review_notes, options.range_km, remembered=remembered)
    if periods and not method.covers_the_map:
        raise InputError(
            Message(
                "{method} leaves regions empty, so it gives no series. Leave out {periods}, or "
                "choose another method.",
                method=method.title,
                periods=Setting("periods"),
            )
        )
    wanted = len(survey.periods) - survey.periods.index(periods[0]) if periods else 1
    learned = periods_to_use(observed, wanted, report) if "history" in method.uses else 1
    tables, panel, survey_errors = observed.blank_tables(wanted), None, None
    if max(learned, wanted) > 1:
        panel = panel_quotes(survey, observed.basket, max(learned, wanted), options)
        report.notes += panel.notes if periods else ()
    if panel and learned > 1:
        if periods or observed.gaps[~observed.flat].any():
            survey_errors = impute_over_time(observed, panel, tables, workers, report)
            np.copyto(
                tables[-1, : len(observed.flat)], observed.prices[:, None], where=~observed.gaps[:, None]
            )
    else:
        _impute_one_period(observed, method, tables[-1], workers, report)
        if panel:
            _impute_each_period(observed, panel, periods, tables, workers)
        report.notes += [*_one_period_notes(survey, method, periods), *link_notes(observed)]
    report.notes += _completeness_notes(observed.gaps, method, options)
    today = replace(
        observed.completed(tables[-1], report, multiple=method.multiple), earlier_periods=learned - 1
    )
    if not periods:
        return today
    if panel is None:
        return replace(today, series=PriceSeries(periods, (today,), survey_errors=None, linked_from=0))
    return replace(today, series=price_series(today, observed, panel, tables, periods, survey_errors))


def _impute_one_period(
    observed: Observed, method: Method, tables: Floats, workers: Workers, report: Report
) -> None:
    survey, found, varying = observed.survey, observed.found, ~observed.flat
    if method.fill:
        _fill_linked(observed, method.fill, tables, report)
        return
    report.prediction_error = None if method.multiple else partial(np.zeros, observed.gaps.shape)
    if not observed.gaps[varying].any():
        return
    shops = None if method.independent_products else found.quotes.shops
    if shops and are_towns_apart(survey):
        shops, report.markets_apart = None, True
        report.notes.append(_MARKETS_APART)
    basket = observed.basket if varying.all() else observed.basket[varying]
    problem = build_problem(survey, basket, found.cells.only(varying), observed.options, shops)
    if method.spatial:
        check_surveyed_count(problem)
    report.notes += problem.notes
    report.trends = problem.trend.formulas(problem.basket["group"])
    _fill(tables, np.flatnonzero(varying), observed.prices, problem, method, workers, report)


def _fill_linked(
    observed: Observed, fill: Callable[[Floats, Integers], Floats], tables: Floats, report: Report
) -> None:
    """An empty cell holds its product's mean, which `Imputation.empty` keeps out of every figure."""
    regional = np.flatnonzero(~is_national(observed.basket))
    filled = fill(observed.prices[regional], pd.factorize(observed.basket["group"].iloc[regional])[0])
    report.empty = np.zeros((len(tables), filled.shape[1]), dtype=bool)
    report.empty[regional] = np.isnan(filled)
    tables[regional, 0] = np.where(np.isnan(filled), np.nanmean(filled, axis=1, keepdims=True), filled)


def _impute_each_period(
    observed: Observed, panel: PanelQuotes, periods: tuple[str, ...], tables: Floats, workers: Workers
) -> None:
    """Each earlier period from its own quotes alone."""
    earlier = [panel.periods.index(period) for period in periods if period != observed.survey.period]
    shared = (observed.survey.regions, observed.basket, observed.options, panel.quotes, panel.national)
    for at, prices in zip(earlier, workers.map(_period_alone, shared, earlier), strict=True):
        tables[at - len(panel.periods), : len(prices)] = prices


@interpreter_bound
def _period_alone(shared: tuple[Regions, pd.DataFrame, Options, pd.DataFrame, Floats], at: int) -> Floats:
    """A product without a quote in this period differs between regions as the others do."""
    regions, basket, options, quotes, national = shared
    quotes = quotes[quotes["period"] == at].reset_index(drop=True)
    quoted = basket.index.isin(quotes["product"].unique())
    prices = np.exp(national[:, at, None, None]) * np.ones((options.m, len(regions)))
    if quoted.any():
        seed = options.seed if options.m == 1 else (options.seed + at + 1) % 2**63
        alone = replace(
            options, seed=seed, periods=None, screening="keep", screen=False, leave_out=(), confirm=()
        )
        found = run_imputation(Survey(regions, quotes, basket[quoted]), alone, Cores(1)).prices
        prices *= (found / found.mean(axis=2, keepdims=True)).mean(axis=0)
        prices[quoted] = found
    return np.asarray(prices)


def _one_period_notes(survey: Survey, method: Method, periods: tuple[str, ...]) -> list[Note]:
    if survey.history is None:
        return []
    message = Message(
        "{method} as it is set up imputes a period from that period's quotes alone, though the "
        "file has earlier ones.",
        method=method.title,
    )
    notes = [Note("one-period", message)]
    if len(periods) > 1:
        message = Message(
            "The periods are imputed independently, so the intervals of changes are too wide where "
            "prices are imputed."
        )
        notes.append(Note("periods-independent", message))
    return notes


def _resolved(asked: Options, method: Method) -> tuple[Options, list[Note]]:
    options = without_unused(asked)
    if options.correlation == NEIGHBOURS:
        options = replace(options, range_km=None)
    ignored = [name for name, value in vars(asked).items() if value != getattr(options, name)]
    smoothness = resolve_smoothness(options.correlation, options.smoothness)
    options = replace(
        options,
        smoothness=smoothness,
        m=options.m if method.multiple else 1,
    )
    if not ignored:
        return options, []
    message = Message(
        "These settings have no effect on {method} as it is set up: {names}.",
        method=method.title,
        names=listing(map(Setting, ignored), most=10),
    )
    return options, [Note("options-unused", message)]


def _fill(
    prices: Floats,
    positions: Integers,
    observed: Floats,
    problem: Problem,
    method: Method,
    workers: Workers,
    report: Report,
) -> None:
    """Write the method's prices into the gaps. `positions` places the problem's products in the tables."""
    raised = 0
    assert method.impute is not None
    blocks = method.impute(problem, workers, report)
    # Large tables get fresh memory, so what the fit has freed would add to the peak.
    if prices.nbytes > _LARGE_TABLE_BYTES:
        return_free_memory()
    for block in blocks:
        products, values = positions[block.products], block.prices
        rows, regions = np.nonzero(~np.isnan(observed[products]))
        values[rows, :, regions] = observed[products[rows], regions, None]
        if problem.options.scale == "level":
            raised += int((values <= 0).sum())
            values = np.where(values > 0, values, problem.lowest_price[block.products, None, None])
        prices[products] = values
    if report.prediction_error is not None:
        report.prediction_error = partial(
            _errors_in_gaps, report.prediction_error, positions, np.isnan(observed)
        )
    if raised:
        message = Plural(
            "{count:,} imputed price was not positive, and became its product's lowest observed price. "
            "The log scale avoids this.",
            "{count:,} imputed prices were not positive, and became their product's lowest observed price. "
            "The log scale avoids this.",
            count=raised,
        )
        report.notes.append(Note("non-positive-imputations", message, warning=True))


def _errors_in_gaps(of_problem: Callable[[], Floats], positions: Integers, gaps: Mask) -> Floats:
    errors = np.zeros(gaps.shape)
    errors[positions] = of_problem() * gaps[positions]
    return errors


def _completeness_notes(gaps: Mask, method: Method, options: Options) -> list[Note]:
    notes = []
    if options.m == 1:
        message = Message(
            "A single imputation has no between variance, so its intervals leave out the uncertainty of "
            "filling the gaps and are too narrow."
        )
        notes.append(Note("single-imputation", message, warning=True))
    if not gaps.any():
        message = Message("Every product was surveyed in every region, so nothing had to be imputed.")
        notes.append(Note("nothing-imputed", message))
    elif options.m > 1 and method.independent_products and len(gaps) > 1:
        message = Message(
            "This method imputes each product on its own, so errors cancel in the index and its intervals "
            "are too narrow. Joint KriMI does not have this fault."
        )
        notes.append(Note("independent-products", message, warning=True))
    return notes
