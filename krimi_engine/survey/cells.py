"""Quotes reduced to cells: one product in one surveyed region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.survey.model import Survey


@dataclass(frozen=True, eq=False)
class Cells:
    """Quotes by position. Tables are (product, surveyed region), and 0 where there is no quote."""

    products: int
    # Positions on the map of the regions that have a quote.
    surveyed: Integers
    # One entry for each quote; `place` counts among the surveyed regions, `outlet` is -1 where unknown.
    product: Integers
    place: Integers
    price: Floats
    outlet: Integers
    outlet_types: tuple[str, ...]

    @classmethod
    def of(cls, survey: Survey) -> "Cells":
        quotes = survey.quotes
        region = _positions(quotes["region"], pd.Index(survey.regions.keys))
        surveyed, place = np.unique(region, return_inverse=True)
        outlet, types = np.full(len(quotes), -1), []
        if "outlet_type" in quotes:
            outlet, types = pd.factorize(quotes["outlet_type"].mask(quotes["outlet_type"] == ""), sort=True)
        product = _positions(quotes["product"], survey.basket.index)
        price = quotes["price"].to_numpy(dtype=float)
        return cls(len(survey.basket), surveyed, product, place, price, outlet, tuple(map(str, types)))

    def only(self, products: Mask) -> "Cells":
        if products.all():
            return self
        kept = products[self.product]
        places, place = np.unique(self.place[kept], return_inverse=True)
        product = (np.cumsum(products) - 1)[self.product[kept]]
        quotes = (product, place, self.price[kept], self.outlet[kept])
        return Cells(int(products.sum()), self.surveyed[places], *quotes, self.outlet_types)

    @cached_property
    def cell(self) -> Integers:
        return self.product * len(self.surveyed) + self.place

    @cached_property
    def counts(self) -> Integers:
        shape = (self.products, len(self.surveyed))
        return np.bincount(self.cell, minlength=shape[0] * shape[1]).reshape(shape)

    @cached_property
    def region_counts(self) -> Integers:
        return np.asarray((self.counts > 0).sum(axis=1))

    @cached_property
    def repeats(self) -> Integers:
        """Each product's degrees of freedom inside regions."""
        return np.asarray(self.counts.sum(axis=1) - self.region_counts)

    @cached_property
    def mean_prices(self) -> Floats:
        return self.means(self.price)

    @cached_property
    def usual_counts(self) -> Floats:
        """The size k of a survey of each product: its median number of quotes in a surveyed region."""
        ordered = -np.sort(-self.counts, axis=1)
        return ordered[np.arange(self.products), self.region_counts // 2].astype(float)

    def means(self, values: Floats) -> Floats:
        sums = np.bincount(self.cell, values, self.counts.size).reshape(self.counts.shape)
        return np.asarray(sums / np.maximum(self.counts, 1))

    def deviations(self, values: Floats) -> Floats:
        """Each quote's value less the mean of its cell."""
        return values - self.means(values).ravel()[self.cell]

    def product_sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.product, values, self.products), dtype=float)

    def across_regions(self, table: Floats) -> tuple[Floats, Floats]:
        """Each product's mean over its regions, and the sum of squares around it."""
        mean = table.sum(axis=1) / self.region_counts
        return mean, np.square((table - mean[:, None]) * (self.counts > 0)).sum(axis=1)

    def on_map(self, table: Floats, regions: int, fill: float = np.nan) -> Floats:
        """A table over the surveyed regions as one over all."""
        wide = np.full((self.products, regions), fill)
        wide[:, self.surveyed] = np.where(self.counts > 0, table, fill)
        return wide


def _positions(keys: pd.Series, known: pd.Index) -> Integers:
    codes, distinct = pd.factorize(keys)
    return np.asarray(known.get_indexer(distinct)[codes])
