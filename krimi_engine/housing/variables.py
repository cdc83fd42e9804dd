"""What the columns of a table of sales mean to the model: dates, places and labels as numbers and codes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.geometry import positions_km

_DAYS_PER_YEAR = 365.25
_EPOCH = pd.Timestamp("1970-01-01")


def is_date(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "M")


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "Mbiuf"


def as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Dates become years, so that a linear trend is a change per year."""
    dates = {name: frame[name] for name in frame.columns if is_date(frame[name])}
    numeric = frame.copy(deep=False)
    for name, column in dates.items():
        numeric[name] = 1970 + (column - _EPOCH) / pd.Timedelta(days=1) / _DAYS_PER_YEAR
    return numeric


def level_text(level: object) -> str:
    if isinstance(level, pd.Timestamp):
        return f"{level:%Y-%m-%d}"
    return f"{level:.12g}" if isinstance(level, float) else str(level)


@dataclass(frozen=True, eq=False)
class Factor:
    """A column read as categories. The first of the sorted levels is the reference."""

    column: str
    levels: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame, column: str) -> "Factor":
        return cls(column, pd.Index(frame[column].unique()).sort_values())

    def codes(self, frame: pd.DataFrame) -> Integers:
        """A number that no sale had, such as nine bedrooms, counts as the nearest that one had."""
        values = frame[self.column]
        return np.asarray(self.levels.get_indexer(values, method=None if is_text(values) else "nearest"))

    def label(self, code: int) -> str:
        return f"{self.column} = {level_text(self.levels[code])}"


@dataclass(frozen=True, eq=False)
class Plane:
    """Kilometres east and north in the plane that touches the earth amid the sales."""

    origin: Floats
    axes: Floats

    @classmethod
    def around(cls, lonlat: Floats) -> "Plane":
        origin = positions_km(lonlat).mean(axis=0)
        up = origin / np.linalg.norm(origin)
        east = np.array([-up[1], up[0], 0.0]) / np.hypot(up[0], up[1])
        return cls(origin, np.column_stack([east, np.cross(up, east)]))

    def project(self, lonlat: Floats) -> Floats:
        return (positions_km(lonlat) - self.origin) @ self.axes
