"""Prices that lie far from the median of their kind."""

from dataclasses import dataclass
from math import inf

import numpy as np
import pandas as pd

_ROBUST_DEVIATIONS = 6
_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True)
class OutlierRule:
    """A factor under `min_factor` is never flagged, and one over `max_factor` always."""

    min_factor: float
    max_factor: float = inf


def outliers(prices: pd.Series, kinds: pd.Series, rule: OutlierRule) -> pd.DataFrame:
    """For each flagged price the median of its kind (`usual`) and the `factor`; the worst first."""
    logs = np.log(prices)
    by_kind = logs.groupby(kinds)
    centre = by_kind.transform("median")
    # Of two prices neither can be told to be the right one, so each is measured against the other.
    centre = centre.mask(by_kind.transform("size") == 2, 2 * centre - logs)
    distance = (logs - centre).abs()
    spread = _MAD_TO_DEVIATION * distance.groupby(kinds).transform("median")
    flagged = distance > (_ROBUST_DEVIATIONS * spread).clip(np.log(rule.min_factor), np.log(rule.max_factor))
    found = pd.DataFrame({"usual": np.exp(centre), "factor": np.exp(logs - centre)})
    return found.loc[distance[flagged].sort_values(ascending=False, kind="stable").index]
