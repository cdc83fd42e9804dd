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
    # Numbers the shops, each of which lies in one region. A quote whose shop is unknown has its own.
    shop: Integers
    weight: Floats | None = None
    # The quotes that a reviewer has found right.
    confirmed: Mask | None = None

    @classmethod
    def of(cls, survey: Survey) -> "Cells":
        region = positions_in(survey.quotes["region"], pd.Index(survey.regions.keys))
        return cls.at(survey.quotes, survey.basket.index, region)

    @classmethod
    def at(cls, quotes: pd.DataFrame, products: pd.Index, where: Integers) -> "Cells":
        """`where` numbers each quote's region, or its period and region."""
        surveyed, place = np.unique(where, return_inverse=True)
        outlet, types = np.full(len(quotes), -1), []
        if "outlet_type" in quotes:
            outlet, types = pd.factorize(quotes["outlet_type"].mask(quotes["outlet_type"] == ""), sort=True)
        product, price = positions_in(quotes["product"], products), quotes["price"].to_numpy(dtype=float)
        weight = quotes["quote_weight"].to_numpy(dtype=float) if "quote_weight" in quotes else None
        confirmed = quotes["confirmed"].to_numpy(dtype=bool) if "confirmed" in quotes else None
        names = tuple(map(str, types))
        return cls(
            len(products),
            surveyed,
            product,
            place,
            price,
            outlet,
            names,
            _shops(quotes, place),
            weight,
            confirmed,
        )

    def only(self, products: Mask) -> "Cells":
        if products.all():
            return self
        kept = products[self.product]
        places, place = np.unique(self.place[kept], return_inverse=True)
        product = (np.cumsum(products) - 1)[self.product[kept]]
        quotes = (product, place, self.price[kept], self.outlet[kept])
        weight = None if self.weight is None else self.weight[kept]
        confirmed = None if self.confirmed is None else self.confirmed[kept]
        return Cells(
            int(products.sum()),
            self.surveyed[places],
            *quotes,
            self.outlet_types,
            self.shop[kept],
            weight,
            confirmed,
        )

    def by_shop(self) -> "Cells":
        """With the quotes of one shop in a cell averaged, since they are no independent draws."""
        _, first, unit = np.unique(self.shop * self.products + self.product, True, True)
        # With one shop in every cell, its repeated quotes are all that tells of the sampling error.
        if len(first) in (len(unit), self.region_counts.sum()):
            return self
        weight = np.asarray(np.bincount(unit, self.share), dtype=float)
        price = np.bincount(unit, self.share * self.price) / weight
        return Cells(
            self.products,
            self.surveyed,
            self.product[first],
            self.place[first],
            price,
            self.outlet[first],
            self.outlet_types,
            self.shop[first],
            weight,
        )

    @cached_property
    def share(self) -> Floats:
        """Each quote's share in the mean of its cell."""
        weight = np.ones(len(self.price)) if self.weight is None else self.weight
        return np.asarray(weight / np.bincount(self.cell, weight)[self.cell])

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

    def sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.cell, values, self.counts.size), float).reshape(self.counts.shape)

    def means(self, values: Floats) -> Floats:
        if self.weight is not None:
            return self.sums(self.share * values)
        return np.asarray(self.sums(values) / np.maximum(self.counts, 1))

    def medians(self, values: Floats) -> Floats:
        shares = None if self.weight is None else self.share
        return group_medians(values, self.cell, self.counts.size, shares).reshape(self.counts.shape)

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


def positions_in(keys: pd.Series, known: pd.Index) -> Integers:
    codes, distinct = pd.factorize(keys)
    return np.asarray(known.get_indexer(distinct)[codes])


def group_medians(values: Floats, groups: Integers, size: int, shares: Floats | None = None) -> Floats:
    """0 for an empty group. `shares` are weights that sum to 1 in each group."""
    order = np.argsort(values)
    # NumPy sorts small integers by radix, several times as fast.
    order = order[np.argsort(groups.astype(np.min_scalar_type(size))[order], kind="stable")]
    counts = np.bincount(groups, minlength=size)
    filled, medians = np.flatnonzero(counts), np.zeros(size)
    starts = (counts.cumsum() - counts)[filled]
    if shares is None:
        middle = [starts + (counts[filled] - 1) // 2, starts + counts[filled] // 2]
    else:
        # Where half of the weight is reached exactly, the median lies between two values.
        reached = shares[order].cumsum()
        middle = [
            reached.searchsorted(np.append(0, reached)[starts] + 0.5 + slack) for slack in (-1e-7, 1e-7)
        ]
    medians[filled] = values[order[middle[0]]] / 2 + values[order[middle[1]]] / 2
    return medians


def _shops(quotes: pd.DataFrame, place: Integers) -> Integers:
    """By the column `outlet`, or else by equal coordinates."""
    shop = np.full(len(quotes), -1)
    if "lon" in quotes:
        shop = pd.factorize(quotes["lon"].to_numpy() + 1j * quotes["lat"].to_numpy())[0]
    if "outlet" in quotes:
        named = pd.factorize(quotes["outlet"].mask(quotes["outlet"] == ""))[0]
        shop = np.where(named >= 0, named + len(quotes), shop)
    keys = np.where(shop >= 0, shop * (place.max() + 1) + place, -1 - np.arange(len(quotes)))
    return np.asarray(pd.factorize(keys)[0])
