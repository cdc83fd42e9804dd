"""Rows that repeat each other's region, product, shop and price.

A row that was entered twice must add no certainty. Unnamed shops, though, do meet at a price such as 0.99,
or by rounding. Either way the row stays in its region's mean.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.survey.cells import Cells, combined

# Where this share of a region's rows repeats, they were pasted twice.
_MOSTLY = 0.9
# How much more often prices may tie inside a cell than across cells, and a margin for small surveys.
_ALIKE_IN_A_CELL, _SPARE_TIES = 4, 3


@dataclass(frozen=True, eq=False)
class Repeats:
    """One entry for each quote."""

    # Its position among the quotes that count.
    unit: Integers
    # Whether it repeats an earlier row, and whether it counts all the same.
    repeated: Mask
    by_chance: Mask

    @classmethod
    def of(cls, cells: Cells) -> "Repeats":
        """`cells` hold the prices as they were written."""
        price, everyone = pd.factorize(cells.price)[0], np.arange(len(cells.price))
        if np.diff(np.sort(price * cells.counts.size + cells.cell)).all():
            return cls(everyone, everyone < 0, everyone < 0)
        kind = combined(cells.cell, price, cells.outlet + 1, cells.shop_name + 1)
        first, copies = np.unique(kind, return_index=True, return_counts=True)[1:]
        by_chance, repeated = _by_chance(cells.taking(first), copies)[kind], first[kind] != everyone
        unit = np.unique(np.where(by_chance, everyone, first[kind]), return_inverse=True)[1]
        return cls(unit, repeated, repeated & by_chance)

    def taking(self, quotes: Integers) -> "Repeats":
        unit = np.unique(self.unit[quotes], return_inverse=True)[1]
        return Repeats(unit, self.repeated[quotes], self.by_chance[quotes])

    def merged(self, cells: Cells) -> Cells:
        """With the rows that were entered twice as one, of greater weight."""
        counting = np.flatnonzero(~self.repeated | self.by_chance)
        if len(counting) == len(self.unit):
            return cells
        return replace(cells.taking(counting), weight=np.bincount(self.unit, cells.weight).astype(float))

    def notes(self, rows: pd.Series) -> list[Note]:
        notes = []
        for which, consequence in (
            (
                self.repeated & ~self.by_chance,
                Message("Such a row stays in its region's mean, but adds no certainty."),
            ),
            (self.by_chance, Message("Rounded prices do meet, so such a row counts as another shop's.")),
        ):
            if which.any():
                message = Plural(
                    "{count:,} row repeats another's region, product and price: {rows}. {consequence} A "
                    "column 'outlet' that names the shops tells them apart.",
                    "{count:,} rows repeat another's region, product and price: {rows}. {consequence} A "
                    "column 'outlet' that names the shops tells them apart.",
                    count=int(which.sum()),
                    rows=listing(np.unique(rows.to_numpy()[which]), 10),
                    consequence=consequence,
                )
                notes.append(Note("repeated-rows", message))
        return notes


def _by_chance(distinct: Cells, copies: Integers) -> Mask:
    """For each distinct row, whether its copies may well be other shops.

    The product must have several prices in some cell, and the survey no more ties than chance explains.
    Rounding gives half as many as there are prices one last digit apart. Price points tie across cells too.
    """
    pasted = np.bincount(distinct.place, copies > 1) > _MOSTLY * np.bincount(distinct.place)
    possible = (distinct.repeats > 0)[distinct.product] & (distinct.shop_name < 0) & ~pasted[distinct.place]
    order = np.lexsort((distinct.price, distinct.cell))
    steps = np.diff(distinct.price[order]) / _last_digit(distinct)[distinct.product[order[1:]]]
    near = ((np.diff(distinct.cell[order]) == 0) & (np.abs(steps - 1) < 0.01)).sum()
    point, weights = combined(distinct.product, pd.factorize(distinct.price)[0]), copies * 1.0
    in_cell = distinct.sums(weights).ravel()[distinct.cell]
    elsewhere = distinct.product_sums(weights)[distinct.product] - in_cell
    rate = (np.bincount(point, weights)[point] - weights) / np.maximum(elsewhere, 1)
    explained = max(near, _ALIKE_IN_A_CELL * (weights * rate * (in_cell - 1) / 2).sum())
    return np.asarray(possible & (explained > 0) & ((copies - 1)[possible].sum() <= explained + _SPARE_TIES))


def _last_digit(cells: Cells) -> Floats:
    """For each product, the largest power of ten that divides all its prices."""
    digit = np.full(cells.products, np.inf)
    for unit in 10.0 ** np.arange(-4, 5):
        rest = np.abs(cells.price / unit - np.round(cells.price / unit))
        digit[cells.product_sums(1.0 * (rest > 1e-6)) == 0] = unit
    return digit
