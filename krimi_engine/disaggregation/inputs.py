"""The checked input of a breakdown."""

from dataclasses import dataclass

import pandas as pd

from krimi_engine.arrays import Floats
from krimi_engine.messages import Note
from krimi_engine.survey.model import Regions, Source


@dataclass(frozen=True, eq=False)
class BreakdownInput:
    regions: Regions
    # The parents' totals or means, indexed by key.
    figures: pd.Series
    # (district, district): how strongly the row's district leans on the column's.
    links: Floats | None = None
    # (district,): true figures to score against, NaN where unknown.
    truth: Floats | None = None
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
