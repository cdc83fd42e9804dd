"""The range, and the share of spatial variance, estimated from all products together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.fields import correlation_at
from krimi_engine.imputation.per_product.batches import Batch, make_batch, plan_batches
from krimi_engine.imputation.per_product.priors import SlopePrior, nugget_share
from krimi_engine.imputation.problem import Problem
from krimi_engine.spatial.fields import contrast_variance
from krimi_engine.spatial.geometry import distances_km, extent_km

# Ranges are sought between these multiples of the map's extent.
_SPAN = (1 / 64, 2.0)
_GRID_POINTS = 8
# The coarse search looks at this many products. The final one looks at all, unless the cubes of their
# region counts add up to more than the budget.
_COARSE_PRODUCTS = 32
_BUDGET = 2e9
# Weak log-normal priors settle the result when the prices say nothing.
_RANGE_PRIOR = (np.log(1 / 3), 2.0)
_FACTOR_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Pool:
    """Products whose λ are their first guesses times one common factor."""

    batches: list[Batch]
    guess: Floats

    @classmethod
    def of(cls, problem: Problem, slopes: SlopePrior, products: Integers) -> "Pool":
        share = nugget_share(problem)
        batches = [make_batch(problem, part, slopes, share) for part in plan_batches(problem, products)]
        return cls(batches, (1 - share) / share)

    def profile(self, among: Floats, start: float, steps: tuple[float, ...]) -> tuple[float, float]:
        """The best log factor, found by parabolas through points `steps` apart, and its log density."""
        likelihoods = [self._likelihood(batch, among / contrast_variance(among)) for batch in self.batches]
        best, height = start, 0.0
        for step in steps:
            factors = best + step * np.array([-1.0, 0.0, 1.0])
            heights = sum(likelihood(factors) for likelihood in likelihoods)
            offset, height = _vertex(heights - (factors / _FACTOR_SPREAD) ** 2 / 2, reach=2.0)
            best += step * offset
        return best, height

    def _likelihood(self, batch: Batch, among: Floats) -> Callable[[Floats], Floats]:
        whitener, size = batch.whitener, batch.places.shape[1]
        spatial = whitener @ batch.covariance(among) @ whitener.mT
        response = np.matvec(whitener, batch.response)
        total = np.square(response).sum(axis=1) + 1
        guess = self.guess[batch.products]
        diagonal = np.arange(size)

        def at(log_factor: float) -> float:
            # Bordering V with y makes one Cholesky factor yield both |V| and y'V⁻¹y.
            bordered = np.empty((len(total), size + 1, size + 1))
            np.multiply(spatial, (guess * np.exp(log_factor))[:, None, None], out=bordered[:, :size, :size])
            bordered[:, diagonal, diagonal] += 1
            bordered[:, size, :size] = bordered[:, :size, size] = response
            bordered[:, size, size] = total
            factor = np.linalg.cholesky(bordered)
            squares = batch.squares + np.square(factor[:, size, :size]).sum(axis=1) + 1e-9
            log_determinant = np.log(factor[:, diagonal, diagonal]).sum()
            return float(-log_determinant - (batch.freedom * np.log(squares)).sum() / 2)

        return lambda log_factors: np.array([at(value) for value in log_factors])


def _vertex(heights: Floats, reach: float) -> tuple[float, float]:
    """The top of the parabola through three evenly spaced points, at most `reach` steps from the middle."""
    slope, bend = (heights[2] - heights[0]) / 2, heights[0] + heights[2] - 2 * heights[1]
    offset = float(np.clip(slope / max(-bend, 1e-9), -reach, reach))
    return offset, float(heights[1] + slope * offset + min(bend, 0) * offset**2 / 2)


def _selection(problem: Problem, most: int) -> Integers:
    """Products that compare regions, thinned evenly to `most` and to the budget."""
    useful = np.flatnonzero(problem.region_counts > 2)
    cost = float(np.mean(problem.region_counts[useful].astype(float) ** 3)) if len(useful) else 1.0
    count = min(len(useful), most, max(int(_BUDGET * most / max(len(problem), most) / cost), 3))
    return np.asarray(useful[np.linspace(0, len(useful) - 1, count).round().astype(int)])


def spatial_factor(problem: Problem, slopes: SlopePrior, among: Floats) -> float:
    """The factor by which the first guesses of λ are off, for a given field."""
    pool = Pool.of(problem, slopes, _selection(problem, 2 * _COARSE_PRODUCTS))
    return float(np.exp(pool.profile(among, 0.0, (1.5, 0.5))[0]))


def estimate_range(problem: Problem, slopes: SlopePrior) -> tuple[float, Note]:
    """The maximum of the product of all products' marginal likelihoods, each with its own β and σ²."""
    extent = extent_km(problem.regions.positions_km) or 1.0
    distances = distances_km(problem.regions.positions_km[problem.surveyed])
    grid = np.linspace(np.log(_SPAN[0]), np.log(_SPAN[1]), _GRID_POINTS)

    def search(pool: Pool, point: int, start: float, steps: tuple[float, ...]) -> tuple[float, float]:
        among = correlation_at(problem, extent * np.exp(grid[point]))(distances)
        factor, height = pool.profile(among, start, steps)
        return factor, height - ((grid[point] - _RANGE_PRIOR[0]) / _RANGE_PRIOR[1]) ** 2 / 2

    few, products = _selection(problem, _COARSE_PRODUCTS), _selection(problem, len(problem))
    pool, factors, heights = Pool.of(problem, slopes, few), np.zeros(len(grid)), np.zeros(len(grid))
    factors[-1], heights[-1] = search(pool, -1, 0.0, (1.5, 0.6))
    for point in reversed(range(len(grid) - 1)):
        factors[point], heights[point] = search(pool, point, factors[point + 1], (0.6,))
    if len(products) > len(few):
        # Climb from the coarse maximum with all products, until it has a lower point on either side.
        pool, top = Pool.of(problem, slopes, products), int(heights.argmax())
        heights[:] = -np.inf
        while new := [point for point in _around(top, len(grid)) if heights[point] == -np.inf]:
            heights[new] = [search(pool, point, factors[point], (0.4,))[1] for point in new]
            top = int(heights.argmax())
    around = _around(int(heights.argmax()), len(grid))
    best = grid[around[1]] + (grid[1] - grid[0]) * _vertex(heights[around], reach=1.0)[0]
    range_km = float(f"{extent * np.exp(best):.3g}")
    return range_km, _range_note(range_km, len(products), at_edge=not grid[0] + 1e-9 < best < grid[-1] - 1e-9)


def _around(point: int, size: int) -> list[int]:
    middle = min(max(point, 1), size - 2)
    return [middle - 1, middle, middle + 1]


def _range_note(range_km: float, products: int, at_edge: bool) -> Note:
    if not products:
        message = Message(
            "No product is quoted in three regions, so the range cannot be estimated. It was set to "
            "{range_km:,g} km, a third of the map.",
            range_km=range_km,
        )
        return Note("range-assumed", message, warning=True)
    edge = Message(" That is the end of the ranges tried, so the prices determine it only roughly.")
    message = Message(
        "The range was estimated as {range_km:,g} km, from {products:,} product(s) together.{edge}",
        range_km=range_km,
        products=products,
        edge=edge if at_edge else "",
    )
    return Note("range-estimated", message)
