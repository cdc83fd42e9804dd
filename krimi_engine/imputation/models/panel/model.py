"""The panel model's fit to the last periods of a survey, and its draws of prices in each of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, Plural, Setting
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.covariance_grid import covariance_grid
from krimi_engine.imputation.models.fields import check_surveyed_count, field_notes
from krimi_engine.imputation.models.interface import (
    SPATIAL_OPTIONS,
    TREND_OPTIONS,
    Centres,
    Diagnostics,
    Fit,
    FixedFit,
    PriceBlock,
)
from krimi_engine.imputation.models.panel.draws import PanelPosterior, draw_deviations, mean_deviations
from krimi_engine.imputation.models.panel.parameters import PanelData
from krimi_engine.imputation.models.panel.shocks import Shocks, find_shocks
from krimi_engine.imputation.models.panel.volatility import recent_volatility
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
# Earlier cells as a share of today's, or the share of one region's basket whose gaps they tell of.
_LEAST_NEWS, _ROUNDING = 0.1, 1e-6


@dataclass(frozen=True)
class PanelModel:
    """All products and the last `periods` periods together, on log prices. It runs no Markov chain."""

    periods: int
    name, title = "panel", Message("Panel model")
    uses = TREND_OPTIONS | SPATIAL_OPTIONS | {"m", "seed", "history"}

    def fit(self, prices: PreparedPrices, workers: Workers, remembered: Remember) -> Fit:
        if not (prices.series or prices.needs_a_model):
            return FixedFit(Diagnostics(range_km=prices.options.range_km))
        panel, rows, asked = prices.panel, np.flatnonzero(~prices.flat), slice(-prices.span, None)
        assert panel is not None
        posterior, shocks = _posterior(prices, panel, self.periods, workers)
        problem, decompositions = posterior.problem, posterior.decompositions
        means, solved = mean_deviations(posterior, posterior.mean_parameters(), asked, workers)
        national = panel.national.logs[rows, asked]
        logs = national[:, None] + np.clip(means + shocks.offsets[:, asked], -MAX_LOG_RATIO, MAX_LOG_RATIO)
        diagnostics = first_diagnostics(problem).noting(
            _history_note(panel, posterior, self.periods),
            *_shock_notes(shocks),
            *(note for field in decompositions.fields for note in field_notes(field, problem.regions)),
            *([] if solved else [_UNSOLVED]),
            range_km=decompositions.mean_range_km(posterior.dependence.permanent.spatial.argmax(axis=-1)),
        )
        centres = Centres.of(rows, logs.transpose(0, 3, 1, 2))
        volatility = np.ones(logs.shape[1:], np.float32)
        volatility[:, decompositions.surveyed] = recent_volatility(
            posterior.data.deviations, posterior.data.comparable
        )[:, :, asked]
        return PanelFit(posterior, shocks, volatility, national, bool(prices.series), centres, diagnostics)


@dataclass(frozen=True, eq=False)
class PanelFit:
    """`national` holds the (product, period) log national prices of the periods that get a table.

    The last period's prices are those that a survey would find, as with every model. Earlier periods have no
    sampling error.
    """

    posterior: PanelPosterior
    shocks: Shocks
    volatility: Floats
    national: Floats
    is_series: bool
    centres: Centres
    diagnostics: Diagnostics

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        problem, span = self.posterior.problem.for_draws(m, seed), self.national.shape[1]
        posterior, rows, rng = replace(self.posterior, problem=problem), self.centres.products, problem.rng(7)
        unknown = unknown_effects(problem, np.arange(len(problem)), m) * problem.spread[:, None, None]
        batches = draw_deviations(posterior, posterior.parameters(m), slice(-span, None), workers)
        centres = self.centres.logs.transpose(1, 2, 0)
        for draws, (deviations, errors, solved) in batches:
            deviations = deviations + unknown[:, draws].swapaxes(0, 1)[..., None]
            deviations += self.shocks.simulate(len(deviations), rng)[:, None, :, -span:]
            logs = self.national[:, None] + np.clip(deviations, -MAX_LOG_RATIO, MAX_LOG_RATIO)
            logs = centres + (logs - centres) * self.volatility
            tables, factors = np.exp(logs).transpose(3, 1, 0, 2), np.exp(errors).swapaxes(0, 1)
            for period in range(-span, -1):
                yield PriceBlock(rows, tables[period], draws, period)
            diagnostics = None if solved else self.diagnostics.noting(_UNSOLVED)
            yield PriceBlock(
                rows, tables[-1] * factors, draws, -1, factors if self.is_series else None, diagnostics
            )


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
    """How many periods of this survey fit into memory. They reach every late product."""
    assert prices.panel is not None
    seen = prices.panel.seen
    fitting = int(np.sqrt(_MAX_PRECISION_VALUES / (len(seen) * seen.any(axis=(0, 2)).sum())))
    return max(fitting, 2, int(seen[:, :, ::-1].max(axis=1).argmax(axis=1).max()) + 1)


def has_news(prices: PreparedPrices) -> bool:
    """Whether the earlier periods tell anything about the regions that the last one does not.

    A region that reports a product alone cannot be compared, and a copy of today's prices is no news.
    """
    panel, varying = prices.panel, ~prices.flat
    assert panel is not None
    logs = np.log(panel.cube(panel.found.raw, np.nan)[varying])
    seen, steps = np.isfinite(logs), logs[:, :, :-1] - logs[:, :, -1:]
    shift = np.nansum(steps, axis=1, keepdims=True) / np.isfinite(steps).sum(axis=1, keepdims=True).clip(
        min=1
    )
    news = (seen & (seen.sum(axis=1, keepdims=True) > 1))[:, :, :-1] & ~(np.abs(steps - shift) < _ROUNDING)
    weights = prices.basket["weight"].to_numpy(dtype=float)[varying] + 1e-12
    of_gaps = weights @ (news.any(axis=2) & ~seen[:, :, -1]) / weights.sum()
    return bool(news.sum() > _LEAST_NEWS * seen[:, :, -1].sum() or of_gaps.max() > _LEAST_NEWS)


def _posterior(
    prices: PreparedPrices, panel: PanelQuotes, periods: int, workers: Workers
) -> tuple[PanelPosterior, Shocks]:
    varying, found, size = ~prices.flat, panel.found, panel.regions
    # All periods as one survey give the trend's terms and the grid of ranges, as for a single period.
    quotes = found.cells.only(varying)
    surveyed, place = np.unique(quotes.surveyed[quotes.place] % size, return_inverse=True)
    pooled = replace(quotes, surveyed=surveyed, place=place)
    problem = build_problem(prices.survey, prices.basket[varying], pooled, prices.options)
    check_surveyed_count(problem)

    def table(values: Floats) -> Floats:
        return np.ascontiguousarray(panel.cube(values)[varying][:, surveyed, -periods:])

    relative, inverse_counts = table(found.winsorised), table(found.cells.sums(found.cells.share**2))
    seen, months = (
        relative > 0,
        np.array([np.mean(period_span(period)) for period in panel.periods[-periods:]]),
    )
    usual = inverse_counts.sum(axis=(1, 2)) / seen.sum(axis=(1, 2))
    data = PanelData(
        deviations=np.log(np.where(seen, relative, 1.0)),
        seen=seen,
        relative_noise=inverse_counts / usual[:, None, None],
        noise=(found.quotes.variance * panel.lasting.passing)[varying] * usual * found.quotes.estimated,
        times=(months - months[0]) / np.median(np.diff(months)),
        groups=problem.groups,
    )
    shocks = find_shocks(data.deviations, data.comparable, data.times, surveyed, size)
    data = replace(data, deviations=data.deviations - shocks.offsets[surveyed] * seen)
    return PanelPosterior.of(problem, data, covariance_grid(problem)[0], workers), shocks


def _shock_notes(shocks: Shocks) -> list[Note]:
    message = Plural(
        "Once, all prices of a region moved far more than usual. Its unquoted products follow, and the "
        "intervals of silent regions allow for such shocks.",
        "{count:,} times, all prices of a region moved far more than usual. Its unquoted products follow, "
        "and the intervals of silent regions allow for such shocks.",
        count=shocks.count,
    )
    return [Note("regional-shocks", message)] if shocks.count else []


def _history_note(panel: PanelQuotes, posterior: PanelPosterior, periods: int) -> Note:
    mean = posterior.persistence.mean()
    shares = 100 * (mean.variances / mean.variances.sum(axis=0)).mean(axis=1)
    message = Message(
        "The gaps were filled with the help of {quotes:,} quotes from {first} to {last}. Of a region's "
        "deviation from the national price, {lasting:.0f} % lasts, {fading:.0f} % fades by half in about "
        "{half_life:.0f} periods, and {passing:.0f} % passes at once.",
        quotes=int((panel.quotes["period"] - len(panel.periods)).between(-periods, -2).sum()),
        first=panel.periods[-periods],
        last=panel.periods[-2],
        half_life=float(np.median(mean.half_life)),
        **dict(zip(("lasting", "fading", "passing"), shares, strict=True)),
    )
    return Note("history", message)
