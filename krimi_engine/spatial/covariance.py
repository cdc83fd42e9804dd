"""The covariance of prices at points, and the sparse likelihood that conditions each on a few neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.geometry import distances_in_rows, distances_km
from krimi_engine.spatial.linalg import kriging_weights

NO_RECORD = -1


@dataclass(frozen=True, eq=False)
class Sites:
    """Where values are taken. Variable 0 is the price.

    Only values of one record share their nugget, so two outlets at one address stay two outlets.
    """

    positions_km: Floats
    variable: Integers
    record: Integers

    @staticmethod
    def observed(positions_km: Floats) -> "Sites":
        count = len(positions_km)
        return Sites(positions_km, np.zeros(count, dtype=int), np.arange(count))

    @staticmethod
    def new(positions_km: Floats) -> "Sites":
        shape = positions_km.shape[:-1]
        return Sites(positions_km, np.zeros(shape, dtype=int), np.full(shape, NO_RECORD))

    def __len__(self) -> int:
        return len(self.variable)

    def __getitem__(self, index: Any) -> "Sites":
        return Sites(self.positions_km[index], self.variable[index], self.record[index])

    def followed_by(self, other: "Sites", axis: int = 0) -> "Sites":
        return Sites(
            np.concatenate([self.positions_km, other.positions_km], axis),
            np.concatenate([self.variable, other.variable], axis),
            np.concatenate([self.record, other.record], axis),
        )


@dataclass(frozen=True, eq=False)
class Observations:
    """Values with mean `design @ coefficients`.

    A design without columns gives simple kriging around zero, a column of ones ordinary kriging, and more
    columns universal or regression kriging. For cokriging each variable has columns of its own.
    """

    sites: Sites
    values: Floats
    design: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Observations":
        return Observations(self.sites[index], self.values[index], self.design[index])


class Pairs:
    """All pairs of two lists of sites, or of the sites in each row of a batch."""

    def __init__(self, first: Sites, second: Sites | None = None) -> None:
        second = first if second is None else second
        if first.variable.ndim == 1:
            self.distance_km = distances_km(first.positions_km, second.positions_km)
        else:
            self.distance_km = distances_in_rows(first.positions_km)
        self._variables = first.variable[..., :, None], second.variable[..., None, :]
        records = first.record[..., :, None]
        self.same_record = (records == second.record[..., None, :]) & (records != NO_RECORD)

    def entries(self, matrix: Floats) -> Floats:
        """The entry of a matrix over variables that belongs to each pair."""
        return matrix[0, 0] if matrix.size == 1 else matrix[self._variables]


@dataclass(frozen=True, eq=False)
class Structure:
    """One scale of spatial variation. `sill` is its covariance matrix over the variables."""

    sill: Floats
    correlation: Correlation


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """A linear model of coregionalisation, which with one variable is the usual nested variogram model."""

    nugget: Floats
    structures: tuple[Structure, ...]

    def __post_init__(self) -> None:
        for matrix in (self.nugget, *(structure.sill for structure in self.structures)):
            if np.linalg.eigvalsh(matrix)[0] < -1e-10 * np.abs(matrix).max():
                raise ValueError("Every coregionalisation matrix must be positive semi-definite.")

    @staticmethod
    def of_one(nugget: float, *structures: tuple[float, Correlation]) -> "CovarianceModel":
        """The model of one variable, from its nugget and pairs of partial sill and correlation."""
        nested = tuple(Structure(np.array([[sill]]), correlation) for sill, correlation in structures)
        return CovarianceModel(np.array([[nugget]]), nested)

    @property
    def price_nugget(self) -> float:
        return float(self.nugget[0, 0])

    @property
    def price_variance(self) -> float:
        return self.price_nugget + sum(float(structure.sill[0, 0]) for structure in self.structures)

    def __call__(self, pairs: Pairs) -> Floats:
        covariance = np.asarray(pairs.same_record * pairs.entries(self.nugget))
        for structure in self.structures:
            covariance += pairs.entries(structure.sill) * structure.correlation(pairs.distance_km)
        return covariance

    def semivariance(self, distance_km: Floats) -> Floats:
        """Of the prices of two different records."""
        shared = np.zeros(np.shape(distance_km))
        for structure in self.structures:
            shared += structure.sill[0, 0] * structure.correlation(distance_km)
        return self.price_variance - shared


# Matrices of this many numbers stay in the processor's cache.
_CHUNK_ENTRIES = 2**17
_GROWTH = 1.1
_DENSITY_NEIGHBOURS = 8
_OUT_OF_REACH_KM = 1e7


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    step = max(1, _CHUNK_ENTRIES // max(1, entries_each))
    return (slice(start, start + step) for start in range(0, count, step))


class Nearest:
    """Finds the nearest sites of each variable, so that a dense variable cannot crowd out a sparse one."""

    def __init__(self, sites: Sites, count: int) -> None:
        self._members = [np.flatnonzero(sites.variable == number) for number in np.unique(sites.variable)]
        self._trees = [KDTree(sites.positions_km[members]) for members in self._members]
        self._count = count

    def __call__(self, positions_km: Floats) -> Integers:
        found = [
            members[tree.query(positions_km, k=np.arange(min(self._count, len(members))) + 1)[1]]
            for members, tree in zip(self._members, self._trees, strict=True)
        ]
        return np.hstack(found)


def last_given_others(covariance: Floats) -> tuple[Floats, Floats]:
    """For each matrix of a batch, the kriging weights and variance of its last site given the others."""
    cross_covariance = covariance[:, :-1, -1]
    weights = kriging_weights(covariance[:, :-1, :-1], cross_covariance)
    return weights, covariance[:, -1, -1] - np.einsum("nk,nk->n", weights, cross_covariance)


def _density_weighted_order(positions_km: Floats) -> Integers:
    """A random order that covers the map early: points are drawn in inverse proportion to their density."""
    count = len(positions_km)
    radius_km = KDTree(positions_km).query(positions_km, k=[min(count, _DENSITY_NEIGHBOURS)])[0][:, 0]
    return np.argsort(np.random.default_rng(0).exponential(size=count) / (radius_km**2 + 1e-6))


class ConditioningSets:
    """Vecchia's approximation: in a fixed order, each value is conditioned on its nearest earlier ones.

    Parameters
    ----------
    observations : Observations
    neighbours : int
        The size of each conditioning set.
    uniform_order : bool
        Order at random with equal weights, and not by density, so that a selection of rows stands for all.

    Attributes
    ----------
    members : ndarray of shape (observation, neighbours + 1)
        Each conditioning set and then the value itself, as positions in `padded`.
    """

    def __init__(self, observations: Observations, neighbours: int, *, uniform_order: bool = False) -> None:
        count, sites = len(observations), observations.sites
        order = (
            np.random.default_rng(0).permutation(count)
            if uniform_order
            else _density_weighted_order(sites.positions_km)
        )
        # The first values have too few predecessors, and are given sites that correlate with nothing.
        remote = np.outer(
            np.arange(1.0, neighbours + 1), np.full(sites.positions_km.shape[1], _OUT_OF_REACH_KM)
        )
        fillers = Sites(remote, np.zeros(neighbours, dtype=int), NO_RECORD - 1 - np.arange(neighbours))
        self.padded = Observations(
            sites.followed_by(fillers),
            np.pad(observations.values, (0, neighbours)),
            np.pad(observations.design, ((0, neighbours), (0, 0))),
        )
        self.members = np.column_stack([np.tile(count + np.arange(neighbours), (count, 1)), order])
        start = 1
        while start < count:
            stop, found = max(start + 1, int(start * _GROWTH)), min(start, neighbours)
            tree = KDTree(sites.positions_km[order[:start]])
            nearest = tree.query(sites.positions_km[order[start:stop]], k=np.arange(found) + 1)[1]
            self.members[start:stop, :found] = order[nearest]
            start = stop

    def whitening(self, model: CovarianceModel) -> Floats:
        """For each row of `members`, the weights that turn its values into one independent unit error."""
        rows = np.empty(self.members.shape)
        for part in chunks(len(rows), self.members.shape[1] ** 2):
            weights, variance = last_given_others(model(Pairs(self.padded.sites[self.members[part]])))
            rows[part] = np.column_stack([-weights, np.ones(len(weights))]) / np.sqrt(variance)[:, None]
        return rows

    def whiten(self, model: CovarianceModel) -> tuple[Floats, Floats]:
        """Values and design on which least squares is generalised least squares."""
        rows = self.whitening(model)
        columns = np.column_stack([self.padded.values, self.padded.design])
        white = np.zeros((len(rows), columns.shape[1]))
        for weights, members in zip(rows.T, self.members.T, strict=True):
            white += weights[:, None] * columns[members]
        return white[:, 0], white[:, 1:]
