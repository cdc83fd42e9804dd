"""Borrowing a variance from a product's group where its own quotes say little."""

import numpy as np

from krimi_engine.core.arrays import Floats, Integers

# The relative spread of prices that is assumed when no product shows one.
DEFAULT_SPREAD = 0.1
# What a group's spread counts for beside a product's own, in degrees of freedom.
GROUP_PRIOR_DF = 3.0


def group_mean(sums: Floats, weights: Floats | Integers, groups: Integers, default: float) -> Floats:
    """For each product, its group's sums over its weights; failing that the survey's, else `default`."""
    survey_mean = sums.sum() / weights.sum() if weights.sum() > 0 else default
    total = np.bincount(groups, weights)
    means = np.divide(np.bincount(groups, sums), total, out=np.full(len(total), survey_mean), where=total > 0)
    return np.asarray(means[groups])


def geometric_group_variance(squares: Floats, df: Integers, groups: Integers, default: float) -> Floats:
    """A geometric group mean, which one outlying product cannot drag along. It is never zero."""
    from scipy.special import digamma

    weights = np.where(squares > 1e-24 * df, df, 0)
    half = np.maximum(weights, 1) / 2
    # E log χ²(ν) = ψ(ν/2) + log 2
    unbiased = np.log(np.where(weights > 0, squares, 1) / 2) - digamma(half)
    return np.asarray(np.exp(group_mean(weights * unbiased, weights, groups, np.log(default))))


def shrunk(squares: Floats, df: Integers, prior_variance: Floats, prior_df: float) -> Floats:
    return np.asarray((squares + prior_df * prior_variance) / (df + prior_df))
