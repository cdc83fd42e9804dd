"""Draws of the shared level f and the group levels h as one Gaussian block. Row 0 is f."""

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse.linalg import LinearOperator, cg

from krimi_engine.arrays import Floats, Integers
from krimi_engine.imputation.joint.kernels import SHARES, Kernels, Shapes, is_large

_TOLERANCE = 0.02


def levels_given_totals(
    kernels: Kernels,
    totals: Floats,
    loadings: Floats,
    groups: Integers,
    products: Shapes,
    levels: Shapes,
    rng: np.random.Generator,
) -> Floats:
    """Given `totals` = b_j (f + h_g) + u_j in all surveyed regions, with every u_j integrated out."""
    count, points = len(levels.variance) - 1, len(kernels.vectors) * len(SHARES)
    score = (groups == np.arange(count)[:, None]) * loadings @ kernels.solve(totals, products)
    cell = groups * points + products.structure * len(SHARES) + products.share
    weights = np.bincount(cell, loadings**2 / products.variance, count * points).reshape(count, points)
    if len(kernels.vectors) == 1:
        # With one structure everything is diagonal in its eigenbasis, which is what large maps need.
        vectors, spectra = kernels.vectors[0], kernels.spectra[0]
        prior = levels.variance[:, None] * spectra[levels.share]
        noise = rng.standard_normal((count + 1, len(vectors))) @ vectors
        return draw_separately(prior, weights @ (1 / spectra), score @ vectors, noise) @ vectors.T
    size = len(kernels.contrasts)
    data = (weights @ kernels.precisions.reshape(points, size * size)).reshape(count, size, size)
    return _draw_together(kernels, levels, data, score, rng)


def levels_given_cells(
    kernels: Kernels, levels: Shapes, precision: Floats, score: Floats, rng: np.random.Generator
) -> Floats:
    """Given what independent cells say about each f + h_g, as (group, surveyed region) tables."""
    if is_large(kernels.surveyed):
        return _draw_iteratively(kernels, levels, precision, score, rng)
    data = (kernels.contrasts * precision[:, None]) @ kernels.contrasts.T
    return _draw_together(kernels, levels, data, score, rng)


def draw_separately(prior_variance: Floats, precision: Floats, score: Floats, noise: Floats) -> Floats:
    """For columns that are independent: `precision` and `score` are what the data say about each f + h_g."""
    left = 1 / (1 + precision * prior_variance[1:])
    variance = 1 / (1 / prior_variance[0] + (precision * left).sum(axis=0))
    shared = variance * (score * left).sum(axis=0) + np.sqrt(variance) * noise[0]
    variances = prior_variance[1:] * left
    return np.vstack([shared, variances * (score - precision * shared) + np.sqrt(variances) * noise[1:]])


def _draw_together(
    kernels: Kernels, levels: Shapes, data: Floats, score: Floats, rng: np.random.Generator
) -> Floats:
    """f with every h_g integrated out (a Schur complement), then each h_g given f; all as contrasts."""
    size = len(kernels.contrasts)
    if not size:
        return np.zeros((len(levels.variance), 1))
    prior = kernels.precisions[levels.structure, levels.share] / levels.variance[:, None, None]
    score, noise = score @ kernels.contrasts.T, rng.standard_normal((len(prior), size))
    roots = _inverse_roots(prior[1:] + data)
    through, scores = roots @ data, np.matvec(roots, score)
    stacked = through.reshape(-1, size)
    root = _inverse_roots(prior[:1] + data.sum(axis=0) - stacked.T @ stacked)[0]
    shared = (root @ (score.sum(axis=0) - scores.ravel() @ stacked) + noise[0]) @ root
    return np.vstack([shared, np.vecmat(scores - through @ shared + noise[1:], roots)]) @ kernels.contrasts


def _draw_iteratively(
    kernels: Kernels, levels: Shapes, precision: Floats, score: Floats, rng: np.random.Generator
) -> Floats:
    """A prior draw, corrected by kriging its misfit with conjugate gradients. It needs a single structure."""
    (vectors,), (spectra,) = kernels.vectors, kernels.spectra
    variances, root = levels.variance[:, None] * spectra[levels.share], np.sqrt(precision)

    def carried(weights: Floats) -> Floats:
        rotated = (root * weights.reshape(root.shape)) @ vectors
        return np.asarray(variances * np.vstack([rotated.sum(axis=0), rotated]))

    def at_cells(rotated: Floats) -> Floats:
        return np.asarray(root * ((rotated[0] + rotated[1:]) @ vectors.T)).ravel()

    prior = np.sqrt(variances) * (rng.standard_normal((len(variances), len(vectors))) @ vectors)
    misfit = np.divide(score, root, out=np.zeros_like(root), where=root > 0) + rng.standard_normal(root.shape)
    system = LinearOperator((root.size, root.size), lambda x: x + at_cells(carried(x)), dtype=float)
    # The residual is in standard deviations of the data, so this tolerance is far below their noise.
    weights = cg(system, misfit.ravel() - at_cells(prior), rtol=0, atol=_TOLERANCE * np.sqrt(root.size))[0]
    return np.asarray((prior + carried(weights)) @ vectors.T)


def _inverse_roots(precisions: Floats) -> Floats:
    return np.array([dtrtri(factor.T)[0].T for factor in np.linalg.cholesky(precisions)])
