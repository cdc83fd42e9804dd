"""SDMX-CSV: a message of actions on observations, of which those are taken that stand at its end."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Notes
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import row_count

# The units of index numbers, percentages and rates of change in the common code lists.
_NO_MONEY = r"(?i)(IX|INX|IDX|I\d\d|PC|PCH|PT|PA|RCH|GR|G1|GY)(_\w+)?$|index|percent"


def observations(table: Table, notes: Notes) -> Table:
    """The table itself, unless it has the column `OBS_VALUE`."""
    # With `labels=both`, a heading or a cell is an identifier, a colon and a name.
    ids = {heading.partition(":")[0]: heading for heading in table.headings}
    if "OBS_VALUE" not in ids:
        return table
    # With `labels=name`, those of the period and the value are columns that stay empty.
    empty = [name for name in table.headings if not name.isupper() and (table.text(name) == "").all()]
    table = replace(
        table, cells=table.cells.drop(columns=[name for name in empty if name != ids["OBS_VALUE"]])
    )

    def codes(name: str) -> pd.Series:
        return table.text(ids[name]).str.partition(":")[0]

    if "UNIT_MEASURE" in ids and not (other := codes("UNIT_MEASURE").str.match(_NO_MONEY)).all():
        table = _without(table, other, Message("an index number or a percentage"), notes)
    if "ACTION" in ids:
        first, last = (table.headings.index(ids[name]) for name in ("ACTION", "OBS_VALUE"))
        keys = [
            heading
            for heading in table.headings[first + 1 : last]
            if re.match(r"[A-Z][A-Z\d_]*(:|$)", heading)
        ]
        gone = _superseded(table, codes("ACTION").str[:1], keys, table.text(ids["OBS_VALUE"]) != "")
        table = _without(table, gone, Message("replaced or deleted by the column ACTION"), notes)
    if "OBS_STATUS" in ids and not (forecast := codes("OBS_STATUS") == "F").all():
        table = _without(table, forecast, Message("a forecast"), notes)
    if "UNIT_MULT" in ids:
        powers = pd.to_numeric(codes("UNIT_MULT"), errors="coerce").fillna(0)
        table = _multiplied(table, ids["OBS_VALUE"], powers, notes)
    return table


def _superseded(table: Table, actions: pd.Series, keys: list[str], has_value: pd.Series) -> pd.Series:
    """Rows act in their order. A deletion that leaves a dimension empty holds for all its values."""
    if not keys:
        return actions == "D"
    dimensions = pd.DataFrame({key: table.text(key) for key in keys})
    # A merge without a value changes attributes alone.
    sets = (actions != "D") & (has_value | (actions == "R"))
    gone = ~sets | dimensions[sets].duplicated(keep="last").reindex(sets.index, fill_value=False)
    deletions = dimensions[actions == "D"].assign(_at=lambda rows: rows.index)
    for _, alike in deletions.groupby([deletions[key] == "" for key in keys]):
        named = [key for key in keys if alike[key].iloc[0]]
        if named:
            latest = dimensions[named].merge(alike.groupby(named)["_at"].max().reset_index(), how="left")[
                "_at"
            ]
        gone |= dimensions.index.to_numpy() < (latest.to_numpy() if named else alike["_at"].max())
    return gone


def _without(table: Table, gone: pd.Series, reason: Message, notes: Notes) -> Table:
    if gone.any():
        message = Message(
            "{file}: {count} left out ({reason}).",
            file=table.name,
            count=row_count(int(gone.sum())),
            reason=reason,
        )
        if gone.all():
            raise InputError(
                Message("{message} No observation is left. Give a file that has some.", message=message)
            )
        notes.add("sdmx-rows", message)
    return table.where(~gone)


def _multiplied(table: Table, heading: str, powers: pd.Series, notes: Notes) -> Table:
    if not powers.any():
        return table
    written = table.text(heading)
    values = pd.to_numeric(written.str.replace(",", "."), errors="coerce") * np.power(10.0, powers)
    message = Message(
        "{file}: values were multiplied by the power of ten in the column UNIT_MULT.", file=table.name
    )
    notes.add("sdmx-multiplier", message)
    return replace(
        table, cells=table.cells.assign(**{heading: values.astype(object).where(values.notna(), written)})
    )
