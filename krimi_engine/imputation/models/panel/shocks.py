"""Shocks that move all prices of a region at once, by far more than Gaussian parts would allow.

Left in the data, each product's share of one would pass for an outlier of its own. So the shocks are taken
out before the fit, and added to every product's draws, whether it was quoted or not.
"""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.survey.cells import group_medians

# A region's level has had a shock if it leaves its course by this many robust standard deviations.
_SHOCK_SCORE = 4.0
_FEWEST_PRODUCTS, _FEWEST_STEPS = 3, 10
_SMOOTHING = 0.5
# What is left of a shock after a period, until the panel's own shocks tell; and how many that counts for.
_RETENTION, _PRIOR_SHOCKS = 0.8, 2
_MAD_TO_DEVIATION, _LEAST_DEVIATION = 1.4826, 0.005


@dataclass(frozen=True, eq=False)
class Shocks:
    """Tables are (region, period) for all regions of the map, in logs."""

    # What is expected to be left of the shocks that were seen.
    offsets: Floats
    count: int
    retention: Floats
    # Of the step into each period: that of shocks which nobody saw, or the error of one that was seen.
    innovation_variance: Floats
    silent: Mask

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """(draw, region, period). Normal, as rare large draws would make the intervals depend on the seed."""
        paths = rng.standard_normal((count, *self.offsets.shape)) * np.sqrt(self.innovation_variance)
        for at in range(1, paths.shape[2]):
            paths[:, :, at] += self.retention[at] * paths[:, :, at - 1] * self.silent[:, at]
        return np.asarray(self.offsets + paths)


def find_shocks(deviations: Floats, seen: Mask, times: Floats, surveyed: Integers, size: int) -> Shocks:
    """From (product, surveyed region, period) tables, on a map of `size` regions."""
    counts, gaps = seen.sum(axis=0), np.diff(times, prepend=times[0])
    levels = np.where(counts >= _FEWEST_PRODUCTS, _levels(deviations, seen), np.nan)
    # About half of a level's variance is taken to come from the few products behind it.
    relative = np.sqrt(0.5 + 0.5 * np.median(counts[counts > 0] if seen.any() else 1) / np.maximum(counts, 1))
    surprises = _filtered(levels, np.full(levels.shape, np.inf), gaps)[0]
    steps = np.isfinite(surprises)
    offsets, variance, silent = (
        np.zeros((size, len(times))),
        np.zeros((size, len(times))),
        np.ones((size, len(times)), bool),
    )
    if steps.sum() < _FEWEST_STEPS:
        return Shocks(offsets, 0, gaps, variance, silent)
    deviation = max(_MAD_TO_DEVIATION * np.median(np.abs(surprises / relative)[steps]), _LEAST_DEVIATION)
    limits = _SHOCK_SCORE * deviation * relative
    lasting = _filtered(levels, limits, np.ones(len(times)))[1]
    tested = (np.abs(lasting) > limits)[:, :-1] & steps[:, 1:]
    left = np.clip(lasting[:, 1:][tested] / lasting[:, :-1][tested], 0, 1)
    kept = (left.sum() + _PRIOR_SHOCKS * _RETENTION) / (len(left) + _PRIOR_SHOCKS)
    retention = kept**gaps
    surprises, offsets[surveyed] = _filtered(levels, limits, retention)
    sizes = surprises[np.abs(surprises) > limits]
    per_step = sizes @ sizes / (steps.sum() + _FEWEST_STEPS)
    silent[surveyed] = counts < min(_FEWEST_PRODUCTS, len(seen))
    stationary = per_step / (1 - kept**2)
    # Whether a shock that was seen has lasted is in doubt as well.
    variance[:, 1:] = stationary * (1 - retention[1:] ** 2) + offsets[:, :-1] ** 2 * retention[1:] * (
        1 - retention[1:]
    )
    variance[:, 0] = stationary
    variance *= silent
    # A shock's size is known only from the products that were quoted, whose error so counts twice.
    variance[surveyed] += (np.abs(surprises) > limits) * 2 * (deviation * relative) ** 2
    # A step just short of the limit may be a shock all the same, which the unquoted products would then lack.
    scores = np.nan_to_num(_SHOCK_SCORE * np.abs(surprises) / limits)
    doubt = np.clip(scores - (_SHOCK_SCORE - 1), 0, 1) * (scores <= _SHOCK_SCORE)
    variance[surveyed] += doubt * np.nan_to_num(surprises) ** 2
    return Shocks(offsets, len(sizes), retention, variance, silent)


def _levels(deviations: Floats, seen: Mask) -> Floats:
    """(region, period): by median polish, what a region's products deviate beyond their usual."""
    product, region, period = np.nonzero(seen)
    values, series, visit = (
        deviations[seen],
        product * seen.shape[1] + region,
        region * seen.shape[2] + period,
    )
    levels: Floats = np.zeros(seen[0].size)
    for _ in range(2):
        usual = group_medians(values - levels[visit], series, seen[:, :, 0].size)
        levels = group_medians(values - usual[series], visit, len(levels))
    return levels.reshape(seen.shape[1:])


def _filtered(levels: Floats, limits: Floats, retention: Floats) -> tuple[Floats, Floats]:
    """Each level less its exponentially smoothed forecast, and what is left of surprises over `limits`."""
    surprises, offsets = np.full(levels.shape, np.nan), np.zeros(levels.shape)
    course, offset = np.full(len(levels), np.nan), np.zeros(len(levels))
    for at, level in enumerate(levels.T):
        offset = offset * retention[at]
        surprise = level - offset - course
        # A step back towards the old course is the shock wearing off, and no new one.
        recovery = np.clip(np.nan_to_num(surprise), np.minimum(-offset, 0), np.maximum(-offset, 0))
        offset, surprise = offset + recovery, surprise - recovery
        surprises[:, at] = surprise
        shock = np.abs(surprise) > limits[:, at]
        offset = offsets[:, at] = offset + np.where(shock, surprise, 0)
        course = np.where(np.isnan(course), level, course + _SMOOTHING * np.nan_to_num(surprise) * ~shock)
    return surprises, offsets
