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
from krimi_engine.parallel.workers import Cores, Workers
from krimi_engine.spatial.geometry import distances_km, extent_km

# Ranges are sought between these multiples of the map's extent.
_SPAN = (1 / 64, 2.0)
_GRID_POINTS = 8
# The coarse search looks at this many products. The final one looks at all, unless the cubes of their
# region counts add up to more than the budget.
_COARSE_PRODUCTS = 32
_ONE_CORE = Cores(1)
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


def _pool(problem: Problem, slopes: SlopePrior, products: Integers) -> list[PooledLikelihood]:
    return [PooledLikelihood.of(problem, slopes, part) for part in plan_batches(problem, products)]


def _profile(
    pool: list[PooledLikelihood], covariance: Floats, start: float, steps: tuple[float, ...]
) -> tuple[float, float]:
    """The best log factor, found by parabolas through points `steps` apart, and its log density."""
    field, best, log_density = scaled([covariance]), start, 0.0
    for step in steps:
        factors = best + step * _AROUND
        log_densities = np.zeros(3) + sum(batch.at(field, factors[None])[0] for batch in pool)
        offset, log_density = _best_factor(log_densities, factors)
        best += step * offset
    return best, log_density


def _vertex(log_densities: Floats, max_steps: float) -> tuple[float, float]:
    """The top of the parabola through three evenly spaced points, at most `max_steps` from the middle."""
    gradient, curvature = (
        (log_densities[2] - log_densities[0]) / 2,
        log_densities[0] + log_densities[2] - 2 * log_densities[1],
    )
    offset = float(np.clip(gradient / max(-curvature, 1e-9), -max_steps, max_steps))
    return offset, float(log_densities[1] + gradient * offset + min(curvature, 0) * offset**2 / 2)


def _best_factor(log_likelihoods: Floats, factors: Floats) -> tuple[float, float]:
    return _vertex(log_likelihoods - (factors / _FACTOR_SPREAD) ** 2 / 2, max_steps=2.0)


def _log_likelihoods(shared: tuple[Floats, Floats], batch: PooledLikelihood) -> Floats:
    return batch.at(*shared)


def _selection(problem: Problem, most: int) -> Integers:
    """Products that compare regions, thinned evenly to `most` and to the budget."""
    useful = np.flatnonzero(problem.region_counts > 2)
    cost = float(np.mean(problem.region_counts[useful].astype(float) ** 3)) if len(useful) else 1.0
    count = min(len(useful), most, max(int(_BUDGET * most / max(len(problem), most) / cost), 3))
    return even_subsample(useful, count)


def spatial_factor(problem: Problem, slopes: SlopePrior, covariance: Floats) -> float:
    """The factor by which the first guesses of λ are off, for a given field."""
    pool = _pool(problem, slopes, _selection(problem, 2 * _COARSE_PRODUCTS))
    return float(np.exp(_profile(pool, covariance, 0.0, (1.5, 0.5))[0]))


def estimate_range(problem: Problem, slopes: SlopePrior, workers: Workers = _ONE_CORE) -> RangeEstimate:
    """The maximum of the product of all products' marginal likelihoods, each with its own β and σ²."""
    extent = extent_km(problem.regions.positions_km) or 1.0
    distances = distances_km(problem.regions.positions_km[problem.surveyed])
    grid = np.linspace(np.log(_SPAN[0]), np.log(_SPAN[1]), _GRID_POINTS)

    priors = -(((grid - _RANGE_PRIOR[0]) / _RANGE_PRIOR[1]) ** 2) / 2

    def covariance(point: int) -> Floats:
        return correlation_at(problem, extent * np.exp(grid[point]))(distances)

    few, products = _selection(problem, _COARSE_PRODUCTS), _selection(problem, len(problem))
    pool, factors, log_densities = (
        _pool(problem, slopes, few),
        np.zeros(len(grid)),
        np.zeros(len(grid)),
    )
    factors[-1], log_densities[-1] = _profile(pool, covariance(-1), 0.0, (1.5, 0.6))
    for point in reversed(range(len(grid) - 1)):
        factors[point], log_densities[point] = _profile(pool, covariance(point), factors[point + 1], (0.6,))
    log_densities += priors
    if len(products) > len(few):
        # Climb from the coarse maximum with all products, until it has a lower point on either side.
        top, log_densities[:] = int(log_densities.argmax()), -np.inf
        pool = _pool(problem, slopes, products)
        if np.power(problem.region_counts[products], 3.0).sum() < _MIN_SHARED_WORK:
            workers = _ONE_CORE
        while new := [point for point in _around(top, len(grid)) if log_densities[point] == -np.inf]:
            tried = factors[new, None] + 0.4 * _AROUND
            shared = (scaled([covariance(point) for point in new]), tried)
            totals = np.sum(list(workers.map(_log_likelihoods, shared, pool)), axis=0)
            log_densities[new] = priors[new] + [
                _best_factor(*pair)[1] for pair in zip(totals, tried, strict=True)
            ]
            top = int(log_densities.argmax())
    around = _around(int(log_densities.argmax()), len(grid))
    best = grid[around[1]] + (grid[1] - grid[0]) * _vertex(log_densities[around], max_steps=1.0)[0]
    range_km = float(f"{extent * np.exp(best):.3g}")
    return RangeEstimate(range_km, len(products), at_edge=not grid[0] + 1e-9 < best < grid[-1] - 1e-9)


def _around(point: int, size: int) -> list[int]:
    middle = min(max(point, 1), size - 2)
    return [middle - 1, middle, middle + 1]
