"""What a table of quotes says against their being prices, in the unit of a reading's merit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.survey.columns.labels import OTHER_FIGURE

# Standard deviations of log prices: between regions, and of what is left beside a product and a region.
_USUAL_SPREAD, _USUAL_RESIDUAL = 0.5, 0.25
# Lost by one more of such a deviation, and if all products are uneven, all rows repeat, or none is dated.
_SCATTERED, _UNEVEN, _REPEATED, _UNDATED = 2.0, 1.5, 0.75, 0.5
_MEAN_TO_DEVIATION, _FEW_REGIONS = 1.25, 5


@dataclass(frozen=True)
class Misfit:
    """`total` is 0 if each quote has its own place, and is about a product's price times a region's level.

    `uneven` is the share of products that vary far more than others, as counts and rates do among prices.
    A code, a flag or an exchange rate `is_level`: the same in all of many regions.
    """

    total: float = 0.0
    uneven: float = 0.0
    is_level: bool = False
    index_numbers: float = 0.0


def misfit(quotes: pd.DataFrame, period: str) -> Misfit:
    """A column `day` tells the quotes of a month apart."""
    latest = quotes[quotes["period"] == period] if period and "period" in quotes else quotes
    if latest.empty:
        return Misfit(-OTHER_FIGURE)
    product, region = (pd.factorize(latest[role])[0] for role in ("product", "region"))
    logs = np.log(latest["price"].to_numpy())
    apart = logs - pd.Series(logs).groupby(product).median().to_numpy()[product]
    left = apart - pd.Series(apart).groupby(region).median().to_numpy()[region]
    spread = _MEAN_TO_DEVIATION * np.bincount(product, abs(apart)) / np.bincount(product)
    uneven = float((spread > max(0.8 * _USUAL_SPREAD, 4 * np.quantile(spread, 0.25))).mean())
    is_level, index_numbers = (
        not apart.any() and region.max() >= _FEW_REGIONS,
        _share_of_index_numbers(quotes),
    )
    cell = [role for role in ("region", "product", "outlet", "lon", "day") if role in latest]
    total = (
        _SCATTERED * np.clip(spread - _USUAL_SPREAD, 0, 1).mean()
        + _SCATTERED * np.clip(_MEAN_TO_DEVIATION * abs(left).mean() - _USUAL_RESIDUAL, 0, 1)
        + _UNEVEN * uneven
        - OTHER_FIGURE * max(index_numbers, is_level)
        + _REPEATED * latest.duplicated(cell).mean()
        + _UNDATED * (not period)
    )
    return Misfit(float(total), uneven, bool(is_level), index_numbers)


def _share_of_index_numbers(quotes: pd.DataFrame) -> float:
    """Of the products. In its base period an index number is 100 everywhere."""
    if not (is_100 := quotes["price"] == 100).any():
        return 0.0
    roles = [role for role in ("product", "period") if role in quotes]
    by_period = quotes.assign(is_100=is_100).groupby(roles)
    regions = by_period["region"].nunique()
    is_base = (by_period["is_100"].mean() > 0.95) & (regions > max(3, regions.max() / 2))
    return float(is_base.groupby(level=0).any().mean())
