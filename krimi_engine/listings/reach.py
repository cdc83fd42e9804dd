"""How far from the listings a place is, and from where on it counts as outside them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.subsampling import evenly_spaced
from krimi_engine.spatial.geometry import extent_km

_REACH_PER_EXTENT = 0.03


@dataclass(frozen=True, eq=False)
class Reach:
    positions_km: Floats

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions_km)

    @cached_property
    def extent_km(self) -> float:
        return extent_km(self.positions_km)

    @cached_property
    def km(self) -> float:
        places = np.unique(self.positions_km, axis=0)
        neighbours = KDTree(places).query(places[evenly_spaced(len(places), 2000)], k=2)[0][:, 1]
        spacing = float(np.quantile(neighbours, 0.95)) if len(places) > 1 else 0.0
        return max(2 * spacing, _REACH_PER_EXTENT * self.extent_km)

    def nearest(self, positions_km: Floats) -> tuple[Floats, Integers]:
        """The distance in kilometres to the nearest listing, and its position."""
        distances, positions = self._tree.query(positions_km)
        return distances, positions
