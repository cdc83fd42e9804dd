"""What all products of a run share: the range, the field, and the centres of their priors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask, even_subsample
from krimi_engine.imputation.models.fields import correlation_at
from krimi_engine.imputation.models.per_product.batches import (
    Batch,
    SlopePrior,
    make_batch,
    nugget_share,
    plan_batches,
    slope_prior,
)
from krimi_engine.imputation.models.per_product.posterior import Decomposition, decompose
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.parallel.workers import ONE_CORE, Workers
from krimi_engine.spatial.fields import Field, contrast_variance
from krimi_engine.spatial.geometry import distances_km, extent_km
from krimi_engine.spatial.linalg import cholesky_in_place

# LAPACK spends more time starting on a small matrix than solving it. From this many of at most this size
# on, NumPy is faster by working on a column of all of them at once.
_MANY, _SMALL = 200, 32
# About so many stand side by side, whose factors then stay near the processor's cache.
_SIDE_BY_SIDE = 1000
# Otherwise one call takes as many values of λ as have this many numbers in their matrices.
_VALUES_AT_ONCE = 1 << 17
# From this size on, copying a matrix costs more than a call of its own.
_LARGE = 120


@dataclass(frozen=True, eq=False)
class PooledLikelihood:
    """A batch of products whose λ are their first guesses times one common factor.

    Regional means have the covariance σ²V, with V = diag(`noise`) + `terms` `terms`' + λR. The intercept
    may have a flat prior, so it stays out of V.
    """

    # (product, slot): positions among the surveyed regions, and -1 in padding.
    places: Integers
    noise: Floats
    terms: Floats
    # (product, 2, slot): the intercept's column, and the means less their prior expectation.
    targets: Floats
    intercept_precision: Floats
    guess: Floats
    squares: Floats
    df: Floats

    @classmethod
    def of(cls, problem: Problem, slopes: SlopePrior, products: Integers) -> "PooledLikelihood":
        share = nugget_share(problem)
        batch = make_batch(problem, products, slopes, share)
        filled = batch.weights > 0
        deviation = 1 / np.where(filled, batch.weights, 1)
        terms = batch.design[:, :, 1:] @ np.linalg.inv(batch.prior_root[:, 1:, 1:]).mT
        return cls(
            places=np.where(filled, batch.places, -1),
            noise=deviation**2,
            terms=terms * deviation[:, :, None],
            targets=np.stack([filled, batch.response * deviation], axis=1),
            intercept_precision=batch.prior_root[:, 0, 0] ** 2,
            guess=(1 / share - 1)[products],
            squares=batch.squares,
            df=batch.df,
        )

    def at(self, fields: Floats, log_factors: Floats) -> Floats:
        """The log likelihood for (field, factor) values, up to a constant. `fields` come from `scaled`."""
        count, size = self.places.shape
        fixed = np.empty((count, size + 2, size))
        np.matmul(self.terms, self.terms.mT.copy(), out=fixed[:, :size])
        np.einsum("jss->js", fixed[:, :size])[:] += self.noise
        fixed[:, size:] = self.targets
        ratios = np.exp(log_factors)[:, :, None] * self.guess
        factorise = _by_columns if size <= _SMALL and ratios.size >= _MANY else _one_by_one
        log_root, (ones, means) = factorise(fixed, fields, self.places, ratios)
        precision = np.square(ones).sum(axis=0) + self.intercept_precision
        explained = (ones * means).sum(axis=0) ** 2 / precision
        squares = self.squares + np.maximum(np.square(means).sum(axis=0) - explained, 0) + 1e-9
        return np.asarray(-(log_root + (np.log(precision) + self.df * np.log(squares)) / 2).sum(axis=2))


def scaled(covariances: Sequence[Floats]) -> Floats:
    """Each R with contrasts of variance 1, and with a last row and column of zeros for the padding."""
    size = len(covariances[0])
    fields = np.zeros((len(covariances), size + 1, size + 1))
    for field, covariance in zip(fields, covariances, strict=True):
        field[:size, :size] = covariance / contrast_variance(covariance)
    return fields


def _one_by_one(fixed: Floats, fields: Floats, places: Integers, ratios: Floats) -> tuple[Floats, Floats]:
    """For V = LL': log|L| as (field, factor, product), and L⁻¹ times the targets with two more axes in front.

    Bordering V with the targets makes one Cholesky factor yield both. The corner only has to be large.
    """
    count, size = places.shape
    log_root, solved = np.empty(ratios.shape), np.empty((2, size, *ratios.shape))
    pairs = places[:, :, None] * fields.shape[1] + places[:, None] % fields.shape[1]
    step = min(max(_VALUES_AT_ONCE // fixed.size, 1), ratios.shape[1])
    room = np.zeros((step, count, size + 2, size + 2))
    for number, field in enumerate(fields):
        spatial = field.take(pairs)
        for start in range(0, ratios.shape[1], step):
            points = slice(start, start + step)
            bordered = room[: len(ratios[number, points])]
            np.multiply(spatial, ratios[number, points, :, None, None], out=bordered[..., :size, :size])
            bordered[..., :size, :size] += fixed[:, :size]
            bordered[..., size:, :size], bordered[..., size:, size:] = fixed[:, size:], 1e100 * np.eye(2)
            root = _cholesky(bordered)
            log_root[number, points] = np.log(root.diagonal(axis1=2, axis2=3)[..., :size]).sum(axis=2)
            solved[:, :, number, points] = root[..., size:, :size].transpose(2, 3, 0, 1)
    return log_root, solved


def _cholesky(matrices: Floats) -> Floats:
    """Large ones are overwritten, and keep their upper triangle."""
    if matrices.shape[-1] < _LARGE:
        return np.linalg.cholesky(matrices)
    for at in np.ndindex(matrices.shape[:-2]):
        cholesky_in_place(matrices[at])
    return matrices


def _by_columns(fixed: Floats, fields: Floats, places: Integers, ratios: Floats) -> tuple[Floats, Floats]:
    """The same by the Cholesky-Crout recursion."""
    size, slots = places.shape[1], np.ascontiguousarray(places.T) % fields.shape[1]
    flat, starts = fields.reshape(len(fields), -1), slots * fields.shape[1]
    fixed, step = np.ascontiguousarray(fixed.T), min(max(_SIDE_BY_SIDE // ratios[0].size, 1), len(fields))
    log_root, solved = np.empty(ratios.shape), np.empty((2, size, *ratios.shape))
    room = np.empty((size, size + 2, step, *ratios.shape[1:]))
    for start in range(0, len(fields), step):
        some = slice(start, start + step)
        root = room[:, :, : len(fields[some])]
        for at in range(size):
            column, spatial = root[at, at:], flat[some].take(starts[at] + slots[at:], axis=1)
            np.multiply(spatial.swapaxes(0, 1)[:, :, None], ratios[some], out=column[:-2])
            column[-2:] = 0
            column += fixed[at, at:, None, None]
            column -= np.einsum("ki...,k...->i...", root[:at, at:], root[:at, at])
            column *= 1 / np.sqrt(column[0])
        log_root[some] = np.log(np.einsum("kk...->k...", root[:, :size])).sum(axis=0)
        solved[:, :, some] = root[:, size:].swapaxes(0, 1)
    return log_root, solved


# Ranges are sought between these multiples of the map's extent.
_SPAN = (1 / 64, 2.0)
_GRID_POINTS = 8
# The coarse search looks at this many products. The final one looks at all, unless the cubes of their
# region counts add up to more than the budget.
_COARSE_PRODUCTS = 32
_BUDGET = 2e9
# Below this sum of cubes, handing out the batches takes longer than their work.
_MIN_SHARED_WORK = 1e7
_FIELDS_APART = 1500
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
        fields = np.empty((len(log_ranges), len(distances) + 1, len(distances) + 1))
        for field, at in zip(fields, log_ranges, strict=True):
            field[:] = scaled([correlation_at(problem, extent * np.exp(at))(distances)])[0]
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
    # Large matrices come in few batches, so their fields are shared out too.
    apart = fields.shape[1] > _FIELDS_APART
    parts = [slice(at, at + 1) for at in range(len(fields))] if apart else [slice(None)]
    tasks = [(batch, part) for batch in pool for part in parts]
    log_densities = -((factors / _FACTOR_SPREAD) ** 2) / 2
    for (_, part), found in zip(tasks, workers.map(_log_likelihoods, (fields, factors), tasks), strict=True):
        log_densities[part] += found
    offset, log_density = _vertex(log_densities, max_steps=2.0)
    return start + step * offset, log_density


def _log_likelihoods(shared: tuple[Floats, Floats], task: tuple[PooledLikelihood, slice]) -> Floats:
    batch, part = task
    return batch.at(shared[0][part], shared[1][part])


def _vertex(log_densities: Floats, max_steps: float) -> tuple[Floats, Floats]:
    """The top of the parabola through three evenly spaced points, at most `max_steps` from the middle."""
    left, middle, right = log_densities.T
    gradient, curvature = (right - left) / 2, np.minimum(left + right - 2 * middle, -1e-9)
    offset = np.clip(-gradient / curvature, -max_steps, max_steps)
    return offset, middle + gradient * offset + curvature * offset**2 / 2


@dataclass(frozen=True, eq=False)
class ProductSetup:
    """`nugget` and `sill` are the centres of each product's priors for σ² and τ², in units of y."""

    problem: Problem
    field: Field | None
    slopes: SlopePrior
    nugget: Floats
    sill: Floats
    # The products that are estimated without a prior on β.
    flat: Mask | None = None

    def batch(self, products: Integers) -> tuple[Batch, tuple[Field, Decomposition] | None]:
        batch = make_batch(self.problem, products, self.slopes, self.nugget, self.flat)
        return batch, None if self.field is None else (
            self.field,
            decompose(batch, self.field.surveyed_covariance),
        )


def plain_setup(problem: Problem) -> ProductSetup:
    return ProductSetup(problem, None, slope_prior(problem), np.ones(len(problem)), np.zeros(len(problem)))


def spatial_setup(problem: Problem, slopes: SlopePrior, field: Field) -> ProductSetup:
    """The priors split each product's unit variance between nugget and field as all products suggest."""
    share = nugget_share(problem)
    ratio = spatial_factor(problem, slopes, field.surveyed_covariance) * (1 - share) / share
    nugget = 1 / (1 + ratio)
    sill = ratio * nugget / contrast_variance(field.surveyed_covariance)
    return ProductSetup(problem, field, slopes, nugget, sill)
