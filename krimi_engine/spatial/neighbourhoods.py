"""Nearest neighbours, and the sparse likelihood that conditions each value on a few earlier ones."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.covariance import NO_RECORD, CovarianceModel, Observations, Pairs, Sites
from krimi_engine.spatial.linalg import kriging_weights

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
