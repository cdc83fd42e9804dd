"""What a table of quotes says against their being prices, in the unit of a reading's merit."""

import numpy as np
import pandas as pd

from krimi_engine.survey.columns.labels import OTHER_FIGURE

# Standard deviations of log prices: between regions, and of what is left beside a product and a region.
_USUAL_SPREAD, _USUAL_RESIDUAL = 0.5, 0.25
# Lost by one more of such a deviation, and if all products are uneven, all rows repeat, or none is dated.
_SCATTERED, _UNEVEN, _REPEATED, _UNDATED = 2.0, 1.5, 0.75, 0.5
_MEAN_TO_DEVIATION, _FEW_REGIONS = 1.25, 5


def misfit(quotes: pd.DataFrame, period: str) -> float:
    """0 if each quote has a place of its own, and is about a product's price times a region's level."""
    if quotes.empty:
        return -OTHER_FIGURE
    latest, spread = _regional_differences(quotes, period)
    left = latest["apart"] - latest.groupby("region")["apart"].transform("median")
    cell = [role for role in ("region", "product", "outlet", "lon") if role in latest]
    return float(
        _SCATTERED * np.clip(spread - _USUAL_SPREAD, 0, 1).mean()
        + _SCATTERED * np.clip(_MEAN_TO_DEVIATION * left.abs().mean() - _USUAL_RESIDUAL, 0, 1)
        + _UNEVEN * share_uneven(latest, period)
        - OTHER_FIGURE * max(share_of_index_numbers(quotes), is_level(latest, period))
        + _REPEATED * latest.duplicated(cell).mean()
        + _UNDATED * (not period)
    )


def _regional_differences(quotes: pd.DataFrame, period: str) -> tuple[pd.DataFrame, pd.Series]:
    """The period's quotes with each log price `apart` from its product's median, and their spreads."""
    quotes = quotes[quotes["period"] == period] if period and "period" in quotes else quotes
    logs = pd.Series(np.log(quotes["price"]))
    apart = logs - logs.groupby(quotes["product"]).transform("median")
    return quotes.assign(apart=apart), _MEAN_TO_DEVIATION * apart.abs().groupby(quotes["product"]).mean()


def is_level(quotes: pd.DataFrame, period: str) -> bool:
    """A code, a flag or an exchange rate is the same in all of many regions."""
    latest = _regional_differences(quotes, period)[0]
    return (
        bool((latest.groupby("product")["price"].nunique() == 1).all())
        and latest["region"].nunique() > _FEW_REGIONS
    )


def share_uneven(quotes: pd.DataFrame, period: str) -> float:
    """Of the products. Counts and rates among prices vary far more than they do."""
    spread = _regional_differences(quotes, period)[1]
    return float((spread > max(0.8 * _USUAL_SPREAD, 4 * spread.quantile(0.25))).mean())


def share_of_index_numbers(quotes: pd.DataFrame) -> float:
    """Of the products. In its base period an index number is 100 everywhere."""
    if not (is_100 := quotes["price"] == 100).any():
        return 0.0
    roles = [role for role in ("product", "period") if role in quotes]
    by_period = quotes.assign(is_100=is_100).groupby(roles)
    regions = by_period["region"].nunique()
    is_base = (by_period["is_100"].mean() > 0.95) & (regions > max(3, regions.max() / 2))
    return float(is_base.groupby(level=0).any().mean())
