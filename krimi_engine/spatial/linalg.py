"""Stable factorisations of nearly singular correlation matrices, and batched kriging systems."""

import numpy as np

from krimi_engine.core.arrays import Floats

_JITTERS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4)
# A pivot this small is rounding error, and would make draws depend on the last digit of a coordinate.
_MIN_PIVOT = 5e-11


def stable_cholesky(covariance: Floats) -> tuple[Floats, float]:
    """The lower Cholesky factor, and the share of the variance added to the diagonal to get it."""
    scale = float(np.mean(np.diagonal(covariance))) or 1.0
    for jitter in _JITTERS:
        try:
            factor = np.linalg.cholesky(covariance + jitter * scale * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            continue
        if np.diagonal(factor).min() ** 2 > _MIN_PIVOT * scale:
            return factor, jitter
    raise np.linalg.LinAlgError("The covariance matrix is not positive semi-definite.")


def kriging_weights(covariance: Floats, cross_covariance: Floats) -> Floats:
    """The simple kriging weights C⁻¹c of many targets, each given its own conditioning set.

    Parameters
    ----------
    covariance : ndarray of shape (target, neighbour, neighbour)
    cross_covariance : ndarray of shape (target, neighbour)

    Returns
    -------
    ndarray of shape (target, neighbour)
    """
    return np.linalg.solve(covariance, cross_covariance[:, :, None])[:, :, 0]
