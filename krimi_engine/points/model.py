"""Prices with coordinates, checked and in a fixed order."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.sources import Source
from krimi_engine.spatial.geometry import positions_km


@dataclass(frozen=True, eq=False)
class Points:
    """`table` has `price`, `lon`, `lat` and `row` (in the file), and where known `period` (text, for a date
    its ISO form), `region`, `outlet` and `expenditure`. A row without a price can serve cokriging.

    `attributes` has the same rows: numbers with NaN for gaps, or text with "" for gaps.
    """

    name: str
    table: pd.DataFrame
    attributes: pd.DataFrame
    simulated: bool = False
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
    credits: tuple[Message, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def prices(self) -> Floats:
        return np.asarray(self.table["price"], dtype=float)

    @property
    def lonlat(self) -> Floats:
        return np.asarray(self.table[["lon", "lat"]], dtype=float)

    @property
    def located(self) -> Mask:
        return np.asarray(np.isfinite(self.lonlat).all(axis=1))

    @cached_property
    def positions_km(self) -> Floats:
        return positions_km(self.lonlat)

    @property
    def priced(self) -> "Points":
        return self.where(~np.isnan(self.prices))

    def where(self, chosen: Mask, *notes: Note) -> "Points":
        table, attributes = (frame[chosen].reset_index(drop=True) for frame in (self.table, self.attributes))
        return replace(self, table=table, attributes=attributes, notes=(*self.notes, *notes))

    def preceded_by(self, other: "Points") -> "Points":
        """With the places and attributes of other points in the first rows, without their prices."""

        def joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
            both = pd.concat([first, second], ignore_index=True)
            both = both[list(dict.fromkeys([*second, *first]))]
            return both.fillna(dict.fromkeys(both.select_dtypes(exclude="number"), ""))

        return replace(
            self,
            table=joined(other.table[["lon", "lat", "row"]], self.table),
            attributes=joined(other.attributes, self.attributes),
        )

    def sorted(self) -> "Points":
        """Ordered by content, so that the order of a file's rows has no effect."""
        # The price comes last, so that outlets at one address keep their order from period to period.
        parts = [self.table.drop(columns=["row", "price"]), self.attributes, self.table["price"]]
        keys = pd.concat(parts, axis=1, ignore_index=True)
        order = keys.sort_values(list(keys.columns)).index
        table, attributes = (
            frame.loc[order].reset_index(drop=True) for frame in (self.table, self.attributes)
        )
        return replace(self, table=table, attributes=attributes)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the content does; the key for caches."""
        both = pd.concat([self.table, self.attributes], axis=1)
        facts = repr((self.name, list(both.columns), self.simulated, [str(note) for note in self.notes]))
        return hashlib.sha256(
            facts.encode() + pd.util.hash_pandas_object(both).to_numpy().tobytes()
        ).hexdigest()
