"""Each region's index and price level over time, and its change between two periods."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.limits import MAX_PRICES
from krimi_engine.imputation.completed import PriceSeries
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.choice import reference_shares
from krimi_engine.indices.inference import interval_columns, tempered
from krimi_engine.indices.lowe import priced
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.indices.rubin import pool
from krimi_engine.io.simulated import mark_simulated
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.survey.cells import positions_in
from krimi_engine.survey.model import Survey


@dataclass(frozen=True, eq=False)
class IndexSeries:
    """`results` has each period's index. `levels` and `level_within` are (period, imputation, region)."""

    prices: PriceSeries
    results: tuple[IndexResult, ...]
    levels: Floats
    level_within: Floats | None

    @property
    def periods(self) -> tuple[str, ...]:
        return self.prices.periods

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of index-by-period.csv."""
        survey, parts = self.results[0].survey, []
        for at, (period, result) in enumerate(zip(self.periods, self.results, strict=True)):
            level = pool(
                self.levels[at], None if self.level_within is None else self.level_within[at], positive=True
            )
            lower, upper = level.interval()
            columns: dict[str, object] = {
                "period": period,
                "region": survey.regions.keys,
                "name": survey.regions.names,
            }
            columns |= interval_columns(result.pooled, "index")
            columns |= {"level": level.estimate, "level_lower": lower, "level_upper": upper}
            columns["quotes"] = result.imputation.counts[result.chosen].sum(axis=0)
            columns["imputed_share"] = (result.weights @ result.imputation.imputed).round(12)
            columns["uses_later_periods"] = self.prices.joint and period != survey.period
            if result.cost is not None:
                columns |= dict(
                    zip(
                        ("cost", "cost_lower", "cost_upper"),
                        (result.cost.estimate, *result.cost.interval()),
                        strict=True,
                    )
                )
            parts.append(pd.DataFrame(columns))
        return mark_simulated(pd.concat(parts, ignore_index=True), survey.simulated)

    def change(self, first: str, last: str) -> pd.DataFrame:
        """A row per region, as in change.csv. Each imputation gives one change, so shared errors cancel."""
        start, end = (self.periods.index(period) for period in (first, last))
        before, after, survey = self.results[start], self.results[end], self.results[0].survey
        within: Floats | None = None
        if self.level_within is not None:
            within = (self.level_within[[start, end]] / self.levels[[start, end]] ** 2).sum(axis=0)
            shared = self._lasting_covariance(start, end, [self.results[0].quantities] * 2)
            within = np.maximum(within - 2 * shared, 0) * (start != end)
        (level_before, index_before), (level_after, index_after) = (
            self._for_change(start),
            self._for_change(end),
        )
        growth = pool(np.log(level_after / level_before), within)
        if before.within is not None and after.within is not None:
            shared = self._lasting_covariance(start, end, [before.quantities, after.quantities])
            if after.choice.reference == "region":
                shared = shared + shared @ reference_shares(after.survey.regions, after.choice)
            within = before.within + after.within - 2 * shared * before.draws * after.draws
            within = np.maximum(within, 0) * (start != end)
        shift = pool(index_after - index_before, within)
        percent = [100 * np.expm1(value) for value in (growth.estimate, *growth.interval())]
        columns: dict[str, object] = {
            "region": survey.regions.keys,
            "name": survey.regions.names,
            "first": first,
            "last": last,
        }
        columns |= dict(zip(("percent", "percent_lower", "percent_upper"), percent, strict=True))
        columns["probability_of_rise"] = tempered(growth.chance_above(0.0), after)
        columns |= dict(
            zip(("points", "points_lower", "points_upper"), (shift.estimate, *shift.interval()), strict=True)
        )
        columns["probability_of_gain"] = tempered(shift.chance_above(0.0), after)
        return mark_simulated(pd.DataFrame(columns), survey.simulated)

    def _lasting_covariance(self, start: int, end: int, quantities: list[Floats]) -> Floats:
        """(region,): of the relative sampling errors that two periods' costs of these quantities have."""
        first, last = (self.results[at].imputation for at in (start, end))
        if first.lasting_errors is None or last.lasting_errors is None:
            return np.zeros(first.counts.shape[1])
        costs = [
            one.prices.mean(axis=1) * some.mean(axis=1, keepdims=True)
            for one, some in zip((first, last), quantities, strict=True)
        ]
        before, after = (cost / cost.sum(axis=0) for cost in costs)
        covariance = first.lasting_errors.with_other_period(before, last.lasting_errors, after)
        return np.asarray(covariance * self.prices.retention ** max(abs(end - start) - 1, 0))

    def _for_change(self, at: int) -> tuple[Floats, Floats]:
        """Draws of level and index. The sampling error that today's imputations carry is no change."""
        result, errors = self.results[at], self.prices.survey_errors
        if errors is None or self.periods[at] != result.survey.period or len(self.periods) == 1:
            return self.levels[at], result.draws
        exact = replace(result.imputation, prices=result.imputation.prices / errors)
        level, index = priced(exact, self.results[0].quantities)[0], compute_index(exact, result.choice).draws
        return level * self.levels[at].mean(axis=0) / level.mean(axis=0), index - index.mean(
            axis=0
        ) + result.pooled.estimate


def index_series(result: IndexResult) -> IndexSeries | None:
    """For the result's groups, weights and reference. A published index is met in its own period only."""
    prices = result.imputation.series
    if prices is None:
        return None
    choice = replace(result.choice, benchmark=None)
    results = tuple(
        result if period == result.survey.period else compute_index(table, choice)
        for period, table in zip(prices.periods, prices.tables, strict=True)
    )
    costs, variances = zip(*(priced(table, results[0].quantities) for table in prices.tables), strict=True)
    levels = np.array(costs)
    if 0 < prices.linked_from < len(levels):
        levels[prices.linked_from :] = np.nan
    return IndexSeries(prices, results, levels, None if variances[0] is None else np.array(variances))


def recent_series(result: IndexResult, work: WorkOptions) -> IndexSeries | None:
    """The result's series. Without one, that of the periods it has learned from, as far as memory allows."""
    survey, options = result.survey, result.imputation.options
    if result.imputation.series or not METHODS[options.method].covers_the_map:
        return index_series(result)
    count = min(options.history + 1, max(MAX_PRICES // result.imputation.prices.size, 2))
    if len(periods := survey.periods[-count:]) < 2:
        return None
    with work.workers() as workers:
        imputation = run_imputation(survey, replace(options, periods=f"{periods[0]}:"), workers)
    return index_series(compute_index(imputation, result.choice))


def last_quoted(survey: Survey) -> pd.Series:
    """Each region's latest period with a quote; NaN if it has none."""
    latest = pd.Series(survey.period, survey.quotes["region"].unique(), dtype=object)
    if survey.history is not None:
        position = pd.Series(positions_in(survey.history["period"], survey.periods))
        earlier = position.groupby(survey.history["region"].to_numpy()).max().map(survey.periods.__getitem__)
        latest = latest.combine_first(earlier)
    return latest.reindex(list(survey.regions.keys))
