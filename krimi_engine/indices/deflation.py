"""What an amount of money buys in each region, at the prices of the reference."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.indices.inference import before_rebasing, interval_columns
from krimi_engine.indices.ranks import rank_table, ranks_of
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.rubin import pool


def deflate(result: IndexResult, nominal: pd.Series | float) -> pd.DataFrame:
    """Divide a figure for each region key, or one amount, by the price level of each imputation, and pool.

    A row per region: `name`, `nominal`, `real`, `lower`, `upper`, `nominal_rank`, and the `rank` of the real
    figure with its `best` and `worst`. A region without a figure has NaN throughout. The nominal figure is
    taken as exact.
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
    pooled = pool(*_real_values(result, amounts, known))
    ranks = rank_table(pooled.estimate, *_real_values(before_rebasing(result), amounts, known))
    table = pd.DataFrame(
        {
            "nominal": amounts[known],
            **interval_columns(pooled, "real"),
            "nominal_rank": ranks_of(amounts[known]),
        }
    )
    table = table.join(ranks).set_axis(keys[known]).reindex(keys)
    table.insert(0, "name", regions.names)
    return table


def _real_values(result: IndexResult, amounts: Floats, known: Mask) -> tuple[Floats, Floats | None]:
    index = result.draws[:, known]
    real = 100 * amounts[known] / index
    return real, None if result.within is None else result.within[:, known] * (real / index) ** 2
