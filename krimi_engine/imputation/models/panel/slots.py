"""The cells of a panel that were visited, side by side. A rotating sample has few of them in each period."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.memory import cached_property

# Slots need a matrix between regions for each period. That pays up to this share of the regions, and size.
_MAX_SHARE, _MAX_VALUES = 0.7, 1 << 22


@dataclass(frozen=True, eq=False)
class Slots:
    """Each period's visited regions, filled up with others. Values in slots are (..., period, slot)."""

    # (region, period)
    visited: Mask
    # (period, slot), or one row for all periods, in which every region has a slot.
    regions: Integers

    @classmethod
    def of(cls, visited: Mask) -> "Slots":
        most = int(visited.sum(axis=0).max())
        if most > _MAX_SHARE * len(visited) or most * visited.size > _MAX_VALUES:
            return cls(visited, np.arange(len(visited))[None])
        return cls(visited, np.argsort(~visited.T, axis=1, kind="stable")[:, :most])

    @property
    def rotating(self) -> bool:
        return len(self.regions[0]) < len(self.visited)

    def pick(self, values: Floats, periods: slice = slice(None)) -> Floats:
        """From (..., period, region) values in these periods."""
        if not self.rotating:
            return values
        regions = self.regions[periods]
        cells = regions + len(self.visited) * np.arange(len(regions))[:, None]
        return values.reshape(*values.shape[:-2], -1).take(cells, axis=-1)

    def of_table(self, table: Floats | Mask) -> Floats:
        """From a (product, region, period) table, in single precision."""
        return self.pick(np.ascontiguousarray(table.mT, np.float32))

    def spread(self, values: Floats, periods: slice = slice(None)) -> Floats:
        """The reverse of `pick`, as a copy with zeros outside the slots."""
        if not self.rotating:
            return values.copy()
        table = np.zeros((*values.shape[:-1], len(self.visited)), values.dtype)
        table[..., np.arange(values.shape[-2])[:, None], self.regions[periods]] = values
        return table

    def region_sums(self, values: Floats) -> Floats:
        """(..., region). NumPy's own sum is slow over a short axis."""
        if not self.rotating:
            return np.ones(values.shape[-2], values.dtype) @ values
        return np.asarray(values.reshape(*values.shape[:-2], -1) @ self._members)

    @cached_property
    def series(self) -> list[tuple[Integers, Integers, Integers]]:
        """For the regions with equally many visits: which they are, and their visits' periods and slots.

        The last two are (region, visit), with the slots of all periods numbered through.
        """
        periods, width = self.visited.shape[1], self.regions.shape[1]
        numbers = self.spread(np.arange(periods * width, dtype=float).reshape(periods, width)).T.astype(int)
        counts, found = self.visited.sum(axis=1), list[tuple[Integers, Integers, Integers]]()
        for count in np.unique(counts[counts > 0]):
            regions = np.flatnonzero(counts == count)
            when = np.nonzero(self.visited[regions])[1].reshape(-1, count)
            found.append((regions, when, numbers[regions[:, None], when]))
        return found

    @cached_property
    def _members(self) -> Floats:
        return np.asarray(self.regions.reshape(-1, 1) == np.arange(len(self.visited)), np.float32)
