"""One imputation run: screen, hand the varying products to a method, and keep what was observed."""

import tempfile
from dataclasses import replace
from math import prod

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.fields import check_surveyed_count
from krimi_engine.imputation.method import Method, Report
from krimi_engine.imputation.modelled import modelled_prices, surveyed_products, with_modelled
from krimi_engine.imputation.options import NEIGHBOURS, Options
from krimi_engine.imputation.problem import Problem, build_problem
from krimi_engine.imputation.regional_prices import regional_prices
from krimi_engine.imputation.registry import method_named, without_unused
from krimi_engine.io.correlations import resolve_smoothness
from krimi_engine.parallel.workers import Cores, Watched, Workers, available_cores, single_threaded_blas
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey
from krimi_engine.survey.screening import Thresholds, screen

# Completed tables larger than this are kept in a nameless temporary file and not in memory.
MAX_BYTES_IN_MEMORY = 1 << 28
_MODELLED_STREAM = 8


def run_imputation(
    survey: Survey, options: Options, workers: Workers | None = None, progress: Progress = silent
) -> Imputation:
    with single_threaded_blas():
        imputation = _run(survey, options, Watched(workers or Cores(available_cores()), progress))
    progress(1.0)
    return imputation


def _run(survey: Survey, asked: Options, workers: Workers) -> Imputation:
    method = method_named(asked.method)
    options, notes = _resolved(asked, method)
    cells = Cells.of(survey)
    limits = (
        options.min_quotes,
        options.max_variance_ratio,
        options.min_variation_percent,
        options.drop_flat,
    )
    screening, screening_notes = screen(survey.basket, cells, Thresholds(*limits) if options.screen else None)
    kept = np.asarray((screening["status"] != "removed") & surveyed_products(survey))
    if not kept.any():
        raise _only_modelled()
    basket, cells = survey.basket[kept], cells.only(kept)
    flat = np.asarray(screening["status"] == "flat")[kept]
    observed = regional_prices(survey, basket, cells, flat, options)
    notes += screening_notes + observed.notes

    shape = (len(basket) + len(survey.modelled), options.m, len(survey.regions))
    prices = _allocate(shape)
    errors = None if method.multiple else np.zeros((shape[0], shape[2]))
    gaps = observed.counts == 0
    report, trends = Report(range_km=options.range_km), {}
    for product in np.flatnonzero(flat | ~gaps.any(axis=1)):
        known = observed.prices[product]
        prices[product] = np.where(gaps[product], np.nanmedian(known), known)
    if gaps[~flat].any():
        problem = build_problem(survey, basket[~flat], cells.only(~flat), options)
        if method.spatial:
            check_surveyed_count(problem)
        notes += problem.notes
        trends = problem.trend.formulas(basket["group"][~flat])
        _fill(prices, errors, np.flatnonzero(~flat), observed.prices, problem, method, workers, report)
    notes += report.notes + _completeness_notes(gaps, method, options)

    rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(_MODELLED_STREAM,)))
    for position, item in enumerate(survey.modelled, len(basket)):
        prices[position], modelled_notes = modelled_prices(item, survey, options.m, method.multiple, rng)
        notes += modelled_notes
    padding = ((0, len(survey.modelled)), (0, 0))
    variance = observed.sampling_variance
    return Imputation(
        survey=survey,
        options=options,
        basket=with_modelled(basket, survey),
        prices=prices,
        counts=np.pad(observed.counts, padding),
        sampling_variance=None if variance is None else np.pad(variance, padding),
        screening=screening,
        range_km=report.range_km,
        trends=trends,
        notes=tuple(notes),
        convergence=report.convergence,
        prediction_error=errors,
    )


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


def _allocate(shape: tuple[int, int, int]) -> Floats:
    if 8 * prod(shape) <= MAX_BYTES_IN_MEMORY:
        return np.empty(shape)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype=float, mode="w+", shape=shape).view(np.ndarray)


def _fill(
    prices: Floats,
    errors: Floats | None,
    positions: Integers,
    observed: Floats,
    problem: Problem,
    method: Method,
    workers: Workers,
    report: Report,
) -> None:
    """Write the method's prices into the gaps. `positions` places the problem's products in the tables."""
    raised = 0
    for block in method.impute(problem, workers, report):
        products, values = positions[block.products], block.prices
        known = ~np.isnan(observed[products])
        values = np.where(known[:, None], observed[products, None], values)
        if problem.options.scale == "level":
            raised += int((values <= 0).sum())
            values = np.where(values > 0, values, problem.lowest_price[block.products, None, None])
        prices[products] = values
        if errors is not None and block.prediction_error is not None:
            errors[products] = block.prediction_error * ~known
    if raised:
        message = Plural(
            "{count:,} imputed price was not positive, and became its product's lowest observed price. "
            "The log scale avoids this.",
            "{count:,} imputed prices were not positive, and became their product's lowest observed price. "
            "The log scale avoids this.",
            count=raised,
        )
        report.notes.append(Note("non-positive-imputations", message, warning=True))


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


def _only_modelled() -> InputError:
    return InputError(
        Message(
            "The added products replace every surveyed product that passed screening. Add them without "
            "replacing their group."
        )
    )
