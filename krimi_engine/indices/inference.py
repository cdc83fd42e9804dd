"""What every statement about places needs: independent sampling errors, chances and intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from krimi_engine.core.arrays import Floats
from krimi_engine.indices.choice import reference_position, region_weights
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.indices.rubin import Pooled

_MOST_IF_UNKNOWN = 0.95


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95 % interval, whose ends are NaN where no variance can be estimated."""

    value: float
    lower: float
    upper: float


def before_rebasing(result: IndexResult) -> IndexResult:
    """The same index against the mean, where regions' sampling errors are independent.

    Against one region they all share that region's error, which must cancel when two others are compared.
    """
    if result.choice.reference != "region":
        return result
    return compute_index(result.imputation, replace(result.choice, reference="mean", reference_region=None))


def reference_shares(result: IndexResult) -> Floats:
    """Each region's share in what stands at 100."""
    regions, choice = result.survey.regions, result.choice
    if choice.reference != "region":
        return region_weights(regions, choice)
    return np.eye(1, len(regions), reference_position(regions, choice)).ravel()


def chance_above(pooled: Pooled, threshold: float) -> Floats:
    """The probability of a true value above the threshold, from the t distribution behind the interval.

    Counting imputations instead would ignore sampling error, and could only move in steps of 1/m. It is NaN
    where there is no variance to go by, and for a value that is exactly at the threshold without error.
    """
    distance = np.where(np.isclose(pooled.estimate, threshold, rtol=1e-12), 0.0, pooled.estimate - threshold)
    with np.errstate(divide="ignore", invalid="ignore"):
        score = distance / pooled.standard_error
    return np.asarray(stdtr(np.where(np.isnan(pooled.df), np.inf, pooled.df), score))


def tempered(chance: Floats, result: IndexResult) -> Floats:
    """Where the sampling variance is unknown, nothing is more than likely."""
    return (
        chance
        if result.imputation.sampling_estimated
        else np.clip(chance, 1 - _MOST_IF_UNKNOWN, _MOST_IF_UNKNOWN)
    )


def interval_columns(pooled: Pooled, name: str) -> dict[str, Floats]:
    lower, upper = pooled.interval()
    return {name: pooled.estimate, "lower": lower, "upper": upper}
