"""The data and the fixed parts of the joint model."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.fields import spatial_field
from krimi_engine.imputation.joint.kernels import Kernels, is_large
from krimi_engine.imputation.joint.panels import Panels
from krimi_engine.imputation.joint.shop_errors import ShopErrors
from krimi_engine.imputation.options import NEIGHBOURS
from krimi_engine.imputation.per_product.priors import slope_prior
from krimi_engine.imputation.per_product.ranges import RangeEstimate, estimate_range
from krimi_engine.imputation.problem import Problem
from krimi_engine.spatial.geometry import extent_km

RANGES = 4
TREND_SHARES = (0.02, 0.3, 0.8)
_SHARED_TREND = 0.3
# A floor on a product's spread over the median product's, which bounds its prior loading at 2.
_MIN_RELATIVE_SPREAD = 0.25
_MIN_SHOP_CORRELATION = 1e-3


@dataclass(frozen=True, eq=False)
class ObservedCells:
    """The cells that have quotes, product by product, as flat arrays."""

    # Positions in the panels' flat array, and in a flattened (group, surveyed region) table.
    position: Integers
    group_position: Integers
    product: Integers
    # The mean of y, as if all quotes came from the outlets that prices are imputed for.
    value: Floats
    inverse_count: Floats
    starts: Integers
    lengths: Integers
    # (groups, surveyed regions)
    level_shape: tuple[int, int]
    # What shops add to the variance of a cell, beyond the errors that cells share.
    shop_variance: Floats | float = 0.0

    @classmethod
    def of(cls, problem: Problem, panels: Panels, values: Floats) -> "ObservedCells":
        product, place = np.nonzero(problem.seen)
        places = len(problem.surveyed)
        flat = np.zeros(problem.seen.shape, dtype=int)
        flat[panels.product, panels.place] = np.arange(len(panels.place))
        positions = (flat[product, place], problem.groups[product] * places + place)
        starts = np.cumsum(problem.region_counts) - problem.region_counts
        shape = (int(problem.groups.max()) + 1, places)
        inverse_count = 1 / problem.counts[product, place]
        return cls(
            *positions, product, values[product, place], inverse_count, starts, problem.region_counts, shape
        )

    def product_sums(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self.starts))

    def per_cell(self, by_product: Floats) -> Floats:
        """A product's value in each of its cells. Repeating is faster than indexing."""
        return by_product.repeat(self.lengths)

    @cached_property
    def min_inverse_count(self) -> Floats:
        return np.asarray(np.minimum.reduceat(self.inverse_count, self.starts))

    def sampling_variance(self, noise: Floats) -> Floats:
        """σ_j² / n_jr in each cell."""
        return self.per_cell(noise) * self.inverse_count + self.shop_variance

    def log_likelihood(self, residuals: Floats, variance: Floats) -> Floats:
        """Σ_r log N(residual; 0, variance) over each product's cells, up to a constant."""
        return -0.5 * self.product_sums(np.log(variance) + residuals * residuals / variance)

    def level_terms(self, loadings: Floats, group_levels: Floats) -> Floats:
        """b_j ℓ_gr in each cell."""
        return np.asarray(self.per_cell(loadings) * group_levels.take(self.group_position))

    def precision_and_score(self, loadings: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """What cells with `values` ~ N(b_j ℓ_gr, 1 / `weights`) say about the group levels ℓ.

        Returns
        -------
        precision, score : ndarray of shape (group, surveyed region)
            d_gr = Σ_j b_j² weight_jr and c_gr = Σ_j b_j weight_jr value_jr.
        """
        loadings = self.per_cell(loadings)
        weighted, size = weights * loadings, prod(self.level_shape)
        sums = np.array([np.bincount(self.group_position, weighted * by, size) for by in (loadings, values)])
        return sums[0].reshape(self.level_shape), sums[1].reshape(self.level_shape)


@dataclass(frozen=True, eq=False)
class JointModel:
    problem: Problem
    kernels: Kernels
    panels: Panels
    # On a large map without a given range: the estimate that all fields share.
    range_estimate: RangeEstimate | None
    cells: ObservedCells
    # (product, type)
    outlet_effects: Floats
    # b⁰, the prior mean of the loadings in units of y. In log prices it grows with the root of the spread.
    prior_loadings: Floats
    # With them, `problem.noise` is the variance that shops leave.
    shops: ShopErrors | None


def joint_model(problem: Problem) -> JointModel:
    """Set up what no sweep changes: the covariance grid, the panels and the observed cells.

    The outlet effects are estimated here, from comparisons inside regions, and taken out of y.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    JointModel
    """
    kernels, estimate = covariance_grid(problem)
    panels = Panels.of(problem.seen, kernels)

    outlets = problem.outlets
    effects = outlets.expected if problem.noise is None else outlets.effects(problem.noise)
    target = outlets.mix[:, None] if problem.options.outlet == "mix" else 0
    values = problem.values - np.matvec(outlets.shares - target, effects)
    relative = problem.relative_spread / np.median(problem.relative_spread)
    cells, loadings = (
        ObservedCells.of(problem, panels, values),
        np.maximum(relative, _MIN_RELATIVE_SPREAD) ** -0.5,
    )
    shops = None
    if problem.shops and problem.noise is not None and problem.shops.correlation > _MIN_SHOP_CORRELATION:
        shops = ShopErrors.of(problem, np.sqrt(problem.shops.correlation * problem.noise))
        cells = replace(cells, shop_variance=shops.remainder)
        problem = replace(problem, noise=(1 - problem.shops.correlation) * problem.noise)
    return JointModel(problem, kernels, panels, estimate, cells, effects, loadings, shops)


def covariance_grid(problem: Problem) -> tuple[Kernels, RangeEstimate | None]:
    large = is_large(problem.surveyed)
    ranges_km, estimate = _ranges_km(problem, large)
    fields = [spatial_field(problem, range_km) for range_km in ranges_km or (None,)]
    design = problem.trend.design[:, problem.trend.used.any(axis=0)]
    trend_shares = (0.0,) if not design.shape[1] else (_SHARED_TREND,) if large else TREND_SHARES
    kernels = Kernels.of(
        problem.surveyed, fields, design / np.sqrt(max(design.shape[1], 1)), np.array(trend_shares)
    )
    return replace(kernels, ranges_km=ranges_km), estimate


def _ranges_km(problem: Problem, large: bool) -> tuple[tuple[float, ...], RangeEstimate | None]:
    options = problem.options
    if options.correlation == NEIGHBOURS:
        return (), None
    if options.range_km is not None:
        return (options.range_km,), None
    if large:
        estimate = estimate_range(problem, slope_prior(problem))
        return (estimate.range_km,), estimate
    positions = problem.regions.positions_km
    extent = extent_km(positions) or 1.0
    spacing = np.median(KDTree(positions).query(positions, k=2)[0][:, 1])
    shortest = np.clip(2 * spacing, extent / 20, extent / 4)
    return tuple(float(f"{km:.2g}") for km in np.geomspace(shortest, 2 * extent, RANGES)), None
