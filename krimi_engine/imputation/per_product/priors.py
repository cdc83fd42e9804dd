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
    kinds = problem.groups
    for term in used.T:
        kinds = pd.factorize(2 * kinds + term)[0]
    # Products of one group with the same terms are of one kind.
    members = (kinds == np.arange(kinds.max() + 1)[:, None]).astype(float)
    count, terms, size = members.sum(axis=1), members @ used > 0, problem.region_counts
    term_count = np.maximum(terms.sum(axis=1), 1)
    # Products share their regions' levels, so the group counts as one mean product, and not as many.
    gram = design.T * (members @ seen)[:, None] @ design - centres.T * (members * size)[:, None] @ centres
    gram *= (terms[:, :, None] & terms[:, None]) / count[:, None, None]
    gram += 2 * term_count[:, None, None] * np.eye(used.shape[1])
    mean = np.linalg.solve(gram, (members @ scores / count[:, None])[:, :, None])[kinds, :, 0]
    residuals = problem.values - (mean @ design.T - np.vecdot(centres, mean)[:, None]) * seen
    lengths = (seen @ design**2 - size[:, None] * centres**2) * used
    sampling_variance = lengths * (np.vecdot(residuals, residuals) / np.maximum(size - 1, 1))[:, None]
    excess = members @ (np.square(residuals @ design) * used - sampling_variance).sum(axis=1)
    excess /= np.maximum(members @ np.vecdot(lengths, lengths), 1e-12)
    # A small group has no spread of its own to show, and its mean slopes are as unsure as one product's.
    variance = np.clip(excess + 0.25 / term_count / count, *_SLOPE_VARIANCE)
    return SlopePrior(mean, np.where(terms.any(axis=1), variance, 1.0)[kinds])


def nugget_share(problem: Problem) -> Floats:
    """A first guess of the share of σ² in the variance of y: half, unless repeated quotes show it."""
    if problem.noise is None:
        return np.full(len(problem), 0.5)
    return np.asarray(np.clip(problem.noise, 1e-3, 0.9))
