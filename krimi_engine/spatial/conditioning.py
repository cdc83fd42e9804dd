"""Conditioning district values on what is known of their parents (Polasek et al. 2010, eq. 9 and 10)."""

from collections.abc import Sequence

import numpy as np

from krimi_engine.core.arrays import Floats


def aggregation_matrix(parents: Sequence[str], parent_of: Sequence[str], sizes: Floats) -> Floats:
    """C as (parent, district): each row averages one parent's districts, weighted by their sizes."""
    weights = (np.asarray(parents, dtype=str)[:, None] == np.asarray(parent_of, dtype=str)) * sizes
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def gain_matrix(cross_covariance: Floats, aggregation: Floats) -> Floats:
    """G = ΩC'(CΩC')⁻¹ as (district, parent), from ΩC'. It shares out each parent's gap, and CG = I."""
    return np.linalg.solve(aggregation @ cross_covariance, cross_covariance.T).T


def condition(values: Floats, gain: Floats, aggregation: Floats, targets: Floats) -> Floats:
    """Move values (..., district) so that they aggregate to the targets.

    A normal mean becomes the conditional mean, and a normal draw becomes a conditional draw.
    """
    return np.asarray(values + (targets - values @ aggregation.T) @ gain.T)
