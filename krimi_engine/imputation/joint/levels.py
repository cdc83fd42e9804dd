"""Draws of the shared level f and the group levels h as one Gaussian block.

Row 0 of a block is f. Group g stands at a_g·f + h_g, and all data speak about those sums.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse.linalg import LinearOperator, cg

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.joint.kernels import SHARES, CovarianceParameters, Kernels, is_large
from krimi_engine.imputation.joint.panels import Panels

# Conjugate gradients stop at this residual, in standard deviations of the data.
_TOLERANCE = 0.02


def group_levels(levels: Floats, follows: Floats) -> Floats:
    return np.asarray(follows[:, None] * levels[0] + levels[1:])


@dataclass(frozen=True, eq=False)
class LevelBlock:
    """The prior of the levels. `follows` holds a_g: how strongly each group follows f."""

    kernels: Kernels
    shapes: CovarianceParameters
    follows: Floats
    rng: np.random.Generator

    def given_totals(
        self,
        panels: Panels,
        totals: Floats,
        loadings: Floats,
        groups: Integers,
        products: CovarianceParameters,
    ) -> Floats:
        """Given b_j (a_g·f + h_g) + u_j in all cells of the panels, with every u_j integrated out."""
        kernels = self.kernels
        count, points = len(self.follows), len(kernels.vectors) * len(SHARES)
        cell = groups * points + products.structure * len(SHARES) + products.share
        score, weights = np.zeros((count, len(kernels.places))), []
        for panel in panels:
            rows = panel.products
            solved = panel.kernels.solve(panel.table(totals), products[rows])
            score[:, panel.kernels.places] += (
                (groups[rows] == np.arange(count)[:, None]) * loadings[rows] @ solved
            )
            sums = np.bincount(cell[rows], loadings[rows] ** 2 / products.variance[rows], count * points)
            weights.append(sums.reshape(count, points))
        if is_large(kernels.surveyed):
            # With one structure and one panel, everything is diagonal in the structure's eigenbasis.
            vectors, spectra = kernels.vectors[0], kernels.spectra[0]
            prior = self.shapes.variance[:, None] * spectra[self.shapes.share]
            noise = self.rng.standard_normal((count + 1, len(vectors))) @ vectors
            return np.asarray(
                self._separately(prior, weights[0] @ (1 / spectra), score @ vectors, noise) @ vectors.T
            )
        data = np.zeros((count, len(kernels.contrasts), len(kernels.contrasts)))
        for panel, weight in zip(panels, weights, strict=True):
            present = np.flatnonzero(weight.any(axis=1))
            precisions, used = panel.kernels.precisions, np.flatnonzero(weight.any(axis=0))
            inside = weight[present][:, used] @ precisions.reshape(points, -1)[used]
            inside = inside.reshape(len(present), *precisions.shape[2:])
            if panel.kernels is not kernels:
                embedding = kernels.contrasts[:, panel.kernels.places] @ panel.kernels.contrasts.T
                inside = embedding @ inside @ embedding.T
            data[present] += inside
        return self._together(data, score)

    def given_cells(self, precision: Floats, score: Floats) -> Floats:
        """Given what independent cells say about each group's level, as (group, surveyed region) tables."""
        if is_large(self.kernels.surveyed):
            return self._iteratively(precision, score)
        contrasts = self.kernels.contrasts
        return self._together((contrasts * precision[:, None]) @ contrasts.T, score)

    def independent_parts_given_cells(self, precision: Floats, score: Floats) -> Floats:
        """The same for the parts that are neither spatial nor trend, which is far cheaper."""
        noise = self.rng.standard_normal((len(score) + 1, score.shape[1]))
        return self._separately(self.shapes.independent_variance[:, None], precision, score, noise)

    def _separately(self, prior_variance: Floats, precision: Floats, score: Floats, noise: Floats) -> Floats:
        """For columns that are independent of each other."""
        left = 1 / (1 + precision * prior_variance[1:])
        variance = 1 / (1 / prior_variance[0] + self.follows**2 @ (precision * left))
        shared = variance * (self.follows @ (score * left)) + np.sqrt(variance) * noise[0]
        variances = prior_variance[1:] * left
        means = variances * (score - precision * self.follows[:, None] * shared)
        return np.vstack([shared, means + np.sqrt(variances) * noise[1:]])

    def _together(self, data: Floats, score: Floats) -> Floats:
        """f with every h_g integrated out (a Schur complement), then each h_g given f; all as contrasts."""
        contrasts, shapes, follows = self.kernels.contrasts, self.shapes, self.follows
        size = len(contrasts)
        if not size:
            return np.zeros((len(follows) + 1, 1))
        prior = self.kernels.precisions[shapes.structure, shapes.share]
        prior *= 1 / shapes.variance[:, None, None]
        score, noise = score @ contrasts.T, self.rng.standard_normal((len(prior), size))
        prior[1:] += data
        roots = _inverse_roots(prior[1:])
        through, scores = roots @ data, np.matvec(roots, score)
        through *= follows[:, None, None]
        stacked = through.reshape(-1, size)
        prior[0] += (follows**2 @ data.reshape(len(data), -1)).reshape(size, size) - stacked.T @ stacked
        root = _inverse_roots(prior[:1])[0]
        shared = (root @ (follows @ score - scores.ravel() @ stacked) + noise[0]) @ root
        return np.asarray(
            np.vstack([shared, np.vecmat(scores - through @ shared + noise[1:], roots)]) @ contrasts
        )

    def _iteratively(self, precision: Floats, score: Floats) -> Floats:
        """A prior draw, corrected by kriging its misfit with conjugate gradients. For a single structure."""
        (vectors,), (spectra,) = self.kernels.vectors, self.kernels.spectra
        variances, root = self.shapes.variance[:, None] * spectra[self.shapes.share], np.sqrt(precision)

        def carried(weights: Floats) -> Floats:
            rotated = (root * weights.reshape(root.shape)) @ vectors
            return np.asarray(variances * np.vstack([self.follows @ rotated, rotated]))

        def at_cells(rotated: Floats) -> Floats:
            return np.asarray(root * (group_levels(rotated, self.follows) @ vectors.T)).ravel()

        prior = np.sqrt(variances) * (self.rng.standard_normal((len(variances), len(vectors))) @ vectors)
        data = np.divide(score, root, out=np.zeros_like(root), where=root > 0)
        misfit = (data + self.rng.standard_normal(root.shape)).ravel() - at_cells(prior)
        system = LinearOperator((root.size, root.size), lambda x: x + at_cells(carried(x)), dtype=float)
        weights = cg(system, misfit, rtol=0, atol=_TOLERANCE * np.sqrt(root.size))[0]
        return np.asarray((prior + carried(weights)) @ vectors.T)


def _inverse_roots(precisions: Floats) -> Floats:
    """Overwrites each matrix with the inverse of its lower Cholesky factor, at twice NumPy's speed."""
    roots = np.ascontiguousarray(precisions)
    for matrix in roots:
        if dpotrf(matrix.T, overwrite_a=True)[1]:
            raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
        dtrtri(matrix.T, overwrite_c=True)
    return roots
