"""Imputes with the help of earlier periods."""

from dataclasses import replace

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.completion import Observed
from krimi_engine.imputation.field_notes import field_notes
from krimi_engine.imputation.fields import check_surveyed_count
from krimi_engine.imputation.joint.model import covariance_grid
from krimi_engine.imputation.method import Report
from krimi_engine.imputation.panel.draws import PanelFit, draw_deviations
from krimi_engine.imputation.panel.model import PanelData
from krimi_engine.imputation.panel.quotes import PanelQuotes
from krimi_engine.imputation.prices import MAX_LOG_RATIO, unknown_effects
from krimi_engine.imputation.problem import build_problem
from krimi_engine.imputation.stages import Stage
from krimi_engine.io.tables.periods import period_span
from krimi_engine.parallel.workers import Workers

# The series' precisions hold products × surveyed regions × periods² numbers.
_MAX_PRECISION_VALUES = 150_000_000


def periods_to_use(observed: Observed, wanted: int, report: Report) -> int:
    """How many periods the panel model takes, with the survey's own; 1 stands for none."""
    survey, options = observed.survey, observed.options
    count = min(max(options.history + 1, wanted), len(survey.periods))
    if count == 1 or not options.history or observed.flat.all():
        return 1
    if options.scale != "log":
        message = Message(
            "Earlier periods are not used, because only log prices can be compared over time ({scale}).",
            scale=Setting("scale", "log"),
        )
        report.notes.append(Note("history-unused", message, warning=True))
        return 1
    assert survey.history is not None
    series = len(observed.basket) * len(
        {*survey.history["region"].unique(), *survey.quotes["region"].unique()}
    )
    if (most := max(int(np.sqrt(_MAX_PRECISION_VALUES / series)), 2, wanted)) < count:
        message = Message(
            "With so many products and regions, only the last {count} periods are used.", count=most
        )
        report.notes.append(Note("history-shortened", message))
    return min(count, most)


def impute_over_time(
    observed: Observed, panel: PanelQuotes, tables: Floats, workers: Workers, report: Report
) -> Floats:
    """Fills the varying products in (period, product, imputation, region) `tables`, which end today.

    Today's are the prices that a survey would find, as with every method. The result is the factor by which
    its sampling error has moved them; earlier periods have none.
    """
    varying, options = ~observed.flat, observed.options
    fit = report.remembered(Stage.FIT, options, lambda: _fit(observed, panel))
    problem, parameters = fit.problem, fit.parameters(options.m)
    periods, rows = slice(len(panel.periods) - len(tables), None), np.flatnonzero(varying)
    national = panel.national[varying, None, periods]
    unknown = unknown_effects(problem, np.arange(len(problem)), options.m) * problem.spread[:, None, None]
    solved, survey_errors = True, np.ones(tables.shape[1:] if len(tables) > 1 else 1, dtype=np.float32)
    for draws, (deviations, errors, converged) in draw_deviations(fit, parameters, periods, workers):
        logs = national + np.clip(
            deviations + unknown[:, draws].swapaxes(0, 1)[..., None], -MAX_LOG_RATIO, MAX_LOG_RATIO
        )
        tables[:, rows, draws] = np.exp(logs).transpose(3, 1, 0, 2)
        solved &= converged
        if len(tables) > 1:
            survey_errors[rows, draws] = np.exp(errors).swapaxes(0, 1)
        tables[-1][rows, draws] *= np.exp(errors).swapaxes(0, 1)
    ranges_km = fit.kernels.ranges_km
    if ranges_km:
        report.range_km = float(f"{np.exp(np.log(ranges_km)[parameters[1].lasting.range_index].mean()):.3g}")
    report.trends = problem.trend.formulas(problem.basket["group"])
    report.notes += [*problem.notes, _history_note(panel, fit)]
    report.notes += [note for field in fit.kernels.fields for note in field_notes(field, problem.regions)]
    if not solved:
        message = Message(
            "The solver for earlier periods stopped short of its tolerance. Compare with fewer "
            "periods ({history}).",
            history=Setting("history"),
        )
        report.notes.append(Note("not-converged", message, warning=True))
    return survey_errors


def _fit(observed: Observed, panel: PanelQuotes) -> PanelFit:
    varying, found, size = ~observed.flat, panel.found, panel.regions
    # All periods as one survey give the trend's terms and the grid of ranges, as for a single period.
    quotes = found.cells.only(varying)
    surveyed, place = np.unique(quotes.surveyed[quotes.place] % size, return_inverse=True)
    pooled = replace(quotes, surveyed=surveyed, place=place)
    problem = build_problem(observed.survey, observed.basket[varying], pooled, observed.options)
    check_surveyed_count(problem)

    def table(values: Floats) -> Floats:
        return np.ascontiguousarray(panel.cube(values)[varying][:, surveyed])

    seen, inverse_counts = table(found.tamed) > 0, table(found.cells.sums(found.cells.share**2))
    usual = inverse_counts.sum(axis=(1, 2)) / seen.sum(axis=(1, 2))
    months = np.array([np.mean(period_span(period)) for period in panel.periods])
    data = PanelData(
        deviations=np.log(np.where(seen, table(found.tamed), 1.0)),
        seen=seen,
        relative_noise=inverse_counts / usual[:, None, None],
        noise=found.quotes.variance[varying] * usual * found.quotes.estimated,
        times=(months - months[0]) / np.median(np.diff(months)),
        groups=problem.groups,
    )
    return PanelFit.of(problem, data, covariance_grid(problem)[0])


def _history_note(panel: PanelQuotes, fit: PanelFit) -> Note:
    mean = fit.posterior.mean()
    shares = 100 * (mean.variances / mean.variances.sum(axis=0)).mean(axis=1)
    message = Message(
        "The gaps were filled with the help of {quotes:,} quotes from {first} to {last}. Of a "
        "region's deviation "
        "from the national price, {lasting:.0f} % lasts, {fading:.0f} % fades by half in about "
        "{half_life:.0f} "
        "periods, and {passing:.0f} % passes at once.",
        quotes=int((panel.quotes["period"] < len(panel.periods) - 1).sum()),
        first=panel.periods[0],
        last=panel.periods[-2],
        half_life=float(np.median(mean.half_life)),
        **dict(zip(("lasting", "fading", "passing"), shares, strict=True)),
    )
    return Note("history", message)
