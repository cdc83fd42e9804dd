"""Draws of the shared level f and the group effects h as one Gaussian block.

Row 0 of a block is f. The data enter through the group levels ℓ_g = a_g f + h_g alone, with a precision D_g
and a score c_g, so every draw here has the target

    p(f, h | ·) ∝ exp(−½ f' Q_f f − ½ Σ_g h_g' Q_g h_g + Σ_g [c_g' ℓ_g − ½ ℓ_g' D_g ℓ_g])

With M_g = (Q_g + D_g)⁻¹, it factors into

    f ~ N(P⁻¹ Σ_g a_g (c_g − D_g M_g c_g), P⁻¹),    P = Q_f + Σ_g a_g² (D_g − D_g M_g D_g)
    h_g | f ~ N(M_g (c_g − a_g D_g f), M_g)
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.joint.covariance import SHARES, CovarianceParameters
from krimi_engine.imputation.joint.kernels import Kernels, is_large
from krimi_engine.imputation.joint.panels import Panels

# Conjugate gradients stop at this residual, in standard deviations of the data.
_TOLERANCE = 0.02


def group_levels(levels: Floats, group_loadings: Floats) -> Floats:
    return np.asarray(group_loadings[:, None] * levels[0] + levels[1:])


@dataclass(frozen=True, eq=False)
class LevelBlock:
    """The prior of the levels: `covariance` has the parameters of f and each h_g, `group_loadings` a_g."""

    kernels: Kernels
    covariance: CovarianceParameters
    group_loadings: Floats
    rng: np.random.Generator

    def given_totals(
        self,
        panels: Panels,
        totals: Floats,
        loadings: Floats,
        groups: Integers,
        products: CovarianceParameters,
    ) -> Floats:
        """Draw the levels given z_j = α_j + b_j ℓ_g + u_j: D_g = Σ_j b_j² Q_j and c_g = Σ_j b_j Q_j z_j.

        Parameters
        ----------
        panels : Panels
        totals : ndarray of shape (panel cell,)
            z, as the panels' flat array.
        loadings, groups : ndarray of shape (product,)
        products : CovarianceParameters
            Of each u_j, which give its precision Q_j.

        Returns
        -------
        ndarray of shape (1 + group, surveyed region)
            Each row sums to zero.
        """
        kernels = self.kernels
        count, points = len(self.group_loadings), len(kernels.vectors) * len(SHARES)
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
            spectra = kernels.spectra[0]
            prior = self.covariance.variance[:, None] * spectra[self.covariance.share]
            noise = kernels.to_eigenbasis(self.rng.standard_normal((count + 1, score.shape[1])))
            drawn = self._draw_diagonal(
                prior, weights[0] @ (1 / spectra), kernels.to_eigenbasis(score), noise
            )
            return np.asarray(drawn @ kernels.vectors[0].T)
        precision = np.zeros((count, len(kernels.contrasts), len(kernels.contrasts)))
        for panel, weight in zip(panels, weights, strict=True):
            present = np.flatnonzero(weight.any(axis=1))
            precisions, used = panel.kernels.precisions, np.flatnonzero(weight.any(axis=0))
            panel_precision = weight[present][:, used] @ precisions.reshape(points, -1)[used]
            panel_precision = panel_precision.reshape(len(present), *precisions.shape[2:])
            if panel.kernels is not kernels:
                embedding = kernels.contrasts[:, panel.kernels.places] @ panel.kernels.contrasts.T
                panel_precision = embedding @ panel_precision @ embedding.T
            precision[present] += panel_precision
        return self._draw_dense(precision, score)

    def given_cells(self, precision: Floats, score: Floats) -> Floats:
        """Draw the levels given independent cells, so that each D_g is diagonal.

        Parameters
        ----------
        precision, score : ndarray of shape (group, surveyed region)
            The diagonal of each D_g, and c_g.

        Returns
        -------
        ndarray of shape (1 + group, surveyed region)
            Each row sums to zero.
        """
        if is_large(self.kernels.surveyed):
            return self._draw_iteratively(precision, score)
        contrasts = self.kernels.contrasts
        return self._draw_dense((contrasts * precision[:, None]) @ contrasts.T, score)

    def independent_parts_given_cells(self, precision: Floats, score: Floats) -> Floats:
        """As `given_cells`, for the levels' independent parts. Each Q is then diagonal too."""
        noise = self.rng.standard_normal((len(score) + 1, score.shape[1]))
        return self._draw_diagonal(self.covariance.independent_variance[:, None], precision, score, noise)

    def _draw_diagonal(
        self, prior_variance: Floats, precision: Floats, score: Floats, noise: Floats
    ) -> Floats:
        """The factorisation above, column by column, where every Q and D is diagonal."""
        shrinkage = 1 / (1 + precision * prior_variance[1:])
        variance = 1 / (1 / prior_variance[0] + self.group_loadings**2 @ (precision * shrinkage))
        shared = variance * (self.group_loadings @ (score * shrinkage)) + np.sqrt(variance) * noise[0]
        variances = prior_variance[1:] * shrinkage
        means = variances * (score - precision * self.group_loadings[:, None] * shared)
        return np.vstack([shared, means + np.sqrt(variances) * noise[1:]])

    def _draw_dense(self, precision: Floats, score: Floats) -> Floats:
        """The factorisation above on the contrasts, by Cholesky factors of the precisions (Rue 2001)."""
        contrasts, covariance, group_loadings = self.kernels.contrasts, self.covariance, self.group_loadings
        size = len(contrasts)
        if not size:
            return np.zeros((len(group_loadings) + 1, 1))
        prior = self.kernels.precisions[covariance.structure, covariance.share]
        prior *= 1 / covariance.variance[:, None, None]
        score, noise = score @ contrasts.T, self.rng.standard_normal((len(prior), size))
        prior[1:] += precision
        roots = _inverse_roots(prior[1:])
        cross_terms, scores = roots @ precision, np.matvec(roots, score)
        cross_terms *= group_loadings[:, None, None]
        stacked = cross_terms.reshape(-1, size)
        prior[0] += (group_loadings**2 @ precision.reshape(len(precision), -1)).reshape(
            size, size
        ) - stacked.T @ stacked
        root = _inverse_roots(prior[:1])[0]
        shared = (root @ (group_loadings @ score - scores.ravel() @ stacked) + noise[0]) @ root
        return np.asarray(
            np.vstack([shared, np.vecmat(scores - cross_terms @ shared + noise[1:], roots)]) @ contrasts
        )

    def _draw_iteratively(self, precision: Floats, score: Floats) -> Floats:
        """The posterior mode under a perturbed prior mean and perturbed data, which is a posterior draw.

        It is found in the eigenbasis of the single structure by conjugate gradients, to `_TOLERANCE`
        standard deviations. The preconditioner is the exact solution for each D_g at its mean.
        """
        kernels, loadings = self.kernels, self.group_loadings
        variances = self.covariance.variance[:, None] * kernels.spectra[0][self.covariance.share]
        mean_precision = precision.mean(axis=1, keepdims=True)
        inverse = 1 / (1 / variances[1:] + mean_precision)
        coupling = loadings[:, None] * mean_precision * inverse
        shared_variance = 1 / (1 / variances[0] + loadings @ (coupling / variances[1:]))

        def scores(of_groups: Floats) -> Floats:
            rotated = kernels.to_eigenbasis(of_groups)
            return np.vstack([loadings @ rotated, rotated])

        def preconditioned(residual: Floats) -> Floats:
            shared = shared_variance * (residual[0] - (coupling * residual[1:]).sum(axis=0))
            return np.vstack([shared, inverse * residual[1:] - coupling * shared])

        noise = kernels.to_eigenbasis(self.rng.standard_normal((len(variances), score.shape[1])))
        residual = noise / np.sqrt(variances)
        residual += scores(score + np.sqrt(precision) * self.rng.standard_normal(score.shape))
        levels, direction = np.zeros_like(residual), preconditioned(residual)
        size = np.vdot(residual, direction)
        for _ in range(residual.size):
            if size <= _TOLERANCE**2 * residual.size:
                break
            product = scores(precision * kernels.from_eigenbasis(group_levels(direction, loadings)))
            product += direction / variances
            step = size / np.vdot(direction, product)
            levels += step * direction
            residual -= step * product
            corrected = preconditioned(residual)
            size, earlier = np.vdot(residual, corrected), size
            direction = corrected + size / earlier * direction
        return np.asarray(levels @ kernels.vectors[0].T)


def _inverse_roots(precisions: Floats) -> Floats:
    """Overwrites each matrix with the inverse of its lower Cholesky factor, at twice NumPy's speed."""
    roots = np.ascontiguousarray(precisions)
    for matrix in roots:
        if dpotrf(matrix.T, overwrite_a=True)[1]:
            raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
        dtrtri(matrix.T, overwrite_c=True)
    return roots
