"""The neighbourhood field: each region varies around the mean of its neighbours (thesis 4.2.2, eq. 43)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note

_CHUNK = 256


@dataclass(frozen=True, eq=False)
class _Graph:
    """Equation 43 leaves the level of each connected piece open. Here the field sums to zero over a piece,
    and every piece but the mainland has a level of its own."""

    # (border, region): +1 and -1 at the two sides of each border, so that its Gram matrix is the penalty K.
    borders: sparse.csr_array
    # (piece, region)
    pieces: sparse.csr_array
    islands: sparse.csr_array

    def inverse(self, right: Floats) -> Floats:
        """The pseudo-inverse of K times `right`; pinning one region of each piece makes K regular."""
        pinned = np.zeros(self.pieces.shape[1])
        pinned[self.pieces.indices[self.pieces.indptr[:-1]]] = 1
        penalty = self.borders.T @ self.borders + sparse.diags_array(pinned)
        return self._centred(splu(sparse.csc_array(penalty)).solve(self._centred(right)))

    def inverse_columns(self, regions: Integers) -> Floats:
        unit = np.zeros((self.pieces.shape[1], len(regions)))
        unit[regions, np.arange(len(regions))] = 1
        return self.inverse(unit)

    def _centred(self, values: Floats) -> Floats:
        return np.asarray(values - self.pieces.T @ (self.pieces @ values / self.pieces.sum(axis=1)[:, None]))


@dataclass(frozen=True, eq=False)
class MarkovField:
    graph: _Graph
    # Brings the mean variance of the surveyed regions that have neighbours to 1.
    scale: float
    cross: Floats
    among: Floats
    notes: tuple[Note, ...]

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        borders, islands = self.graph.borders, self.graph.islands
        inside = self.graph.inverse(borders.T @ rng.standard_normal((borders.shape[0], count)))
        levels = islands.T @ rng.standard_normal((islands.shape[0], count))
        return np.asarray(np.sqrt(self.scale) * inside + levels).T

    def carry(self, weights: Floats) -> Floats:
        return weights @ self.cross

    @cached_property
    def variances(self) -> Floats:
        size = self.cross.shape[1]
        chunks = np.array_split(np.arange(size), -(-size // _CHUNK))
        inside = np.concatenate([np.diagonal(self.graph.inverse_columns(chunk)[chunk]) for chunk in chunks])
        return np.asarray(self.scale * inside + self.graph.islands.sum(axis=0))


def markov_field(adjacency: sparse.csr_array, surveyed: Integers, names: Sequence[str]) -> MarkovField:
    size = adjacency.shape[0]
    first, second = sparse.triu(adjacency, 1).nonzero()
    unit = sparse.eye_array(size, format="csr")
    count, piece = connected_components(adjacency, directed=False)
    pieces = sparse.csr_array((np.ones(size), (piece, np.arange(size))), shape=(count, size))
    members = np.bincount(piece)
    apart = (np.arange(count) != members.argmax()) | (members == 1)
    graph = _Graph(unit[first] - unit[second], pieces, pieces[np.flatnonzero(apart)])
    inside = graph.inverse_columns(surveyed).T
    connected = np.diagonal(inside[:, surveyed])[members[piece[surveyed]] > 1]
    scale = 1 / float(connected.mean()) if len(connected) else 1.0
    cross = scale * inside + (graph.islands[:, surveyed].T @ graph.islands).toarray()
    notes = _island_notes([name for name, island in zip(names, apart[piece], strict=True) if island])
    return MarkovField(graph, scale, cross, cross[:, surveyed], notes)


def _island_notes(names: list[str]) -> tuple[Note, ...]:
    if not names:
        return ()
    message = Message(
        "No border links {names} to the largest part of the map. Each island gets a level of its own, and "
        "falls back to the trend where nothing on it was surveyed.",
        names=listing(names),
    )
    return (Note("islands", message),)
