"""Gives each column of a price table its role, and tests that reading against the rest of the file."""

import re
from dataclasses import replace
from pathlib import PurePath

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Notes
from krimi_engine.io.comparable import is_retail, is_wholesale
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import COLUMN_ROLES, ReadOptions
from krimi_engine.io.tables.headings import candidates, find_columns, missing_column
from krimi_engine.io.tables.numbers import CURRENCY
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import squeezed, words
from krimi_engine.survey.columns.content import classes, distinct, first_cells, holds_units, splits
from krimi_engine.survey.columns.periods import settle_periods
from krimi_engine.survey.columns.regions import checked_join, region_column
from krimi_engine.survey.columns.set_aside import (
    explained_rows,
    find_pack_sizes,
    find_packs_in_words,
    find_product,
)
from krimi_engine.survey.columns.wide import with_prices
from krimi_engine.survey.wfp import is_wfp

# These count only where the user names them.
_CHOSEN_ONLY = ("region", "variety", "ignored")
_MAX_COLUMNS = 50


def price_columns(
    table: Table, finder: RegionFinder | None, options: ReadOptions, findings: Findings, notes: Notes
) -> tuple[Table, dict[str, str]]:
    """The table with a quote in each row, and its headings by role."""
    chosen = options.columns_of("prices")
    columns = findings.columns["prices"] = _by_heading(table, finder, chosen)
    _labels_by_content(table, columns, chosen)
    settle_periods(table, columns, chosen, notes)
    if "price" not in columns:
        table, columns = with_prices(table, dict(columns), finder, notes)
        findings.columns["prices"] = columns
    if "region" not in columns and "lon" not in columns:
        raise missing_column(table, "region")
    table = _with_product(table, columns, chosen, notes)
    if is_wfp(table):
        return table, columns
    if finder and "region" in columns:
        table = checked_join(table, columns, finder, chosen="region" in chosen, notes=notes)
    for role, find in (("unit", find_packs_in_words), ("quantity", find_pack_sizes)):
        if role not in columns.keys() | chosen.keys() and (heading := find(table, columns)):
            columns[role] = heading
    return explained_rows(table, columns, notes), columns


def _by_heading(table: Table, finder: RegionFinder | None, chosen: dict[str, str]) -> dict[str, str]:
    roles = [role for role in COLUMN_ROLES["prices"] if role not in (*_CHOSEN_ONLY, "outlet")]
    columns = find_columns(table, [*roles, "product_id", "simulated"], chosen)
    if not {"lon", "lat"} <= columns.keys():
        columns = {role: heading for role, heading in columns.items() if role not in ("lon", "lat")}
    taken = {heading for role, heading in columns.items() if role != "name"}
    if "region" not in chosen and (heading := region_column(table, finder, taken)):
        columns = {role: name for role, name in columns.items() if name != heading} | {"region": heading}
    shops = [heading for heading in candidates(table, "outlet") if heading not in columns.values()]
    if shops and "outlet" not in chosen:
        columns["outlet"] = shops[0]
    if "weight" in columns and "quantity" not in columns and not {"weight", "quantity"} & chosen.keys():
        _tell_pack_weight(columns)
    return columns


def _tell_pack_weight(columns: dict[str, str]) -> None:
    """A weight with a unit may be that of the pack, and must not pass for one in the basket."""
    if words(columns["weight"])[-1] in ("g", "kg") or (
        "unit" in columns and squeezed(columns["weight"]) == "gewicht"
    ):
        columns["quantity"] = columns.pop("weight")


def _labels_by_content(table: Table, columns: dict[str, str], chosen: dict[str, str]) -> None:
    """Price types, currencies and units must not be averaged just because their heading is unknown."""
    for heading in table.headings[:_MAX_COLUMNS]:
        if heading in columns.values() and heading not in (columns.get("outlet_type"), columns.get("group")):
            continue
        if not (start := first_cells(table, heading)) or not any(
            re.search(r"[^\d.,]", text) for text in start
        ):
            continue
        values = distinct(table, heading) if len(start) < 20 else start
        found = {
            "price_type": len(values) < 5 and any(map(is_retail, values)) and any(map(is_wholesale, values)),
            "currency": all(re.fullmatch(CURRENCY, value) for value in values),
            "unit": heading not in columns.values() and holds_units(table, heading),
        }
        for role, fits in found.items():
            if fits and role not in columns and role not in chosen:
                columns[role] = heading


def _with_product(table: Table, columns: dict[str, str], chosen: dict[str, str], notes: Notes) -> Table:
    if "product" not in columns and (heading := _product_column(table, columns, chosen)):
        columns["product"] = heading
    if "product" not in columns:
        name = PurePath(table.name.removesuffix(" (data frame)")).stem
        message = Message(
            "{file} has no column of products, so all its prices are of one: {name}.",
            file=table.name,
            name=name,
        )
        notes.add("one-product", message, warning=not table.stacked)
        columns["product"] = "product"
        table = replace(table, cells=table.cells.assign(product=name))
    if "variety" in columns:
        products, varieties = table.text(columns["product"]), table.text(columns["variety"])
        names = products.mask((varieties != "") & (products != ""), products + ", " + varieties)
        table = replace(table, cells=table.cells.assign(**{columns["product"]: names}))
    return table


def _product_column(table: Table, columns: dict[str, str], chosen: dict[str, str]) -> str | None:
    """A code or a name stands in for the product, whichever tells more apart."""
    found = [columns[role] for role in ("coicop", "name") if role in columns]
    if (
        "name" in columns
        and "region" in columns
        and not splits(table, columns["name"], classes(table, [columns["region"]]))
    ):
        found.remove(columns["name"])
    if found:
        return max(found, key=lambda heading: table.text(heading).nunique())
    return None if "product" in chosen else find_product(table, columns) or columns.get("group")
