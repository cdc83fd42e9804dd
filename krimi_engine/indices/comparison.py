"""Is one region more expensive than another, which products make it so, and what does an amount buy there?"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.indices.choice import reference_position, region_weights
from krimi_engine.indices.inference import (
    Estimate,
    before_rebasing,
    interval_columns,
    rank_table,
    ranks_of,
    tempered,
)
from krimi_engine.indices.options import LOWE
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.indices.rubin import pool
from krimi_engine.io.regions import Regions, once_for_each_map
from krimi_engine.spatial.geometry import adjacency, distances_km


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The `points` of the groups, or of the products, and `adjustment` add up to the index minus 100.

    Both tables have `points`, `lower`, `upper`, `weight`, `percent` (the excess over the reference),
    `quotes` and `surveyed_share` (of the row's weight), the largest contribution first. `products` also has
    `name`, `name_de`, `group`, `price` and `reference_price`. `adjustment` is what benchmarking added.
    """

    groups: pd.DataFrame
    products: pd.DataFrame
    adjustment: float


def break_down(result: IndexResult, region: str) -> Decomposition:
    imputation, regions = result.imputation, result.survey.regions
    home, used = regions.keys.index(region), np.flatnonzero(result.weights)
    # Everything is (imputation, product) from here on.
    shares = region_weights(regions, result.choice)
    mean_price = np.stack([imputation.prices[product] @ shares for product in used], axis=1)
    points_per_price = result.quantities[used].T
    if imputation.outlier_excess is not None:
        mean_price -= (imputation.outlier_excess @ shares * result.winsorised_reference)[used]
    price, reference_price = imputation.prices[used, :, home].T, mean_price
    base = reference_position(regions, result.choice) if result.choice.reference == "region" else None
    if base is not None:
        reference_price = imputation.prices[used, :, base].T
    points_per_price *= 100 / (points_per_price * reference_price).sum(axis=1, keepdims=True)
    here, there = points_per_price * price, points_per_price * reference_price

    within = None
    if imputation.sampling_variance is not None:
        within = here**2 * imputation.sampling_variance[used, home]
        if base is not None:
            within = (within + there**2 * imputation.sampling_variance[used, base]) * (base != home)

    basket, counts = imputation.basket.iloc[used], imputation.counts[used, home]

    def shared(members: np.ndarray) -> float:
        amounts = np.zeros(imputation.counts.shape)
        amounts[used, home] = members * here.mean(axis=0)
        if base is not None:
            amounts[used, base] = members * there.mean(axis=0)
        return float(imputation.shared_variance(amounts).sum())

    def summed(members: pd.DataFrame | None) -> pd.DataFrame:
        def total(values: np.ndarray) -> np.ndarray:
            return values if members is None else np.asarray(values @ members.to_numpy())

        weight, variance = total(result.weights[used]), None if within is None else total(within)
        if variance is not None and members is not None and base != home:
            variance = variance + [shared(members[group].to_numpy()) for group in members]
        # Pooled as a positive cost, so that a wide interval is skewed as that of the index is.
        base_cost = total(there).mean(axis=0)
        costs = interval_columns(pool(base_cost + total(here - there), variance, positive=True), "points")
        columns = {
            **{name: values - base_cost for name, values in costs.items()},
            "weight": weight,
            "percent": 100 * (total(here) / total(there)).mean(axis=0) - 100,
            "quotes": total(counts),
            "surveyed_share": total(result.weights[used] * (counts > 0)) / weight,
        }
        return pd.DataFrame(columns, index=basket.index if members is None else members.columns)

    groups = summed(pd.get_dummies(basket["group"], dtype=int)).rename_axis("group")
    products = summed(None).join(basket[["name", "name_de", "group"]])
    products = products.assign(price=price.mean(axis=0), reference_price=reference_price.mean(axis=0))
    if imputation.raw_prices is not None:
        products["raw_price"] = imputation.raw_prices[used, home]
    adjustment = 0.0
    if result.choice.benchmark is not None or result.choice.index_formula != LOWE:
        adjustment = float(result.pooled.estimate[home] - 100 - groups["points"].sum())
    return Decomposition(_largest_first(groups), _largest_first(products), adjustment)


def _largest_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("points", key=np.abs, ascending=False, kind="stable")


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
    chance = tempered(result.pooled.chance_above(100.0), result)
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


@once_for_each_map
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
    chance = tempered(pooled.chance_above(0.0), result)
    return pd.DataFrame(
        {"ratio": ratio, "lower": lower, "upper": upper, "chance": chance, "verdict": verdicts(chance)},
        index=pd.Index(np.array(result.survey.regions.keys)[firsts], name="region"),
    )


def chance_of_covering(result: IndexResult, amount: float) -> Floats:
    """For each region, the probability that the amount pays for the basket of quantities."""
    assert result.cost is not None
    return tempered(1 - result.cost.chance_above(amount), result)


def gap_by_group(result: IndexResult, first: str, second: str) -> Decomposition:
    """What makes the first region differ from the second, in per cent of the second's price level."""
    against_second = replace(result.choice, reference="region", reference_region=second)
    return break_down(compute_index(result.imputation, against_second), first)


def deflate(result: IndexResult, nominal: pd.Series | float) -> pd.DataFrame:
    """Divide a figure for each region key, or one amount, by the published price level.

    A row per region: `name`, `nominal`, `real`, `lower`, `upper`, `nominal_rank`, and the `rank` of the real
    figure with its `best` and `worst`. A region without a figure has NaN throughout, and one that is too
    uncertain has no ranks. The nominal figure is taken as exact.
    """
    regions = result.survey.regions
    keys = pd.Index(regions.keys, name="region")
    given = nominal.reindex(keys) if isinstance(nominal, pd.Series) else pd.Series(nominal, index=keys)
    amounts = given.to_numpy(dtype=float)
    known = np.isfinite(amounts)
    if not known.any():
        raise InputError(
            Message("The figure has no value for any region on the map. Choose another, or type an amount.")
        )
    levels = result.index[["index", "lower", "upper"]].to_numpy()[known].T
    real, *ends = 100 * amounts[known] / np.where(levels > 0, levels, np.nan)
    ranked = known & ~result.too_uncertain
    ranks = rank_table(real[ranked[known]], *_real_values(before_rebasing(result), amounts, ranked))
    table = pd.DataFrame(
        {
            "nominal": amounts[known],
            "real": real,
            "lower": np.minimum(*ends),
            "upper": np.maximum(*ends),
        }
    )
    ranks.insert(0, "nominal_rank", ranks_of(amounts[ranked]))
    table = table.set_axis(keys[known]).join(ranks.set_axis(keys[ranked])).reindex(keys)
    table.insert(0, "name", regions.names)
    return table


def _real_values(result: IndexResult, amounts: Floats, known: Mask) -> tuple[Floats, Floats | None]:
    index = result.draws[:, known]
    real = 100 * amounts[known] / index
    return real, None if result.within is None else result.within[:, known] * (real / index) ** 2
