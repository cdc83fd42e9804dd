"""Priors that each product takes from the standardised prices of its group (thesis 7.3.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.problem import Problem

# The shape of the inverse-gamma priors of σ² and τ²: each counts for four observations.
SHAPE = 2.0
# The variance of one product's slopes around its group's is estimated within these bounds.
_SLOPE_VARIANCE = (0.005, 0.25)


@dataclass(frozen=True, eq=False)
class SlopePrior:
    """Normal, in units of y per standard deviation of a term: `mean` is (product, term)."""

    mean: Floats
    variance: Floats


def slope_prior(problem: Problem) -> SlopePrior:
    used = problem.trend.used
    design = problem.trend.design[problem.surveyed]
    seen = problem.seen.astype(float)
    centres = seen @ design / problem.region_counts[:, None]
    scores = problem.values @ design * used
    mean, variance = np.zeros(used.shape), np.ones(len(used))
    kinds = problem.groups
    for term in used.T:
        kinds = pd.factorize(2 * kinds + term)[0]
    for kind in range(kinds.max() + 1):
        members = np.flatnonzero(kinds == kind)
        terms = np.flatnonzero(used[members[0]])
        if not len(terms):
            continue
        x, centre, size = design[:, terms], centres[members][:, terms], problem.region_counts[members]
        # Products share their regions' levels, so the group counts as one mean product, and not as many.
        gram = ((x.T * seen[members].sum(axis=0)) @ x - (centre.T * size) @ centre) / len(members)
        score = scores[members][:, terms]
        slopes = np.linalg.solve(gram + 2 * len(terms) * np.eye(len(terms)), score.mean(axis=0))
        mean[np.ix_(members, terms)] = slopes
        fitted = (x @ slopes - (centre @ slopes)[:, None]) * seen[members]
        residuals = problem.values[members] - fitted
        lengths = seen[members] @ x**2 - size[:, None] * centre**2
        sampling_variance = lengths * (np.square(residuals).sum(axis=1) / np.maximum(size - 1, 1))[:, None]
        excess = (np.square(residuals @ x) - sampling_variance).sum() / max(np.square(lengths).sum(), 1e-12)
        # A small group has no spread of its own to show, and its mean slopes are as unsure as one product's.
        variance[members] = np.clip(excess + 0.25 / len(terms) / len(members), *_SLOPE_VARIANCE)
    return SlopePrior(mean, variance)


def nugget_share(problem: Problem) -> Floats:
    """A first guess of the share of σ² in the variance of y: half, unless repeated quotes show it."""
    if problem.noise is None:
        return np.full(len(problem), 0.5)
    return np.asarray(np.clip(problem.noise, 1e-3, 0.9))
