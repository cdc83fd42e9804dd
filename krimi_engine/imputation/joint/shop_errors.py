"""The part of the sampling error that the products of a region share, because they share shops.

In region r the cells' errors gain Λ_r z_r with z_r ~ N(0, θI). Λ_r holds the leading principal components of
the covariance that the shops give its cells, and the remainder joins each cell's independent error. θ is
the shops' variance over its estimate from inside regions. Its prior is that of U ν / χ²_ν, on a grid. The
uniform U allows that markets of one region differ by geography, which the fields carry already.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.joint.covariance import draw_categories
from krimi_engine.imputation.joint.levels import LevelBlock
from krimi_engine.imputation.observed.shops import ShopEffect
from krimi_engine.imputation.problem import Problem

_COMPONENTS = 6
_GRID = (np.arange(24) + 0.5) / 24


@dataclass(frozen=True, eq=False)
class ShopErrors:
    # (product,): the standard deviation of a shop's effect, in units of y.
    deviation: Floats
    # One entry or row for each observed cell.
    place: Integers
    loadings: Floats
    remainder: Floats
    # Times the cells' weights, these give Σ w Λ as (group, region, component) and Σ w ΛΛ' by region.
    sums: sparse.csr_array
    outer_sums: sparse.csr_array
    # The equally likely values of θ.
    scales: Floats

    @classmethod
    def of(cls, problem: Problem, deviation: Floats) -> "ShopErrors":
        assert problem.shop_shares is not None and problem.shops is not None
        (product, place), places = np.nonzero(problem.seen), len(problem.surveyed)
        effects = sparse.csr_array(problem.shop_shares[product * places + place] * deviation[product, None])
        loadings = np.zeros((len(product), _COMPONENTS))
        for members in np.split(np.argsort(place, kind="stable"), np.bincount(place).cumsum()[:-1]):
            loadings[members] = _components(effects[members])
        remainder = np.maximum(effects.power(2).sum(axis=1) - np.square(loadings).sum(axis=1), 0)
        group_places = problem.groups[product] * places + place
        outer = (loadings[:, :, None] * loadings[:, None]).reshape(len(place), -1)
        sums = _summing(loadings, group_places, (problem.groups.max() + 1) * places)
        return cls(
            deviation,
            place,
            loadings,
            remainder,
            sums,
            _summing(outer, place, places),
            _scale_prior(problem.shops.df),
        )

    def draw(
        self,
        block: LevelBlock,
        cell_loadings: Floats,
        weights: Floats,
        residuals: Floats,
        precision: Floats,
        score: Floats,
    ) -> tuple[float, Floats]:
        """θ, and Λz in each cell, with the independent parts of f and every h_g integrated out.

        Given the levels, z could hardly move: a shop that supplies everything looks just like its region.
        With X_g = Σ_j b_j Λ_j / ω_j, the independent variance τ_g of h_g, s_g = 1 / (1 + d_g τ_g),
        x = Σ_g a_g s_g X_g and 1/V = 1/τ_f + Σ_g a_g² s_g d_g, each region's data give z

            A = Σ_j Λ_j Λ_j' / ω_j − Σ_g τ_g s_g X_g X_g' − V x x'
            t = Σ_j Λ_j residual_j / ω_j − Σ_g τ_g s_g c_g X_g − V x Σ_g a_g s_g c_g

        so that p(θ | ·) ∝ p(θ) Π_r |I + θA|^(−1/2) exp(t'Ct / 2) and z ~ N(Ct, C), with C = (A + I/θ)⁻¹.

        Parameters
        ----------
        block : LevelBlock
        cell_loadings, weights, residuals : ndarray of shape (cell,)
            b_j, 1/ω, and y less x_j and the structured parts of the levels.
        precision, score : ndarray of shape (group, surveyed region)
            d and c of those residuals.
        """
        shape, variance = (*precision.shape, _COMPONENTS), block.covariance.independent_variance
        cross = (self.sums @ (weights * cell_loadings)).reshape(shape).transpose(1, 2, 0)
        shrinkage = 1 / (1 + precision * variance[1:, None])
        by_groups = cross * (variance[1:, None] * shrinkage).T[:, None]
        through_level = (block.group_loadings[:, None] * shrinkage).T
        shared = np.matvec(cross, through_level)
        by_level = shared / (1 / variance[0] + block.group_loadings**2 @ (precision * shrinkage))[:, None]
        matrix = (self.outer_sums @ weights).reshape(-1, _COMPONENTS, _COMPONENTS)
        matrix -= by_groups @ cross.mT + by_level[:, :, None] * shared[:, None]
        vector = (self.sums @ (weights * residuals)).reshape(shape).sum(axis=0)
        vector -= np.matvec(by_groups, score.T) + by_level * np.vecdot(through_level, score.T)[:, None]
        values, vectors = np.linalg.eigh(matrix)
        vector, variances = np.vecmat(vector, vectors), 1 / (values + 1 / self.scales[:, None, None])
        log_density = (np.log(variances / self.scales[:, None, None]) + variances * vector**2).sum(
            axis=(1, 2)
        ) / 2
        (chosen,) = draw_categories(np.exp(log_density - log_density.max())[None], block.rng)
        noise = np.vecmat(block.rng.standard_normal(vector.shape), vectors)
        drawn = np.matvec(vectors, variances[chosen] * vector + np.sqrt(variances[chosen]) * noise)
        return float(self.scales[chosen]), np.vecdot(self.loadings, drawn[self.place])


def _scale_prior(df: float) -> Floats:
    return np.asarray(np.quantile(np.outer(_GRID, df / chdtri(df, _GRID)), _GRID))


def _components(effects: sparse.csr_array) -> Floats:
    """(cell, component), from one region's (cell, shop) effects."""
    table = effects[:, np.unique(effects.indices)].toarray()
    if table.shape[1] > len(table):
        values, vectors = np.linalg.eigh(table @ table.T)
        components = vectors * np.sqrt(np.maximum(values, 0))
    else:
        components = table @ np.linalg.eigh(table.T @ table)[1]
    components = components[:, ::-1][:, :_COMPONENTS]
    # The sign of an eigenvector is the library's whim.
    components *= np.sign(components[np.abs(components).argmax(axis=0), np.arange(components.shape[1])])
    return np.pad(components, ((0, 0), (0, _COMPONENTS - components.shape[1])))


def _summing(values: Floats, classes: Integers, count: int) -> sparse.csr_array:
    cells, width = values.shape
    rows = classes[:, None] * width + np.arange(width)
    return sparse.csr_array(
        (values.ravel(), (rows.ravel(), np.arange(cells).repeat(width))), (count * width, cells)
    )


def usual_shop_errors(
    effect: ShopEffect, groups: Integers, shape: tuple[int, ...], rng: np.random.Generator
) -> Floats:
    """(group, *shape): the shared part of a usual survey's mean shop effect, per unit of its variance."""
    own = np.sqrt(effect.overlap_in_group - effect.overlap_across_groups)
    common = np.sqrt(effect.overlap_across_groups) * rng.standard_normal(shape)
    return np.asarray(common + own * rng.standard_normal((groups.max() + 1, *shape)))
