"""Prices with coordinates, checked and in a fixed order, and their periods."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.files import Source
from krimi_engine.io.tables.dates import within_period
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


PERIOD = "period"
_ISO_DAY = r"\d{4}-\d\d-\d\d"
_YEAR, _MONTH = 4, 7
_MAX_MONTHS = 24
_MIN_IN_A_MONTH = 10


def outlet_keys(points: Points) -> pd.Series:
    """What identifies an outlet across periods: its key, or else its address."""
    table = points.table
    return table["outlet"] if "outlet" in table else table.groupby(["lon", "lat"]).ngroup()


def is_panel(points: Points, periods: pd.Series) -> bool:
    """Whether most outlets of the latest period were priced before, as shops are and listings are not."""
    keys, latest = outlet_keys(points), periods == periods.max()
    return bool(keys[latest].isin(keys[~latest]).mean() > 0.5)


def period_labels(points: Points) -> pd.Series:
    """Months; or years, for dates that all open one and for listings too spread out for monthly levels."""
    periods = points.table.get(PERIOD, pd.Series("", index=points.table.index))
    if not periods.str.fullmatch(_ISO_DAY).all():
        return periods
    months = periods.str[:_MONTH]
    yearly = periods.str.endswith("-01-01").all()
    spread_out = months.nunique() > _MAX_MONTHS or months.value_counts().min() < _MIN_IN_A_MONTH
    if yearly or (spread_out and not is_panel(points, months)):
        return periods.str[:_YEAR]
    return months


def in_period(points: Points, period: str) -> Points:
    """The points of a year, a month, a day or a label."""
    periods = points.table.get(PERIOD, pd.Series("", index=points.table.index))
    return points.where(within_period(periods, period, points.name, lambda: period_labels(points)).to_numpy())


def _one_period_notes(priced: Points) -> list[Note]:
    if PERIOD not in priced.table or priced.table[PERIOD].nunique() < 2:
        return []
    message = Message(
        "The prices from {first} to {last} count as one period.",
        first=priced.table[PERIOD].min(),
        last=priced.table[PERIOD].max(),
    )
    return [Note("period", message)]


def at_latest_period(points: Points) -> tuple[Points, str | None]:
    """The points to krige. If they keep several periods as an attribute, also the latest of these."""
    priced = points.priced
    labels = period_labels(priced)
    if labels.nunique() < 2:
        return replace(points, notes=(*points.notes, *_one_period_notes(priced))), None
    latest, unpriced = labels.max(), np.isnan(points.prices)
    periods = pd.Series("", index=points.table.index)
    periods[~unpriced] = labels.to_numpy()
    if is_panel(priced, labels):
        message = Message(
            "The same outlets are priced in {count} periods. The surface and the means are those of the "
            "latest, {latest}.",
            count=labels.nunique(),
            latest=latest,
        )
        earlier = unpriced & points.table[PERIOD].ne("") & ~points.table[PERIOD].str.startswith(latest)
        return points.where(
            ((periods == latest) | (unpriced & ~earlier)).to_numpy(), Note("period", message)
        ), None
    message = Message(
        "The prices come from {count} periods, each with a level of its own in the regression. The surface "
        "and the regional estimates are at the level of the latest, {latest}.",
        count=labels.nunique(),
        latest=latest,
    )
    attributes = points.attributes.assign(**{PERIOD: periods})
    return replace(points, attributes=attributes, notes=(*points.notes, Note("period", message))), latest
