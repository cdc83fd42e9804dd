"""A file as it lies, coloured by its reading. What the visitor points at becomes a reading option."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.io.findings import Findings
from krimi_engine.io.options import COLUMN_ROLES, ReadOptions
from krimi_engine.io.tables.headings import ROLE_NAMES
from krimi_engine.io.tables.sheet import MOST_COLUMNS, Sheet, letters
from krimi_engine.io.tables.table import Table
from krimi_engine.reporting.charts.theme import BLUE, GREEN, GREY, ORANGE, PURPLE

from ....widgets.component import mount
from ....widgets.text import caption, plain
from .state import choose, options

_ROWS_OF_A_FRAME = 8
_COLOURS = {"region": BLUE, "product": GREEN, "price": ORANGE} | dict.fromkeys(
    ("date", "year", "month"), PURPLE
)
_STACKED, _LAST = "stacked", "last"
_WIDE = {
    "across-region": Message("from here on prices, a column for each region"),
    "across-product": Message("from here on prices, a column for each product"),
    "across-period": Message("from here on prices, a column for each period"),
    _LAST: Message("the last column of prices"),
}
_WORDS = {
    "column": Message("Column"),
    "row": Message("This row is the heading"),
    "only": Message("Only rows with"),
}


@dataclass(frozen=True)
class _File:
    """`prefix` is what names it in the options: nothing for the only price file, else its stem or role."""

    role: str
    prefix: str
    table: Table
    columns: Mapping[str, str]
    stacked: list[str]

    def option(self, name: str) -> str | None:
        own: str | None = dict(options().per_file).get(self.prefix + name)
        return own if self.prefix else getattr(options(), name)

    def set(self, **values: str | None) -> None:
        if not self.prefix:
            choose(**values)
            return
        named = dict(options().per_file) | {self.prefix + name: value for name, value in values.items()}
        choose(per_file={key: value for key, value in named.items() if value})

    def only(self, heading: str) -> list[str]:
        return [value for key, value in options().where if key == self.prefix + heading]


def show_sheet(role: str, findings: Findings, own: ReadOptions, stem: str = "") -> None:
    """`own` are the options that hold for this file, which among several price files has a `stem`."""
    table, prefix = findings.tables[role], f"{stem}." if stem else "" if role == "prices" else f"{role}."
    columns = {name: heading for name, heading in findings.columns.get(role, {}).items() if heading}
    stacked = findings.price_columns if role == "prices" else []
    file = _File(role, prefix, table, columns | own.columns_of(role), stacked)
    sheet, headings = table.sheet or _sheet_of(table), {place: name for name, place in table.places.items()}
    roles = {"": Message("not used"), **{name: ROLE_NAMES[name] for name in COLUMN_ROLES[role]}}
    if role == "prices":
        roles |= {_STACKED: Message("prices"), **_WIDE}

    def column(place: int) -> dict[str, object]:
        heading = headings.get(place)
        found = (name for name in roles if heading and file.columns.get(name) == heading)
        used = _STACKED if heading in stacked else next(found, "")
        return {
            "letter": letters(place),
            "heading": heading,
            "role": used,
            "colour": ORANGE if used == _STACKED else used and _COLOURS.get(used, GREY),
            "only": file.only(heading) if heading else [],
        }

    data = vars(sheet) | {
        "columns": [*map(column, range(min(max(headings, default=0) + 1, MOST_COLUMNS)))],
        "roles": [[code, plain(name)] for code, name in roles.items()],
        "ofPrices": ["price", _STACKED],
        "fixed": table.sheet is None,
        "filters": role == "prices",
        "description": table.name,
        "words": {name: plain(word) for name, word in _WORDS.items()},
    }
    key = f"sheet-{role}-{'one' if stem else 'only'}"
    mount("sheet", key, data, lambda: _pointed(file, sheet, headings, st.session_state[key]["event"]))
    caption(
        Message("Rows: {rows:,}. Columns: {columns:,}.", rows=len(table.cells), columns=len(table.headings))
    )


def _sheet_of(table: Table) -> Sheet:
    """For a format whose headings are beyond doubt."""
    start = replace(table, cells=table.cells.iloc[:_ROWS_OF_A_FRAME])
    rows = [[""] * (max(table.places.values(), default=0) + 1) for _ in range(len(start.cells) + 1)]
    for heading in filter(table.places.__contains__, table.headings):
        for row, text in zip(rows, (heading, *start.text(heading)), strict=True):
            row[table.places[heading]] = text
    return Sheet([row[:MOST_COLUMNS] for row in rows], [0, *start.cells.index.tolist()], 0, 1)


def _pointed(file: _File, sheet: Sheet, headings: Mapping[int, str], event: Mapping[str, Any]) -> None:
    if "row" in event:
        _head_with(file, int(event["row"]), sheet.numbers[sheet.top] if event["extend"] else None)
    elif (heading := headings.get(event["column"])) is None:
        return
    elif "value" in event:
        choose(where=[*({*options().where} ^ {(file.prefix + heading, str(event["value"]))})])
    elif event["role"] in (*_WIDE, _STACKED) or (heading in file.stacked and not event["role"]):
        _widen(file, heading, event["role"])
    elif event["role"] in ("", *COLUMN_ROLES[file.role]):
        _give_role(file, heading, event["role"])


def _head_with(file: _File, row: int, other: int | None) -> None:
    """Choices that name the old headings go with them."""
    file.set(heading_rows=str(row) if other in (None, row) else ":".join(map(str, sorted([row, other or 0]))))
    named = [file.prefix + name for name in (*COLUMN_ROLES[file.role], *file.table.headings)]
    choose(
        **{
            name: [pair for pair in getattr(options(), name) if pair[0] not in named]
            for name in ("columns", "where")
        }
    )


def _give_role(file: _File, heading: str, role: str) -> None:
    former = [
        name for name, taken in file.columns.items() if taken == heading and name in COLUMN_ROLES[file.role]
    ]
    changes = dict.fromkeys(former, "")
    if role or file.role == "prices":
        changes[role or "ignored"] = heading
    choose(columns=dict(options().columns) | {file.prefix + name: value for name, value in changes.items()})
    if role == "price":
        file.set(across=None, price_columns=None)


def _widen(file: _File, heading: str, role: str) -> None:
    """Moves an end of the columns of prices. One that is no longer used ends them."""
    place, places = file.table.places[heading], [file.table.places[name] for name in file.stacked]
    first, last = min(places, default=place), max(places, default=None)
    held = (kind for kind in ("region", "product") if file.columns.get(kind) == kind)
    across = file.option("across") or next(
        held, "period" if file.columns.get("date") == "date" else "product"
    )
    if role.startswith("across-"):
        across, first, last = role.removeprefix("across-"), place, None
    elif role:
        first, last = min(first, place), place if role == _LAST else max(last or place, place)
    else:
        first, last = (place + 1, last) if place == first else (first, place - 1)
    file.set(across=across, price_columns=f"{letters(first)}:{'' if last is None else letters(last)}")
    choose(
        columns=[
            pair for pair in options().columns if pair[0] != f"{file.prefix}price" and pair[1] != heading
        ]
    )
