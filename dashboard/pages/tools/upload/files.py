"""How each file was read, with the controls to read it otherwise."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message, verbatim
from krimi_engine.io.findings import Findings
from krimi_engine.io.options import AUTOMATIC, COLUMN_ROLES
from krimi_engine.io.tables.headings import ROLE_NAMES
from krimi_engine.io.tables.table import Table

from ....state import url
from ....widgets.controls import bound
from ....widgets.tables import table
from ....widgets.text import caption, heading, md, plain
from .state import Attempt, choose, dropdown, options, reset_choices, switch

_PREVIEW_ROWS, _PREVIEW_COLUMNS, _PER_LINE = 5, 30, 6
_FILES = {
    "prices": Message("Prices"),
    "regions": Message("Map"),
    "basket": Message("Basket"),
    "covariates": Message("Covariates"),
}
_OFFERED = {
    "period": Message("Period"),
    "price_type": Message("Price type"),
    "currency": Message("Currency"),
    "covariate_period": Message("Period of the covariates"),
    "sheet": Message("Sheet with the prices"),
    "layer": Message("Layer of the map"),
}
_FROM_FILE = Message("From the file")
_FORMATS: dict[str, tuple[Message, dict[str, Message | str]]] = {
    "decimal": (
        Message("Decimal mark"),
        {",": Message("Comma: 1.234,5"), ".": Message("Point: 1,234.5")},
    ),
    "date_order": (
        Message("Order in dates"),
        {"dmy": Message("Day first"), "mdy": Message("Month first")},
    ),
    "encoding": (
        Message("Encoding"),
        {
            **{f"cp{page}": f"Windows-{page}" for page in range(1250, 1259)},
            **{
                "cp850": "MS-DOS 850",
                "mac_roman": "Mac Roman",
                "shift_jis": "Shift JIS",
                "gb18030": "GB 18030",
            },
        },
    ),
    "coicop": (Message("COICOP edition"), {"1999": "1999", "2018": "2018"}),
}


def _set(option: str, value: str) -> None:
    choose(**{option: value.strip() or None})


def show_selection(findings: Findings) -> None:
    """Where the files hold more than can be used at once."""
    offered = [option for option in _OFFERED if option in findings.choices or _is_set(option)]
    if not offered:
        return
    for option, place in zip(offered, st.columns(max(len(offered), 4)), strict=False):
        value = getattr(options(), option) or findings.chosen.get(option, "")
        choices: dict[str, Message | str] = {name: name for name in findings.choices.get(option, ())}
        with place:
            dropdown(option, _OFFERED[option], {"": _FROM_FILE, **choices}, value, partial(_set, option))


def _is_set(option: str) -> bool:
    return getattr(options(), option) is not None


def show_files(outcome: Attempt) -> None:
    findings, failed = outcome.findings, outcome.problem is not None
    heading(
        Message("How each file was read"),
        Message("The first rows, and the column taken for each purpose. Change whatever is wrong."),
    )
    _formats()
    for role, name in _FILES.items():
        if (content := findings.tables.get(role)) is not None:
            label = Message("{name}: {file}", name=name, file=content.name)
            at_fault = failed and content.name in str(outcome.problem)
            with st.expander(md(label), expanded=at_fault or role == "prices"):
                columns = findings.columns.get(role, {}) | options().columns_of(role)
                _column_choices(role, content, columns)
                _preview(role, content, columns)
    if options() != AUTOMATIC:
        label = Message("Undo my choices")
        st.button(md(label), icon=":material/undo:", on_click=reset_choices)


def _formats() -> None:
    *places, last = st.columns(len(_FORMATS) + 1)
    for place, (option, (label, choices)) in zip(places, _FORMATS.items(), strict=True):
        with place:
            dropdown(
                option,
                label,
                {"": _FROM_FILE, **choices},
                getattr(options(), option) or "",
                partial(_set, option),
            )
    last.text_input(
        md(Message("Coordinate system (CRS)")),
        placeholder=plain(Message("such as EPSG:25832")),
        **bound("up-crs", options().crs or "", partial(_set, "crs")),
    )
    switch(
        "skip_bad_rows",
        Message("Leave out rows with unreadable prices"),
    )


def _set_column(file: str, role: str, heading: str) -> None:
    choose(columns=dict(options().columns) | {role if file == "prices" else f"{file}.{role}": heading})


def _column_choices(file: str, content: Table, columns: Mapping[str, str]) -> None:
    choices: dict[str, Message | str] = {"": "–", **{name: name for name in content.headings}}
    roles = COLUMN_ROLES[file]
    places = [place for _ in range(0, len(roles), _PER_LINE) for place in st.columns(_PER_LINE)]
    for role, place in zip(roles, places, strict=False):
        name = ROLE_NAMES[role].render(url.language())
        label = verbatim(name[0].upper() + name[1:])
        # A wide table has no column of its own for what was stacked.
        value = columns.get(role, "") if columns.get(role) in choices else ""
        with place:
            dropdown(f"column-{file}-{role}", label, choices, value, partial(_set_column, file, role))


def _preview(file: str, content: Table, columns: Mapping[str, str]) -> None:
    start = replace(content, cells=content.cells.iloc[:_PREVIEW_ROWS, :_PREVIEW_COLUMNS])
    purposes = {
        name: ROLE_NAMES[role] for role, name in columns.items() if role in ROLE_NAMES and name != role
    }
    cells = {"row": pd.Series(start.cells.index, index=start.cells.index)}
    labels = {"row": Message("Row")}
    for place, name in enumerate(start.headings):
        cells[str(place)] = start.text(name).str[:60]
        used = Message("{name} → {purpose}", name=name, purpose=purposes.get(name))
        labels[str(place)] = used if name in purposes else verbatim(name)
    table(pd.DataFrame(cells), labels, key=f"preview-{file}", description=_FILES[file])
    caption(
        Message(
            "Rows: {rows:,}. Columns: {columns:,}.", rows=len(content.cells), columns=len(content.headings)
        )
    )
