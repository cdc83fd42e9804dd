"""Which columns of a price table hold what; a wide table is made long."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.comparable import is_retail, is_wholesale
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import COLUMN_ROLES
from krimi_engine.io.tables.dates import parse_date
from krimi_engine.io.tables.headings import candidates, find_columns, missing_column
from krimi_engine.io.tables.numbers import CURRENCY, is_numeric
from krimi_engine.io.tables.table import Table
from krimi_engine.io.tables.vocabulary import TOTALS
from krimi_engine.io.text import squeezed, words
from krimi_engine.survey.placement import region_column

_PLAIN_DATE = re.compile(r"(19|20)\d\d[-/]\d\d([-/]\d\d.*)?|\d\d?[./-]\d\d?[./-](19|20)\d\d|\D+ (19|20)\d\d")
_SUMMARY_HEADINGS = (
    *TOTALS,
    "mean",
    "average",
    "mittel",
    "durchschnitt",
)
_NEVER_A_PRODUCT = re.compile(r"id|nr|no|index|unnamed\d+|column\d+|simulated|population|einwohner")


def price_columns(
    table: Table, finder: RegionFinder | None, chosen: dict[str, str], findings: Findings, notes: Notes
) -> tuple[Table, dict[str, str]]:
    """The table with a quote in each row, and its headings by role."""
    roles = [role for role in COLUMN_ROLES["prices"] if role != "region"]
    columns = find_columns(table, [*roles, "product_id", "simulated"], chosen)
    if not {"lon", "lat"} <= columns.keys():
        columns = {role: heading for role, heading in columns.items() if role not in ("lon", "lat")}
    if "region" not in chosen and (heading := region_column(table, finder, _not_regions(columns))):
        columns = {role: name for role, name in columns.items() if name != heading} | {"region": heading}
    if "weight" in columns and "quantity" not in columns and not {"weight", "quantity"} & chosen.keys():
        _tell_pack_weight(columns)
    _recognise_by_content(table, columns, chosen)
    findings.columns["prices"] = columns
    if "price" not in columns:
        table, columns = _stacked(table, dict(columns), finder, notes)
        findings.columns["prices"] = columns
    if "product" not in columns:
        columns["product"] = _product_column(table, columns)
    if "region" not in columns and "lon" not in columns:
        raise missing_column(table, "region")
    return table, columns


def _not_regions(columns: dict[str, str]) -> set[str]:
    return {heading for role, heading in columns.items() if role not in ("name", "outlet")}


def _tell_pack_weight(columns: dict[str, str]) -> None:
    """A weight with a unit may be that of the pack, and must not pass for one in the basket."""
    if words(columns["weight"])[-1] in ("g", "kg") or (
        "unit" in columns and squeezed(columns["weight"]) == "gewicht"
    ):
        columns["quantity"] = columns.pop("weight")


def _recognise_by_content(table: Table, columns: dict[str, str], chosen: dict[str, str]) -> None:
    """Periods, price types and currencies must not be averaged just because their heading is unknown."""
    may_be_clock = "date" not in chosen and squeezed(columns.get("date", "")) in ("time", "zeit")
    if may_be_clock and not any(map(parse_date, table.text(columns["date"]).unique())):
        del columns["date"]
    for heading in table.headings[:50]:
        if heading in columns.values() and heading not in (columns.get("outlet_type"), columns.get("group")):
            continue
        values = set(table.text(heading).unique()) - {""}
        found = {
            "date": not {"year", "month"} & columns.keys()
            and all(
                _PLAIN_DATE.fullmatch(value) and (parse_date(value) or parse_date(value, "mdy"))
                for value in values
            ),
            "price_type": len(values) < 5 and any(map(is_retail, values)) and any(map(is_wholesale, values)),
            "currency": all(re.fullmatch(CURRENCY, value) for value in values),
        }
        for role, fits in found.items():
            if values and fits and role not in columns and role not in chosen:
                columns[role] = heading


def _product_column(table: Table, columns: dict[str, str]) -> str:
    """A code or a name stands in for the product, whichever tells more apart."""
    found = [columns[role] for role in ("coicop", "name") if role in columns]
    if "name" in columns and "region" in columns:
        names, places = table.text(columns["name"]), table.text(columns["region"])
        if names.groupby(places.to_numpy()).nunique().max() == 1:
            found.remove(columns["name"])
    if not found:
        raise missing_column(table, "product")
    return max(found, key=lambda heading: table.text(heading).nunique())


def _stacked(
    table: Table, columns: dict[str, str], finder: RegionFinder | None, notes: Notes
) -> tuple[Table, dict[str, str]]:
    free = [
        heading
        for heading in table.headings
        if heading not in columns.values()
        and heading not in candidates(table, "region")
        and not _NEVER_A_PRODUCT.fullmatch(squeezed(heading))
    ]
    wording = [
        h for h in free if not is_numeric(table, h, share=0.5) and table.text(h).str.contains(r"\w\w").any()
    ]
    valued = [h for h in free if h not in wording and squeezed(h) not in _SUMMARY_HEADINGS]
    regions_in_rows = "region" in columns and not {"product", "coicop"} & columns.keys()
    on_map = finder.match(valued).keys if finder and not regions_in_rows else {}
    if len(on_map) >= max(2, len(valued) / 3) or (on_map and "region" not in columns and len(valued) == 1):
        across = "region"
        columns.pop("region", None)
        unnamed = [heading for heading in table.headings[:1] if heading not in (*valued, *columns.values())]
        if not {"product", "coicop", "name"} & columns.keys() and (unnamed or wording):
            columns["product"] = (unnamed or wording)[0]
    elif "product" in columns and (dated := [heading for heading in valued if parse_date(heading)]):
        across, valued = "date", dated
    elif "product" not in columns and len(valued) > 1 and _one_row_per_place(table, columns, wording):
        across = "product"
        columns.pop("name", None)
    else:
        raise missing_column(table, "price")
    return _stack(table, columns, valued, across, notes)


def _one_row_per_place(table: Table, columns: dict[str, str], wording: list[str]) -> bool:
    """Otherwise a column of text is likely to hold the products, under a heading that is not known."""
    if "region" not in columns:
        return "lon" in columns
    places = pd.DataFrame({role: table.text(columns[role]) for role in columns if role != "name"})
    return not wording or not places.duplicated().any()


def _stack(
    table: Table, columns: dict[str, str], valued: list[str], across: str, notes: Notes
) -> tuple[Table, dict[str, str]]:
    if twins := [table.twins[heading] for heading in valued if heading in table.twins]:
        raise InputError(
            Message(
                "{file} has several columns named {names}. Remove or rename all but one.",
                file=table.name,
                names=listing(twins),
            )
        )
    rows, places = np.nonzero(np.column_stack([table.text(heading) != "" for heading in valued]))
    if len(rows) == 0:
        raise missing_column(table, "price")
    long = table.cells.drop(columns=valued).iloc[rows]
    headings = pd.Series(np.array(valued, dtype=object)[places], index=long.index)
    prices = pd.Series(
        table.cells[valued].to_numpy(dtype=object)[rows, places], index=long.index, dtype=object
    )
    columns = {role: heading for role, heading in columns.items() if role != across}
    long = long.drop(columns=[across, "price"], errors="ignore").assign(**{across: headings, "price": prices})
    message = Plural(
        "{file} is a wide table, with {count:,} column of prices, for one {kind}: {names}. Empty "
        "cells: {empty:,}.",
        "{file} is a wide table, with {count:,} columns of prices, one for each {kind}: {names}. Empty "
        "cells: {empty:,}.",
        file=table.name,
        count=len(valued),
        kind={
            "region": Message("region"),
            "product": Message("product"),
            "date": Message("period"),
        }[across],
        names=listing(valued),
        empty=len(table.cells) * len(valued) - len(rows),
    )
    notes.add("wide", message)
    stacked = replace(table, cells=long, stacked={"price": headings})
    return stacked, columns | {across: across, "price": "price"}
