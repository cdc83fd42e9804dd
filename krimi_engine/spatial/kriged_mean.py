"""Kriging the mean of many small cells, such as the quotes of one product in one region (Larraz et al., 4.1).

A cell is too small for a variogram of its own, so all cells share one correlation function, and the cells of
a group share one variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.covariance import (
    ConditioningSets,
    CovarianceModel,
    Observations,
    Pairs,
    Sites,
    chunks,
)

_SHARES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97, 0.99])
_RANGES = 10
# Twice the gain in log-likelihood that chance exceeds once in a hundred times, with two parameters.
_CRITICAL_DEVIANCE = 9.21
_FIT_BUDGET = 5e7
_MAX_FITTED_CELLS = 4000
_MAX_EXACT = 1000
_NEIGHBOURS = 30


@dataclass(frozen=True, eq=False)
class LocatedCells:
    """Points sorted into cells numbered from 0, none of them empty. An unknown position is NaN.

    `cell` has an entry for each point, and `group` one for each cell.
    """

    positions_km: Floats
    cell: Integers
    group: Integers

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.cell)

    @cached_property
    def located(self) -> Mask:
        return np.asarray(np.isfinite(self.positions_km).all(axis=1))

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.cell, values).astype(float)

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self.sizes

    def counts(self, chosen: Mask) -> Integers:
        return np.bincount(self.cell[chosen], minlength=len(self.sizes))

    def batches(self, chosen: Integers) -> Iterator[Integers]:
        """The chosen points as (cell, point), for cells of one size at a time, from two points up."""
        ordered = chosen[np.argsort(self.cell[chosen], kind="stable")]
        size_of = np.bincount(self.cell[ordered])[self.cell[ordered]]
        for size in np.unique(size_of[size_of > 1]):
            rows = ordered[size_of == size].reshape(-1, size)
            yield from (rows[part] for part in chunks(len(rows), size * size))

    def pairs(self, members: Integers) -> Pairs:
        return Pairs(Sites(self.positions_km[members], np.zeros_like(members), members))


def fit_correlation(
    cells: LocatedCells, values: Floats, function: str = "exponential", smoothness: float | None = None
) -> CovarianceModel | None:
    """The REML model of variance 1 within cells, or None without clear evidence of correlation."""
    centred = values - cells.means(values)[cells.cell]
    batches = list(cells.batches(_sample(cells, values)))
    if not batches:
        return None
    distances = [cells.pairs(members).distance_km for members in batches]
    # Correlation that reaches beyond half a cell can hardly be told from the cell's mean.
    longest_km = float(np.quantile(np.concatenate([d.max(axis=(1, 2)) for d in distances]), 0.9)) / 2
    candidates = [
        Correlation(function, float(range_km), smoothness)
        for range_km in max(longest_km, 0.01) * np.geomspace(0.01, 1, _RANGES)
    ]
    deviance = np.array(
        [_deviance(cells, centred, batches, [candidate(d) for d in distances]) for candidate in candidates]
    )
    best, share = np.unravel_index(np.argmin(deviance), deviance.shape)
    if deviance[best, 0] - deviance[best, share] < _CRITICAL_DEVIANCE:
        return None
    return CovarianceModel.of_one(1 - _SHARES[share], (_SHARES[share], candidates[best]))


def _sample(cells: LocatedCells, values: Floats) -> Integers:
    """Located points of cells that vary: all of them, or as many as can be fitted in about a second."""
    rng = np.random.default_rng(0)
    shuffled = rng.permutation(np.flatnonzero(cells.located))
    points = shuffled[np.argsort(cells.cell[shuffled], kind="stable")]
    cell = cells.cell[points]
    first = np.searchsorted(cell, cell)
    varying = np.unique(cell[~np.isclose(values[points], values[points[first]], rtol=0, atol=1e-12)])
    used = rng.permutation(varying)[:_MAX_FITTED_CELLS]
    most = 400
    while most > 20 and (np.minimum(cells.sizes[used], most) ** 3.0).sum() > _FIT_BUDGET:
        most = int(most * 0.9)
    return np.asarray(points[np.isin(cell, used) & (np.arange(len(points)) - first < most)])


def _deviance(
    cells: LocatedCells, values: Floats, batches: list[Integers], correlations: list[Floats]
) -> Floats:
    """For every spatial share, with cell means integrated out and group variances at their best."""
    squares, df = np.zeros((cells.group.max() + 1, len(_SHARES))), np.zeros(cells.group.max() + 1)
    determinants = np.zeros(len(_SHARES))
    for members, correlation in zip(batches, correlations, strict=True):
        eigenvalues, vectors = np.linalg.eigh(correlation)
        precision = 1 / (1 - _SHARES + _SHARES * eigenvalues[:, :, None])
        ones, rotated = vectors.sum(axis=1)[:, None], values[members][:, None] @ vectors
        weight, total, square = (
            np.concatenate([ones**2, ones * rotated, rotated**2], 1) @ precision
        ).swapaxes(0, 1)
        group = cells.group[cells.cell[members[:, 0]]]
        np.add.at(squares, group, square - total**2 / weight)
        np.add.at(df, group, members.shape[1] - 1)
        determinants += np.log(weight).sum(axis=0) - np.log(precision).sum(axis=(0, 1))
    fitted = df > 0
    return np.asarray(determinants + df[fitted] @ np.log(np.maximum(squares[fitted], 1e-30)))


class MeanKriging:
    """The best weights of each cell's mean under a correlation model; equal weights under None.

    `unit_variance` is each mean's variance for points of variance 1: the paper's Lagrange multiplier.
    """

    def __init__(self, cells: LocatedCells, model: CovarianceModel | None) -> None:
        self.cells, self.model = cells, model
        self._batches = list(cells.batches(np.flatnonzero(cells.located))) if model else []
        self._sparse: dict[int, tuple[Integers, sparse.csr_array]] = {}
        unscaled = self._solve(np.ones(len(cells.cell)))
        self.unit_variance = 1 / cells.sums(unscaled)
        self.weights = unscaled * self.unit_variance[cells.cell]

    def means(self, values: Floats) -> Floats:
        return self.cells.sums(self.weights * values)

    def point_variances(self, values: Floats) -> Floats:
        """The variance of one point, for each group; NaN for a group with no two points in one cell."""
        residuals = values - self.means(values)[self.cells.cell]
        squares = np.bincount(self.cells.group, self.cells.sums(residuals * self._solve(residuals)))
        df = np.bincount(self.cells.group, self.cells.sizes - 1)
        return np.maximum(squares, 0) / np.where(df > 0, df, np.nan)

    def unit_variance_of(self, weights: Floats) -> Floats:
        """As `unit_variance`, for any other weights."""
        terms = weights**2
        for members in self._batches:
            if members.shape[1] <= _MAX_EXACT:
                terms[members] = (
                    weights[members] * (self._dense(members) @ weights[members][..., None])[..., 0]
                )
            else:
                order, whitening = self._whitening(members[0])
                terms[order] = spsolve_triangular(whitening.T.tocsr(), weights[order], lower=False) ** 2
        return self.cells.sums(terms)

    def _solve(self, values: Floats) -> Floats:
        solved = values.astype(float)
        for members in self._batches:
            if members.shape[1] <= _MAX_EXACT:
                solved[members] = np.linalg.solve(self._dense(members), values[members][..., None])[..., 0]
            else:
                order, whitening = self._whitening(members[0])
                solved[order] = whitening.T @ (whitening @ values[order])
        return solved

    def _dense(self, members: Integers) -> Floats:
        assert self.model
        return self.model(self.cells.pairs(members))

    def _whitening(self, members: Integers) -> tuple[Integers, sparse.csr_array]:
        """A large cell's points in some order, and the sparse root of their inverse correlation."""
        assert self.model
        if members[0] not in self._sparse:
            count = len(members)
            sites = Sites.observed(self.cells.positions_km[members])
            conditioning_sets = ConditioningSets(
                Observations(sites, np.zeros(count), np.zeros((count, 0))), _NEIGHBOURS
            )
            rows, order = np.repeat(np.arange(count), _NEIGHBOURS + 1), conditioning_sets.members[:, -1]
            entries = (
                conditioning_sets.whitening(self.model).ravel(),
                (rows, conditioning_sets.members.ravel()),
            )
            self._sparse[members[0]] = members[order], sparse.csr_array(entries)[:, order]
        return self._sparse[members[0]]
