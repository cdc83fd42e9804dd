"""The neighbourhood field: each region varies around the mean of its neighbours (thesis 4.2.2, eq. 43)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.fields import (
    ALL_PLACES,
    FieldAdjustments,
    KrigingWeights,
    Places,
    simulate_then_krige,
)

_CHUNK = 256


@dataclass(frozen=True, eq=False)
class _Graph:
    """The map's borders and connected components.

    Equation 43 leaves the level of each component open. Here the field sums to zero over a component, and
    every component but the mainland has a level of its own.
    """

    # (border, region): +1 and -1 at the two sides of each border, so that its Gram matrix is the penalty K.
    borders: sparse.csr_array
    # (component, region)
    components: sparse.csr_array
    islands: sparse.csr_array

    def inverse(self, right: Floats) -> Floats:
        """The pseudo-inverse of K times `right`; pinning one region of each component makes K regular."""
        pinned = np.zeros(self.components.shape[1])
        pinned[self.components.indices[self.components.indptr[:-1]]] = 1
        penalty = self.borders.T @ self.borders + sparse.diags_array(pinned)
        return self._centred(splu(sparse.csc_array(penalty)).solve(self._centred(right)))

    def inverse_columns(self, regions: Integers) -> Floats:
        unit = np.zeros((self.components.shape[1], len(regions)))
        unit[regions, np.arange(len(regions))] = 1
        return self.inverse(unit)

    def _centred(self, values: Floats) -> Floats:
        return np.asarray(
            values - self.components.T @ (self.components @ values / self.components.sum(axis=1)[:, None])
        )


@dataclass(frozen=True, eq=False)
class MarkovField:
    graph: _Graph
    # Brings the mean variance of the surveyed regions that have neighbours to 1.
    scale: float
    surveyed: Integers
    cross_covariance: Floats
    surveyed_covariance: Floats
    adjustments: FieldAdjustments

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        borders, islands = self.graph.borders, self.graph.islands
        inside = self.graph.inverse(borders.T @ rng.standard_normal((borders.shape[0], count)))
        levels = islands.T @ rng.standard_normal((islands.shape[0], count))
        return np.asarray(np.sqrt(self.scale) * inside + levels).T

    def krige(self, weights: Floats, places: Places = ALL_PLACES) -> Floats:
        return weights @ self.cross_covariance[places]

    def simulate_kriged(
        self,
        deviations: Floats,
        weights: KrigingWeights,
        rng: np.random.Generator,
        places: Places = ALL_PLACES,
    ) -> Floats:
        return simulate_then_krige(self, self.surveyed, deviations, weights, rng, places)

    @cached_property
    def variances(self) -> Floats:
        size = self.cross_covariance.shape[1]
        chunks = np.array_split(np.arange(size), -(-size // _CHUNK))
        inside = np.concatenate([np.diagonal(self.graph.inverse_columns(chunk)[chunk]) for chunk in chunks])
        return np.asarray(self.scale * inside + self.graph.islands.sum(axis=0))


def markov_field(adjacency: sparse.csr_array, surveyed: Integers) -> MarkovField:
    size = adjacency.shape[0]
    first, second = sparse.triu(adjacency, 1).nonzero()
    unit = sparse.eye_array(size, format="csr")
    count, component = connected_components(adjacency, directed=False)
    components = sparse.csr_array((np.ones(size), (component, np.arange(size))), shape=(count, size))
    members = np.bincount(component)
    apart = (np.arange(count) != members.argmax()) | (members == 1)
    graph = _Graph(unit[first] - unit[second], components, components[np.flatnonzero(apart)])
    inside = graph.inverse_columns(surveyed).T
    connected = np.diagonal(inside[:, surveyed])[members[component[surveyed]] > 1]
    scale = 1 / float(connected.mean()) if len(connected) else 1.0
    cross_covariance = scale * inside + (graph.islands[:, surveyed].T @ graph.islands).toarray()
    adjustments = FieldAdjustments(islands=tuple(np.flatnonzero(apart[component]).tolist()))
    return MarkovField(graph, scale, surveyed, cross_covariance, cross_covariance[:, surveyed], adjustments)
