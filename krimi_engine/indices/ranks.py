"""Ranks with intervals. Rank 1 is the highest value."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.indices.inference import before_rebasing
from krimi_engine.indices.result import IndexResult

_MAPS = 2000
# Where ranks run into the thousands, fewer maps place them finely enough.
_MAPS_IF_LARGE, _LARGE_REGIONS = 500, 2000
_MAPS_AT_ONCE = 100
_SEED = 0
_TIE_DECIMALS = 9


def index_ranks(result: IndexResult) -> pd.DataFrame:
    """A row per region: `rank`, and `best` and `worst` of its 95 % interval, which are NaN without one."""
    independent = before_rebasing(result)
    known, keys = result.has_index, pd.Index(result.survey.regions.keys, name="region")
    within = None if independent.within is None else independent.within[:, known]
    table = rank_table(result.pooled.estimate[known], independent.draws[:, known], within)
    return table.set_axis(keys[known]).reindex(keys)


def rank_table(estimates: Floats, draws: Floats, within: Floats | None) -> pd.DataFrame:
    """Rank the estimates, and rank many whole maps that are as plausible, for the interval.

    `draws` and `within` are (imputation, region), with sampling errors independent between regions.
    """
    rank = ranks_of(estimates)
    if len(draws) == 1 and within is None:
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
