"""The range, and the share of spatial variance, estimated from all products together."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.subsampling import even_subsample
from krimi_engine.imputation.fields import correlation_at
from krimi_engine.imputation.per_product.batches import plan_batches
from krimi_engine.imputation.per_product.pooled_likelihood import PooledLikelihood, scaled
from krimi_engine.imputation.per_product.priors import SlopePrior
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import ONE_CORE, Workers
from krimi_engine.spatial.geometry import distances_km, extent_km

# Ranges are sought between these multiples of the map's extent.
_SPAN = (1 / 64, 2.0)
_GRID_POINTS = 8
# The coarse search looks at this many products. The final one looks at all, unless the cubes of their
# region counts add up to more than the budget.
_COARSE_PRODUCTS = 32
_BUDGET = 2e9
# Below this sum of cubes, handing out the batches takes longer than their work.
_MIN_SHARED_WORK = 1e7
# Weak log-normal priors settle the result when the prices say nothing.
_RANGE_PRIOR = (np.log(1 / 3), 2.0)
_FACTOR_SPREAD = 2.0
_AROUND = np.array([-1.0, 0.0, 1.0])


@dataclass(frozen=True)
class RangeEstimate:
    range_km: float
    # How many products it rests on. With none it is the prior's centre.
    products: int
    # Whether it lies at an end of the ranges tried.
    at_edge: bool


def spatial_factor(problem: Problem, slopes: SlopePrior, covariance: Floats) -> float:
    """The factor by which the first guesses of λ are off, for a given field."""
    pool, field = _pool(problem, slopes, _selection(problem, 2 * _COARSE_PRODUCTS)), scaled([covariance])
    rough = _profile(pool, field, np.zeros(1), 1.5)[0]
    return float(np.exp(_profile(pool, field, rough, 0.5)[0][0]))


def estimate_range(problem: Problem, slopes: SlopePrior, workers: Workers = ONE_CORE) -> RangeEstimate:
    """The maximum of the product of all products' marginal likelihoods, each with its own β and σ²."""
    extent = extent_km(problem.regions.positions_km) or 1.0
    distances = distances_km(problem.regions.positions_km[problem.surveyed])
    few, products = _selection(problem, _COARSE_PRODUCTS), _selection(problem, len(problem))
    if np.power(problem.region_counts[products], 3.0).sum() < _MIN_SHARED_WORK:
        workers = ONE_CORE

    def profile(
        pool: list[PooledLikelihood], log_ranges: Floats, start: Floats, step: float
    ) -> tuple[Floats, Floats]:
        fields = scaled([correlation_at(problem, extent * np.exp(at))(distances) for at in log_ranges])
        factors, log_densities = _profile(pool, fields, start, step, workers)
        return factors, log_densities - ((log_ranges - _RANGE_PRIOR[0]) / _RANGE_PRIOR[1]) ** 2 / 2

    grid, spacing = np.linspace(np.log(_SPAN[0]), np.log(_SPAN[1]), _GRID_POINTS, retstep=True)
    pool, some = _pool(problem, slopes, few), np.linspace(grid[0], grid[-1], 3)
    rough = profile(pool, some, np.zeros(3), 1.5)[0]
    factors, log_densities = profile(pool, grid, np.interp(grid, some, rough), 0.6)

    if len(products) > len(few):
        # Climb from the coarse maximum with all products, until it has a lower point on either side.
        pool, top, log_densities[:] = _pool(problem, slopes, products), int(log_densities.argmax()), -np.inf
        # That of few products is more likely too far from the prior's centre than too near.
        new = [top, top + (1 if grid[top] < _RANGE_PRIOR[0] else -1)]
        while new:
            log_densities[new] = profile(pool, grid[new], factors[new], 0.4)[1]
            top = int(log_densities.argmax())
            new = [point for point in _around(top, len(grid)) if log_densities[point] == -np.inf]

    around = _around(int(log_densities.argmax()), len(grid))
    best = grid[around[1]] + spacing * _vertex(log_densities[around], max_steps=1.0)[0]
    range_km = float(f"{extent * np.exp(best):.3g}")
    return RangeEstimate(range_km, len(products), at_edge=not grid[0] + 1e-9 < best < grid[-1] - 1e-9)


def _around(point: int, size: int) -> list[int]:
    middle = min(max(point, 1), size - 2)
    return [middle - 1, middle, middle + 1]


def _selection(problem: Problem, most: int) -> Integers:
    """Products that compare regions, thinned evenly to `most` and to the budget."""
    useful = np.flatnonzero(problem.region_counts > 2)
    cost = float(np.mean(problem.region_counts[useful].astype(float) ** 3)) if len(useful) else 1.0
    count = min(len(useful), most, max(int(_BUDGET * most / max(len(problem), most) / cost), 3))
    return even_subsample(useful, count)


def _pool(problem: Problem, slopes: SlopePrior, products: Integers) -> list[PooledLikelihood]:
    return [PooledLikelihood.of(problem, slopes, part) for part in plan_batches(problem, products, uses=2)]


def _profile(
    pool: list[PooledLikelihood], fields: Floats, start: Floats, step: float, workers: Workers = ONE_CORE
) -> tuple[Floats, Floats]:
    """Each field's best log factor and its log density, by a parabola through points `step` apart."""
    factors = start[:, None] + step * _AROUND
    log_densities = sum(
        workers.map(_log_likelihoods, (fields, factors), pool), -((factors / _FACTOR_SPREAD) ** 2) / 2
    )
    offset, log_density = _vertex(log_densities, max_steps=2.0)
    return start + step * offset, log_density


def _log_likelihoods(shared: tuple[Floats, Floats], batch: PooledLikelihood) -> Floats:
    return batch.at(*shared)


def _vertex(log_densities: Floats, max_steps: float) -> tuple[Floats, Floats]:
    """The top of the parabola through three evenly spaced points, at most `max_steps` from the middle."""
    left, middle, right = log_densities.T
    gradient, curvature = (right - left) / 2, np.minimum(left + right - 2 * middle, -1e-9)
    offset = np.clip(-gradient / curvature, -max_steps, max_steps)
    return offset, middle + gradient * offset + curvature * offset**2 / 2
