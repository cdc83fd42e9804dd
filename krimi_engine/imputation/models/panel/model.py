"""The panel model's fit to the last periods of a survey, and its draws of prices in each of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.covariance_grid import covariance_grid
from krimi_engine.imputation.models.fields import check_surveyed_count, field_notes
from krimi_engine.imputation.models.interface import (
    SPATIAL_OPTIONS,
    TREND_OPTIONS,
    Diagnostics,
    Fit,
    FixedFit,
    PriceBlock,
)
from krimi_engine.imputation.models.panel.draws import PanelPosterior, draw_deviations
from krimi_engine.imputation.models.panel.parameters import PanelData
from krimi_engine.imputation.models.problem import (
    MAX_LOG_RATIO,
    build_problem,
    first_diagnostics,
    unknown_effects,
)
from krimi_engine.imputation.options import Remember
from krimi_engine.imputation.prepared.periods import PanelQuotes
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.io.tables.periods import period_span
from krimi_engine.parallel.workers import Workers

# The series' precisions hold products × surveyed regions × periods² numbers.
_MAX_PRECISION_VALUES = 150_000_000


@dataclass(frozen=True)
class PanelModel:
    """All products and the last `periods` periods together, on log prices. It runs no Markov chain."""

    periods: int
    name, title = "panel", Message("Panel model")
    uses = TREND_OPTIONS | SPATIAL_OPTIONS | {"m", "seed", "history"}

    def fit(self, prices: PreparedPrices, workers: Workers, remembered: Remember) -> Fit:
        if not (prices.series or prices.needs_a_model):
            return FixedFit(Diagnostics(range_km=prices.options.range_km))
        panel, rows = prices.over_periods(self.periods), np.flatnonzero(~prices.flat)
        posterior = _posterior(prices, panel)
        problem, fields = posterior.problem, posterior.decompositions.fields
        diagnostics = first_diagnostics(problem).noting(
            _history_note(panel, posterior),
            *(note for field in fields for note in field_notes(field, problem.regions)),
        )
        return PanelFit(
            posterior, rows, panel.national[rows, -prices.span :], bool(prices.series), diagnostics
        )


@dataclass(frozen=True, eq=False)
class PanelFit:
    """`national` holds the (product, period) log national prices of the periods that get a table.

    The last period's prices are those that a survey would find, as with every model. Earlier periods have no
    sampling error. `rows` places the problem's products among the prepared ones.
    """

    posterior: PanelPosterior
    rows: Integers
    national: Floats
    is_series: bool
    diagnostics: Diagnostics

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        problem, span = self.posterior.problem.for_draws(m, seed), self.national.shape[1]
        posterior = replace(self.posterior, problem=problem)
        parameters, solved = posterior.parameters(m), True
        range_km = posterior.decompositions.mean_range_km(parameters[1].permanent.range_index)
        unknown = unknown_effects(problem, np.arange(len(problem)), m) * problem.spread[:, None, None]
        batches = draw_deviations(posterior, parameters, slice(-span, None), workers)
        for draws, (deviations, errors, converged) in batches:
            deviations = deviations + unknown[:, draws].swapaxes(0, 1)[..., None]
            logs = self.national[:, None] + np.clip(deviations, -MAX_LOG_RATIO, MAX_LOG_RATIO)
            tables, factors = np.exp(logs).transpose(3, 1, 0, 2), np.exp(errors).swapaxes(0, 1)
            for period in range(-span, -1):
                yield PriceBlock(self.rows, tables[period], draws, period)
            solved &= converged
            diagnostics = self.diagnostics.noting(*([] if solved else [_UNSOLVED]), range_km=range_km)
            survey_errors = factors if self.is_series else None
            yield PriceBlock(self.rows, tables[-1] * factors, draws, -1, survey_errors, diagnostics)


_UNSOLVED = Note(
    "not-converged",
    Message(
        "The solver for earlier periods stopped short of its tolerance. Compare with fewer "
        "periods ({history}).",
        history=Setting("history"),
    ),
    warning=True,
)


def most_periods(prices: PreparedPrices) -> int:
    """How many periods of this survey fit into memory."""
    survey = prices.survey
    assert survey.history is not None
    regions = {*survey.history["region"].unique(), *survey.quotes["region"].unique()}
    return max(int(np.sqrt(_MAX_PRECISION_VALUES / (len(prices.basket) * len(regions)))), 2)


def _posterior(prices: PreparedPrices, panel: PanelQuotes) -> PanelPosterior:
    varying, found, size = ~prices.flat, panel.found, panel.regions
    # All periods as one survey give the trend's terms and the grid of ranges, as for a single period.
    quotes = found.cells.only(varying)
    surveyed, place = np.unique(quotes.surveyed[quotes.place] % size, return_inverse=True)
    pooled = replace(quotes, surveyed=surveyed, place=place)
    problem = build_problem(prices.survey, prices.basket[varying], pooled, prices.options)
    check_surveyed_count(problem)

    def table(values: Floats) -> Floats:
        return np.ascontiguousarray(panel.cube(values)[varying][:, surveyed])

    seen, inverse_counts = table(found.winsorised) > 0, table(found.cells.sums(found.cells.share**2))
    usual = inverse_counts.sum(axis=(1, 2)) / seen.sum(axis=(1, 2))
    months = np.array([np.mean(period_span(period)) for period in panel.periods])
    data = PanelData(
        deviations=np.log(np.where(seen, table(found.winsorised), 1.0)),
        seen=seen,
        relative_noise=inverse_counts / usual[:, None, None],
        noise=found.quotes.variance[varying] * usual * found.quotes.estimated,
        times=(months - months[0]) / np.median(np.diff(months)),
        groups=problem.groups,
    )
    return PanelPosterior.of(problem, data, covariance_grid(problem)[0])


def _history_note(panel: PanelQuotes, posterior: PanelPosterior) -> Note:
    mean = posterior.persistence.mean()
    shares = 100 * (mean.variances / mean.variances.sum(axis=0)).mean(axis=1)
    message = Message(
        "The gaps were filled with the help of {quotes:,} quotes from {first} to {last}. Of a region's "
        "deviation from the national price, {lasting:.0f} % lasts, {fading:.0f} % fades by half in about "
        "{half_life:.0f} periods, and {passing:.0f} % passes at once.",
        quotes=int((panel.quotes["period"] < len(panel.periods) - 1).sum()),
        first=panel.periods[0],
        last=panel.periods[-2],
        half_life=float(np.median(mean.half_life)),
        **dict(zip(("lasting", "fading", "passing"), shares, strict=True)),
    )
    return Note("history", message)
