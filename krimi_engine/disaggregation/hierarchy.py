"""Districts inside parents: from the figures as given to the scale of the model, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.disaggregation.options import DisaggregationOptions
from krimi_engine.io.maps.parents import parent_keys, region_sizes
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.conditioning import aggregation_matrix


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The model's value is a mean: the figure itself, or else the total per unit of size.

    The multiplicative form takes its logarithm times `unit`, so that both forms' likelihoods compare
    (Box and Cox 1964).
    """

    # (parent,): the figures as given, indexed by key.
    figures: pd.Series
    # (district,)
    parent_of: tuple[str, ...]
    sizes: Floats
    # What the plain split goes by, and the column that it comes from; None for equal parts.
    split_sizes: Floats
    split_by: str | None
    mean: bool
    # In the multiplicative form: each parent's log of the mean less its mean of the logs (Jensen's gap).
    log_gaps: Floats | None = None

    @cached_property
    def positions(self) -> Integers:
        """Each district's parent, as a position in `figures`."""
        return np.asarray(self.figures.index.get_indexer(list(self.parent_of)))

    def summed(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.positions, values), dtype=float)

    @cached_property
    def aggregation(self) -> Floats:
        return aggregation_matrix(list(self.figures.index), self.parent_of, self.sizes)

    @property
    def parent_scale(self) -> Floats:
        """A parent's figure over its value in the model."""
        return np.ones(len(self.figures)) if self.mean else self.summed(self.sizes)

    @property
    def means(self) -> Floats:
        return np.asarray(self.figures.to_numpy() / self.parent_scale)

    @property
    def unit(self) -> float:
        return 1.0 if self.log_gaps is None else float(np.exp(np.log(self.means).mean()))

    @property
    def targets(self) -> Floats:
        return self.means if self.log_gaps is None else self.unit * (np.log(self.means) - self.log_gaps)

    def parent_figures(self, values: Floats) -> Floats:
        """The inverse of `targets`."""
        means = values if self.log_gaps is None else np.exp(values / self.unit + self.log_gaps)
        return np.asarray(means * self.parent_scale)

    @property
    def split(self) -> Floats:
        """The plain split: totals in proportion to population, and a parent's mean for all its districts."""
        figures = self.figures.to_numpy()[self.positions]
        shares = self.split_sizes / self.summed(self.split_sizes)[self.positions]
        return np.asarray(figures if self.mean else figures * shares)

    def as_figures(self, values: Floats, gain: bool) -> Floats:
        """The districts' figures from the model's values (..., district)."""
        if self.log_gaps is not None:
            values = np.exp(np.clip(values / self.unit - np.log(self.unit), -50, 50)) * self.unit
            if gain:
                values *= (self.means / (values @ self.aggregation.T))[..., self.positions]
        figures = values if self.mean else values * self.sizes
        if not gain:
            return figures
        # The gain reproduces a parent with one district only up to rounding.
        only_child = np.bincount(self.positions)[self.positions] == 1
        return np.where(only_child, self.figures.to_numpy()[self.positions], figures)


def build_hierarchy(regions: Regions, figures: pd.Series, options: DisaggregationOptions) -> Hierarchy:
    parent_of = parent_keys(regions, options.parent)
    figures = figures.loc[sorted(set(parent_of))].astype(float)
    has_population = "population" in regions.covariates and (regions.covariates["population"] > 0).all()
    split_by = "population" if has_population else options.size
    sizes, split_sizes = region_sizes(regions, options.size), region_sizes(regions, split_by)
    return Hierarchy(figures, parent_of, sizes, split_sizes, split_by, options.mean)
