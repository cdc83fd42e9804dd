"""How much of a result is the luck of its m random imputations."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.spelling import Setting
from krimi_engine.indices.result import IndexResult

# Monte Carlo error as a share of the standard error: small enough to read a map, and to publish.
SHARE_FOR_READING = 0.25
SHARE_FOR_PUBLISHING = 0.1
_ROUNDING_POINTS = 1e-9


@dataclass(frozen=True, eq=False)
class MonteCarloError:
    """`table` has a row per region: `name`, `error` (√(B/m), in points), `margin` (half the 95 % interval)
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
    margin = pooled.interval()[1] - pooled.estimate
    share = np.divide(error, pooled.standard_error, out=np.zeros_like(error), where=varies)
    table = pd.DataFrame(
        {"name": regions.names, "error": error, "margin": margin, "share": share},
        index=pd.Index(regions.keys, name="region"),
    )
    if not varies.any():
        return MonteCarloError(table, 0.0, float(np.median(margin)), 2, 2)
    missing = np.max(pooled.between[varies] / (pooled.total - pooled.between / m)[varies])

    def least_m(wanted: float) -> int:
        # B/m ≤ wanted² (U + B + B/m), solved for m.
        return max(2, ceil(missing * (1 / wanted**2 - 1) - 1e-9))

    return MonteCarloError(
        table,
        float(np.median(error[varies])),
        float(np.median(margin[varies])),
        least_m(SHARE_FOR_READING),
        least_m(SHARE_FOR_PUBLISHING),
    )


def running_estimate(result: IndexResult, region: str) -> pd.DataFrame:
    """A row per imputation, from 1: its own `value` for the region, and the `mean` of those up to it."""
    values = result.draws[:, result.survey.regions.keys.index(region)]
    counts = pd.RangeIndex(1, len(values) + 1, name="imputation")
    return pd.DataFrame({"value": values, "mean": values.cumsum() / counts.to_numpy()}, index=counts)
