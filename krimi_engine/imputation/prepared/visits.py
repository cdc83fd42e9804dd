"""The cells of several periods as series: each product in each region, visit after visit."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.survey.cells import Cells


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry for each cell that has a quote, sorted by series and then by period."""

    cell: Integers
    product: Integers
    region: Integers
    period: Integers
    regions: int

    @classmethod
    def of(cls, cells: Cells, regions: int) -> "Visits":
        """The places of `cells` are period × `regions` + region."""
        product, place = np.nonzero(cells.counts)
        period, region = np.divmod(cells.surveyed[place], regions)
        order = np.argsort(product * regions + region, kind="stable")
        cell = product * len(cells.surveyed) + place
        return cls(cell[order], product[order], region[order], period[order], regions)

    def shifted(self, values: Floats, steps: int) -> Floats:
        """The value of the visit so many before each, or after it if negative; NaN if there is none."""
        series, other = self.product * self.regions + self.region, np.arange(len(values)) - steps
        inside = other.clip(0, len(values) - 1)
        return np.where((other == inside) & (series[inside] == series), values[inside], np.nan)


def nearest_seen(seen: Mask) -> Integers:
    """Along the last axis: the latest True up to each position, or else the first; 0 if there is none."""
    latest = np.maximum.accumulate(np.where(seen, np.arange(seen.shape[-1]), -1), axis=-1)
    return np.asarray(np.where(latest < 0, seen.argmax(axis=-1, keepdims=True), latest))
