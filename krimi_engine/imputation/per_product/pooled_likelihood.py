"""The marginal likelihood of many products under one field, each with its own β and σ²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.per_product.batches import make_batch
from krimi_engine.imputation.per_product.priors import SlopePrior, nugget_share
from krimi_engine.imputation.problem import Problem
from krimi_engine.spatial.fields import contrast_variance
from krimi_engine.spatial.lapack_calls import cholesky_in_place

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
