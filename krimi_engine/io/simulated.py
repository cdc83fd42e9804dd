"""The mark on simulated prices: a column `simulated` in every table that holds or comes from them."""

import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.io.tables.headings import candidates
from krimi_engine.io.tables.table import Table
from krimi_engine.io.tables.vocabulary import NO

SIMULATED = Message("Simulated prices: these figures show how the methods work, not real price levels.")
_COLUMN = "simulated"


def is_simulated(table: Table) -> bool:
    """One row that does not say no is enough, since a lost mark does more harm than a needless one."""
    return any(not table.text(name).str.casefold().isin(NO).all() for name in candidates(table, _COLUMN))


def mark_simulated(table: pd.DataFrame, simulated: bool, mark: bool | str = True) -> pd.DataFrame:
    """With `mark` in every row if the prices are simulated. The files of `krige` and `hedonic` say "yes"."""
    return table.assign(**{_COLUMN: mark}) if simulated else table
