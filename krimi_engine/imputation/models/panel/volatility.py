"""Calm and turbulent times. The model's variances hold on average over all periods, but a gap lies in one.

How far the reporting regions have lately moved over the length of a gap, against what is usual, tells how
far a silent one may have moved.
"""

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.imputation.prepared.visits import nearest_seen

# Of the weights of earlier periods, in periods.
_HALF_LIFE = 1.0
# What the usual volatility counts for beside all products' steps, and theirs beside one product's, in steps.
_PRIOR_STEPS = 30.0


def recent_volatility(deviations: Floats, seen: Mask) -> Floats:
    """(product, region, period): a factor on the draws' spread, which is 1 up to a cell's last quote."""
    count = seen.shape[2]
    age = np.arange(count) - nearest_seen(seen)[:, :, -1:]
    age = np.maximum(age, 0) * seen.any(axis=2, keepdims=True)
    by_age = np.ones((len(seen), count))
    for lag in range(1, age.max() + 1):
        known = seen[:, :, lag:] & seen[:, :, :-lag]
        sizes = (np.abs(deviations[:, :, lag:] - deviations[:, :, :-lag]) * known).sum(axis=1)
        steps = known.sum(axis=1)
        usual = sizes.sum(axis=1) / steps.sum(axis=1).clip(min=1)
        weights = 0.5 ** (np.arange(count - lag)[::-1] / _HALF_LIFE)
        recent, steps = sizes @ weights / np.maximum(usual, 1e-12), steps @ weights * (usual > 1e-12)
        of_all = (recent.sum() + _PRIOR_STEPS) / (steps.sum() + _PRIOR_STEPS)
        by_age[:, lag] = (recent + _PRIOR_STEPS * of_all) / (steps + _PRIOR_STEPS)
    return np.asarray(by_age[np.arange(len(seen))[:, None, None], age])
