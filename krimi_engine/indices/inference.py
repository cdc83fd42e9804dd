"""Statements about a result: chances, intervals, ranks, and how much is the luck of its m imputations."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.indices.result import SEED_REACH, IndexResult, compute_index
from krimi_engine.indices.rubin import Pooled

_MOST_IF_UNKNOWN = 0.95


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95 % interval, whose ends are NaN where no variance can be estimated."""

    value: float
    lower: float
    upper: float


def before_rebasing(result: IndexResult) -> IndexResult:
    """The same index against the mean, where regions' sampling errors are independent.

    Against one region they all share that region's error, which must cancel when two others are compared.
    """
    if result.choice.reference != "region":
        return result
    return compute_index(result.imputation, replace(result.choice, reference="mean", reference_region=None))


def tempered(chance: Floats, result: IndexResult) -> Floats:
    """Where the sampling variance is unknown, nothing is more than likely."""
    return (
        chance
        if result.imputation.sampling_estimated
        else np.clip(chance, 1 - _MOST_IF_UNKNOWN, _MOST_IF_UNKNOWN)
    )


def interval_columns(pooled: Pooled, name: str) -> dict[str, Floats]:
    lower, upper = pooled.interval()
    return {name: pooled.estimate, "lower": lower, "upper": upper}


_MAPS = 2000
# Where ranks run into the thousands, fewer maps place them finely enough.
_MAPS_IF_LARGE, _LARGE_REGIONS = 500, 2000
_MAPS_AT_ONCE = 100
_SEED = 0
_TIE_DECIMALS = 9


def index_ranks(result: IndexResult) -> pd.DataFrame:
    """A row per region: `rank`, and `best` and `worst` of its 95 % interval, which are NaN without one.

    A region that is too uncertain has NaN throughout.
    """
    independent = before_rebasing(result)
    known, keys = (
        result.has_index & ~result.too_uncertain,
        pd.Index(result.survey.regions.keys, name="region"),
    )
    within = None if independent.within is None else independent.within[:, known]
    table = rank_table(result.pooled.estimate[known], independent.draws[:, known], within)
    return table.set_axis(keys[known]).reindex(keys)


