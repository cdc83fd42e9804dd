"""Which groups and products make up a region's difference from 100."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.indices.choice import reference_position, region_weights
from krimi_engine.indices.inference import interval_columns
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.rubin import pool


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
        columns = {
            **interval_columns(pool(total(here - there), variance), "points"),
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
    if result.choice.benchmark is not None:
        adjustment = float(result.pooled.estimate[home] - 100 - groups["points"].sum())
    return Decomposition(_largest_first(groups), _largest_first(products), adjustment)


def _largest_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("points", key=np.abs, ascending=False, kind="stable")
