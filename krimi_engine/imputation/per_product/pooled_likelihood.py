"""The marginal likelihood of many products under one field, each with its own β and σ²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.per_product.batches import make_batch
from krimi_engine.imputation.per_product.priors import SlopePrior, nugget_share
from krimi_engine.imputation.problem import Problem
from krimi_engine.spatial.fields import contrast_variance

# LAPACK spends more time starting on a small matrix than solving it. From this many of at most this size
# on, NumPy is faster by working on a column of all of them at once.
_MANY, _SMALL = 200, 32
# About so many stand side by side, whose factors then stay near the processor's cache.
_SIDE_BY_SIDE = 1000
# Otherwise one call takes as many fields as have this many numbers in their matrices.
_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class PooledLikelihood:
    """A batch of products whose λ are their first guesses times one common factor.

    Regional means have the covariance σ²V, with V = V₀ + λR. V₀ holds their sampling errors and the priors of
    the coefficients. The intercept may have a flat prior, so it stays out of V.
    """

    # (product, slot): positions among the surveyed regions, and -1 in padding.
    places: Integers
    # (product, slot + 2, slot): V₀, above the intercept's column and the means less their prior expectation.
    fixed: Floats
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
        terms *= deviation[:, :, None]
        count, size = filled.shape
        fixed = np.empty((count, size + 2, size))
        np.matmul(terms, terms.mT.copy(), out=fixed[:, :size])
        np.einsum("jss->js", fixed[:, :size])[:] += deviation**2
        fixed[:, size], fixed[:, size + 1] = filled, batch.response * deviation
        return cls(
            places=np.where(filled, batch.places, -1),
            fixed=fixed,
            intercept_precision=batch.prior_root[:, 0, 0] ** 2,
            guess=(1 / share - 1)[products],
            squares=batch.squares,
            df=batch.df,
        )

    def at(self, fields: Floats, log_factors: Floats) -> Floats:
        """The log likelihood for (field, factor) values, up to a constant. `fields` come from `scaled`."""
        ratios = np.exp(log_factors)[:, :, None] * self.guess
        factorise = _by_columns if self.places.shape[1] <= _SMALL and ratios.size >= _MANY else _one_by_one
        log_root, (ones, means) = factorise(self.fixed, fields, self.places, ratios)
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
    bordered = np.zeros((count, size + 2, size + 2))
    bordered[:, :, :size], bordered[:, size:, size:] = fixed, 1e100 * np.eye(2)
    slots = np.column_stack([places, np.full((count, 2), -1)]) % fields.shape[1]
    pairs = (slots * fields.shape[1])[:, :, None] + slots[:, None]
    step = max(_VALUES_AT_ONCE // (bordered.size * ratios.shape[1]), 1)
    for start in range(0, len(fields), step):
        some = slice(start, start + step)
        spatial = fields.reshape(len(fields), -1)[some].take(pairs, axis=1)
        matrices = spatial[:, None] * ratios[some, :, :, None, None]
        matrices += bordered
        root = np.linalg.cholesky(matrices)
        log_root[some] = np.log(root.diagonal(axis1=3, axis2=4)[..., :size]).sum(axis=3)
        solved[:, :, some] = root[..., size:, :size].transpose(3, 4, 0, 1, 2)
    return log_root, solved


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
