"""A finished breakdown: the districts' figures, and how far to trust them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.notes import Note
from krimi_engine.disaggregation.accuracy import BaselineComparison
from krimi_engine.disaggregation.hierarchy import Hierarchy
from krimi_engine.disaggregation.options import DisaggregationOptions
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.regions import Regions
from krimi_engine.io.sources import Source


@dataclass(frozen=True, eq=False)
class Disaggregation:
    """All figures are in the unit of the parents' and in the order of the regions. Intervals are 95 %."""

    regions: Regions
    sources: tuple[Source, ...]
    options: DisaggregationOptions
    hierarchy: Hierarchy
    # `region, estimate, lower, upper`
    estimates: pd.DataFrame
    # (draw, district)
    draws: Floats
    # `term, estimate, lower, upper`: ρ, and each indicator's slope per unit on the scale of the model.
    parameters: pd.DataFrame
    # A row per kind of weights, with ρ and how far the estimates move from the chosen ones.
    sensitivity: pd.DataFrame
    merged_parents: BaselineComparison | None
    # These need true figures, of which `truth` has NaN where they are unknown.
    truth: Floats | None = None
    against_truth: BaselineComparison | None = None
    # `method, gain, rmse, mae, mape`: both estimators with and without the gain, and the plain split.
    accuracy: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()

    @property
    def coverage(self) -> float | None:
        """The share of true figures inside their interval, among the districts that are uncertain."""
        if self.truth is None:
            return None
        lower, upper = self.estimates["lower"].to_numpy(), self.estimates["upper"].to_numpy()
        inside = ((lower <= self.truth) & (self.truth <= upper))[~np.isnan(self.truth) & (upper > lower)]
        return float(inside.mean()) if len(inside) else None

    @property
    def districts(self) -> pd.DataFrame:
        """The estimates with names, parents, the plain split and, if known, the truth."""
        table = self.estimates.assign(split=self.hierarchy.split)
        table.insert(1, "name", self.regions.names)
        table.insert(2, "parent", self.hierarchy.parent_of)
        return table if self.truth is None else table.assign(truth=self.truth)

    @cached_property
    def parents(self) -> Regions:
        """The map of the parents, in the order of `hierarchy.figures`."""
        return parent_regions(self.regions, self.options.parent)

    def per_size(self, figures: Floats) -> Floats:
        """Districts' totals per unit of what the plain split goes by; means as they are."""
        return figures if self.options.mean else figures / self.hierarchy.split_sizes

    @property
    def parents_per_size(self) -> Floats:
        hierarchy = self.hierarchy
        divisor = 1 if self.options.mean else hierarchy.summed(hierarchy.split_sizes)
        return np.asarray(hierarchy.figures.to_numpy() / divisor)