def rank_table(estimates: Floats, draws: Floats, within: Floats | None) -> pd.DataFrame:
    """Rank the estimates, and rank many whole maps that are as plausible, for the interval.

    `draws` and `within` are (imputation, region), with sampling errors independent between regions.
    """
    rank = ranks_of(estimates)
    if not len(rank) or (len(draws) == 1 and within is None):
        return pd.DataFrame({"rank": rank, "best": np.nan, "worst": np.nan})
    rng, maps = np.random.default_rng(_SEED), _MAPS_IF_LARGE if len(rank) > _LARGE_REGIONS else _MAPS
    ranks = np.concatenate(
        [ranks_of(plausible_maps(draws, within, _MAPS_AT_ONCE, rng)) for _ in range(maps // _MAPS_AT_ONCE)]
    )
    best, worst = np.quantile(ranks, (0.025, 0.975), axis=0, method="nearest")
    return pd.DataFrame({"rank": rank, "best": np.minimum(best, rank), "worst": np.maximum(worst, rank)})


def ranks_of(values: Floats) -> Integers:
    """Ranks along the last axis. Equal values share the best of their ranks."""
    descending = -np.round(values, _TIE_DECIMALS)
    order = np.argsort(descending, axis=-1)
    ordered = np.take_along_axis(descending, order, axis=-1)
    starts_tie = np.diff(ordered, axis=-1, prepend=-np.inf) > 0
    places = np.where(starts_tie, np.arange(1, values.shape[-1] + 1, dtype=np.int32), 0)
    ranks = np.empty_like(places)
    np.put_along_axis(ranks, order, np.maximum.accumulate(places, axis=-1), axis=-1)
    return ranks


def plausible_maps(draws: Floats, within: Floats | None, count: int, rng: np.random.Generator) -> Floats:
    """Whole maps from the distribution behind Rubin's rules, as (map, region).

    The m imputations are too few for the tails of a rank. Random blends of their deviations keep the
    dependence between regions, and the χ² factor allows for B being estimated from m values.
    """
    m, centre = len(draws), draws.mean(axis=0)
    maps = np.tile(centre, (count, 1))
    if m > 1:
        scale = np.sqrt((1 + 1 / m) / rng.chisquare(m - 1, (count, 1)))
        maps += (scale * rng.standard_normal((count, m))) @ (draws - centre)
    if within is not None:
        maps += np.sqrt(within.mean(axis=0)) * rng.standard_normal(maps.shape)
    return maps


# Monte Carlo error as a share of the standard error: small enough to read a map, and to publish.
SHARE_FOR_READING = 0.25
SHARE_FOR_PUBLISHING = 0.1
_ROUNDING_POINTS = 1e-9


@dataclass(frozen=True, eq=False)
class MonteCarloError:
    """`table` has a row per region: `name`, `error` (in points), `margin` (half the 95 % interval)
    and `share` (the error over the standard error). `typical_error` and `typical_margin` are medians over
    the regions that have any error. The two `m_for` are the least m that suffice in every region.
    """

    table: pd.DataFrame
    typical_error: float
    typical_margin: float
    m_for_reading: int
    m_for_publishing: int


def monte_carlo_error(result: IndexResult) -> MonteCarloError:
    m, pooled, regions = result.imputation.m, result.pooled, result.survey.regions
    if m == 1:
        raise InputError(
            Message(
                "There is only one imputation, so there is nothing to compare it with. Choose a method that "
                "draws several, and set {m} to 2 or more.",
                m=Setting("m"),
            )
        )
    error = result.mc_error
    varies = error > _ROUNDING_POINTS
    margin = np.ptp(pooled.interval(), axis=0) / 2
    share = np.divide(error, pooled.standard_error, out=np.zeros_like(error), where=varies)
    table = pd.DataFrame(
        {"name": regions.names, "error": error, "margin": margin, "share": share},
        index=pd.Index(regions.keys, name="region"),
    )
    if not varies.any():
        return MonteCarloError(table, 0.0, float(np.median(margin)), 2, 2)
    steady = (pooled.total - pooled.between / m)[varies]

    def least_m(wanted: float, of_a_draw: Floats) -> int:
        # of_a_draw/m ≤ wanted² (U + B + B/m), solved for m.
        needed = (of_a_draw / wanted**2 - pooled.between)[varies] / steady
        return max(2, ceil(needed.max() - 1e-9))

    return MonteCarloError(
        table,
        float(np.median(error[varies])),
        float(np.median(margin[varies])),
        least_m(SHARE_FOR_READING, result.mc_variance_of_a_draw),
        # Centring steadies the estimate, but not the ends of its interval, which are published too.
        least_m(SHARE_FOR_PUBLISHING, pooled.between),
    )


def seed_reach(result: IndexResult, last_digit: float = 0.1) -> tuple[float, float] | None:
    """How far another seed can move an index, and an end of its interval, rounded up to the last digit.

    None if it would probably change no digit.
    """
    m, pooled = result.imputation.m, result.pooled
    if m == 1:
        return None
    share = np.divide(pooled.between, pooled.total, out=np.zeros_like(pooled.total), where=pooled.total > 0)
    of_margin = np.ptp(pooled.interval(), axis=0) / 2 * share / np.sqrt(2 * (m - 1))
    errors = np.nan_to_num([result.mc_error, np.hypot(result.mc_error, of_margin)])
    if errors[1].sum() < last_digit / 2:
        return None
    reach = [SEED_REACH * np.quantile(row[errors[1] > _ROUNDING_POINTS], 0.75) for row in errors]
    index, end = (last_digit * max(ceil(points / last_digit), 1) for points in reach)
    return index, end


def running_estimate(result: IndexResult, region: str) -> pd.DataFrame:
    """A row per imputation, from 1: its own `value` for the region, and the `mean` of those up to it."""
    values = result.draws[:, result.survey.regions.keys.index(region)]
    counts = pd.RangeIndex(1, len(values) + 1, name="imputation")
    return pd.DataFrame({"value": values, "mean": values.cumsum() / counts.to_numpy()}, index=counts)
