"""One imputation run: screen, hand the varying products to a method, and keep what was observed."""

from dataclasses import replace

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.completion import Observed
from krimi_engine.imputation.fields import check_surveyed_count
from krimi_engine.imputation.method import Method, Report
from krimi_engine.imputation.options import NEIGHBOURS, Options
from krimi_engine.imputation.problem import Problem, build_problem
from krimi_engine.imputation.registry import method_named, without_unused
from krimi_engine.io.correlations import resolve_smoothness
from krimi_engine.parallel.workers import Cores, Watched, Workers, available_cores, single_threaded_blas
from krimi_engine.survey.model import Survey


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
    observed = Observed.of(survey, options)
    tables, gaps, varying = observed.blank_tables(), observed.gaps, ~observed.flat
    report = Report(
        notes, options.range_km, prediction_error=None if method.multiple else np.zeros(gaps.shape)
    )
    if gaps[varying].any():
        found = observed.found
        problem = build_problem(
            survey, observed.basket[varying], found.cells.only(varying), options, found.quotes.shops
        )
        if method.spatial:
            check_surveyed_count(problem)
        report.notes += problem.notes
        report.trends = problem.trend.formulas(problem.basket["group"])
        _fill(tables, np.flatnonzero(varying), observed.prices, problem, method, workers, report)
    report.notes += _completeness_notes(gaps, method, options)
    return observed.completed(tables, report, multiple=method.multiple)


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
    raised, errors = 0, report.prediction_error
    for block in method.impute(problem, workers, report):
        products, values = positions[block.products], block.prices
        known = ~np.isnan(observed[products])
        np.copyto(values, observed[products, None], where=known[:, None])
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
