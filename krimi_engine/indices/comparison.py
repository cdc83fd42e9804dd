"""Is one region more expensive than another, than its neighbours, or than the reference?"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.indices.breakdown import Decomposition, break_down
from krimi_engine.indices.inference import Estimate, before_rebasing, chance_above, tempered
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.indices.rubin import pool
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.geometry import adjacency, distances_km

# From this chance on, the 95 % interval lies wholly on one side.
CLEAR = 0.975
LIKELY = 0.9
VERDICTS = ("cheaper", "likely-cheaper", "undecided", "likely-higher", "higher")
_NEAREST = 3


@dataclass(frozen=True)
class Comparison:
    """`ratio` is the first region's price level over the second's; `chance` is that of its exceeding 1."""

    ratio: Estimate
    chance: float
    verdict: str

    def worth_in_second(self, amount: float) -> Estimate:
        """What it takes in the second region to buy what the amount buys in the first."""
        return Estimate(amount / self.ratio.value, amount / self.ratio.upper, amount / self.ratio.lower)

    def worth_in_first(self, amount: float) -> Estimate:
        return Estimate(amount * self.ratio.value, amount * self.ratio.lower, amount * self.ratio.upper)


def verdicts(chance: Floats) -> list[str]:
    """One of VERDICTS for each probability of being more expensive; an unknown one is undecided."""
    steps = (chance >= CLEAR) * 1 + (chance >= LIKELY) - (chance <= 1 - LIKELY) - (chance <= 1 - CLEAR)
    return [VERDICTS[2 + step] for step in steps]


def standings(result: IndexResult) -> pd.DataFrame:
    """A row per region: the `chance` that its index is above 100, and the `verdict`."""
    chance = tempered(chance_above(result.pooled, 100.0), result)
    regions = pd.Index(result.survey.regions.keys, name="region")
    return pd.DataFrame({"chance": chance, "verdict": verdicts(chance)}, index=regions)


def compare(result: IndexResult, first: str, second: str) -> Comparison:
    keys = result.survey.regions.keys
    row = _ratios(result, np.array([keys.index(first)]), keys.index(second)).iloc[0]
    return Comparison(Estimate(row["ratio"], row["lower"], row["upper"]), row["chance"], row["verdict"])


def compare_neighbours(result: IndexResult, region: str) -> pd.DataFrame:
    """The regions that border on this one, or for an island the nearest, each set against it.

    Columns: `ratio`, `lower`, `upper`, `chance` (that the neighbour is more expensive), `verdict` and
    `borders`.
    """
    regions = result.survey.regions
    home = regions.keys.index(region)
    others = _bordering(regions)[home]
    borders = len(others) > 0
    if not borders:
        order = np.argsort(distances_km(regions.positions_km[[home]], regions.positions_km)[0])
        others = order[order != home][:_NEAREST]
    return _ratios(result, others, home).assign(borders=borders).sort_values("ratio", ascending=False)


@lru_cache(maxsize=4)
def _bordering(regions: Regions) -> list[Integers]:
    touching = adjacency(regions.shapes)
    return np.split(touching.indices, touching.indptr[1:-1])


def _ratios(result: IndexResult, firsts: Integers, second: int) -> pd.DataFrame:
    """Log ratios are taken inside each imputation, so an error that two regions share cancels."""
    independent = before_rebasing(result)
    draws, within = independent.draws, None
    if independent.within is not None:
        relative = independent.within / draws**2
        within = (relative[:, firsts] + relative[:, [second]]) * (firsts != second)
    # Centred on the ratio of the two published figures, which keeps comparisons exactly transitive.
    levels = result.pooled.estimate
    ratio = levels[firsts] / levels[second]
    pooled = replace(pool(np.log(draws[:, firsts] / draws[:, [second]]), within), estimate=np.log(ratio))
    lower, upper = np.exp(pooled.interval())
    chance = tempered(chance_above(pooled, 0.0), result)
    return pd.DataFrame(
        {"ratio": ratio, "lower": lower, "upper": upper, "chance": chance, "verdict": verdicts(chance)},
        index=pd.Index(np.array(result.survey.regions.keys)[firsts], name="region"),
    )


def chance_of_covering(result: IndexResult, amount: float) -> Floats:
    """For each region, the probability that the amount pays for the basket of quantities."""
    assert result.cost is not None
    return tempered(1 - chance_above(result.cost, amount), result)


def gap_by_group(result: IndexResult, first: str, second: str) -> Decomposition:
    """What makes the first region differ from the second, in per cent of the second's price level."""
    against_second = replace(result.choice, reference="region", reference_region=second)
    return break_down(compute_index(result.imputation, against_second), first)
