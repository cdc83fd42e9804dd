"""Gives each column of a price table its role, and tests that reading against the rest of the file."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.files import stem_of
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import COLUMN_ROLES, ReadOptions
from krimi_engine.io.prices import is_retail, is_wholesale
from krimi_engine.io.tables.headings import (
    candidates,
    column_choice,
    column_question,
    find_columns,
    missing_column,
)
from krimi_engine.io.tables.numbers import CURRENCY, is_numeric
from krimi_engine.io.tables.periods import in_time_order, parse_date, periods_in, read_dates
from krimi_engine.io.tables.sdmx import observations
from krimi_engine.io.tables.table import Table, rows_where
from krimi_engine.io.tables.vocabulary import TOTALS
from krimi_engine.io.text import squeezed, words
from krimi_engine.survey.columns.content import (
    PERIOD_ROLES,
    checked_join,
    classes,
    distinct,
    first_cells,
    holds_periods,
    holds_units,
    holds_years,
    recurs,
    region_column,
    splits,
    with_one_column_of_names,
    with_whole_keys,
)
from krimi_engine.survey.columns.labels import PRICE, has_currency, wording
from krimi_engine.survey.columns.set_aside import (
    explained_rows,
    find_pack_sizes,
    find_packs_in_words,
    find_product,
    rows_in_money,
    with_varieties,
    without_rates,
)
from krimi_engine.survey.columns.sheets import (
    with_labels_in_every_row,
    with_period_of_title,
    with_split_dimensions,
)
from krimi_engine.survey.columns.wide import Shape, amount_columns, in_shape, shapes_of
from krimi_engine.survey.households import UNIT_VALUE, with_unit_values
from krimi_engine.survey.quotes import is_wfp

_MAX_COLUMNS = 50


def settle_periods(table: Table, columns: dict[str, str], chosen: dict[str, str], notes: Notes) -> None:
    """Of the columns that hold dates, the period is the one that tells a region's quotes of a product
    apart.
    """
    if "date" in columns and "date" not in chosen:
        texts = pd.Series(table.text(columns["date"]).unique())
        is_clock = squeezed(columns["date"]) in ("time", "zeit") and not any(map(parse_date, texts))
        # Beside a column of years, `2010.25` adds nothing that can be read.
        if is_clock or ("year" in columns and texts.str.fullmatch(r"\d{4}\.[27]5").any()):
            del columns["date"]
            if quarters := [name for name in candidates(table, "date")[1:] if name not in columns.values()]:
                columns["date"] = quarters[0]
    if chosen.keys() & {"date", "month"}:
        return
    free = [heading for heading in table.headings[:_MAX_COLUMNS] if heading not in columns.values()]
    places = [columns[role] for role in ("region", "product", "lon", "lat", "outlet") if role in columns]
    dated = [heading for heading in free if holds_periods(table, heading)]
    # Bare digits are periods only if they change within a place and product, or never.
    dated = [
        heading
        for heading in dated
        if not is_numeric(table, heading)
        or len(distinct(table, heading)) == 1
        or _splits_as_periods(table, heading, columns, places)
    ]
    if "year" not in columns and "year" not in chosen:
        years = [heading for heading in dated if holds_years(table, heading)]
        if (
            years
            and ("date" not in columns or not holds_periods(table, columns["date"]))
            and len(years) == len(dated)
        ):
            columns["year"] = _best(table, years, places)
    dated = [heading for heading in dated if heading not in columns.values()]
    known = [columns[role] for role in PERIOD_ROLES if role in columns]
    if known and dated:
        # A heading such as `date` counts, unless it is the same throughout, like the day of a download.
        if classes(table, known).max() > 0 and ("date" in columns or "month" in columns):
            return
        dated = [heading for heading in dated if splits(table, heading, classes(table, [*places, *known]))]
    if dated:
        for role in PERIOD_ROLES:
            columns.pop(role, None)
        columns["date"] = _best(table, dated, places)
    elif not columns.keys() & {"date", "month"}:
        _find_part_of_year(
            table, columns, [heading for heading in free if heading not in columns.values()], notes
        )


def _splits_as_periods(table: Table, heading: str, columns: dict[str, str], places: list[str]) -> bool:
    """A price of 2,010 is no year: a period has many rows, in several regions."""
    region = classes(table, [columns["region"]] if "region" in columns else places)
    shared = region.max() == 0 or recurs(table, heading, region)
    return shared and splits(table, heading, classes(table, places))


def _best(table: Table, dated: list[str], places: list[str]) -> str:
    """Rivals that part the rows alike, such as a period's start and end, need no choice."""
    cells = {heading: classes(table, [*places, heading]).max() for heading in dated}
    best = [heading for heading in dated if cells[heading] == max(cells.values())]
    latest = {heading: _latest_rows(table, heading) for heading in best}
    if all((rows == latest[best[0]]).all() for rows in latest.values()):
        return best[0]
    if len(varying := [heading for heading in best if not latest[heading].all()]) == 1 and splits(
        table, varying[0], classes(table, places)
    ):
        return varying[0]
    raise InputError(
        Message(
            "{file} has dates in several columns that differ: {names}. Say which gives the period "
            "of the prices ({choice}).",
            file=table.name,
            names=listing(best),
            choice=column_choice("date", best[0]),
        ),
        question=column_question(table, "date", best),
    )


def _latest_rows(table: Table, heading: str) -> Mask:
    days = max(read_dates(distinct(table, heading)), key=lambda days: sum(map(bool, days.values())))
    periods = table.text(heading).map({text: day.period for text, day in days.items() if day})
    return np.asarray(periods == in_time_order(periods.dropna())[-1])


def _find_part_of_year(table: Table, columns: dict[str, str], free: list[str], notes: Notes) -> None:
    """Months, quarters or weeks in a column of their own."""
    cell = None
    for heading in free:
        start = first_cells(table, heading)
        if (
            not start
            or not all(len(text) < 16 for text in start)
            or len(texts := distinct(table, heading)) > 54
        ):
            continue
        numbers = [int(text) for text in texts if text.isdecimal()]
        if numbers and (
            "year" not in columns or len(numbers) < len(texts) or not 1 <= min(numbers) <= max(numbers) <= 12
        ):
            continue
        if cell is None:
            cell = classes(
                table, [columns[role] for role in ("region", "product", "year", "outlet") if role in columns]
            )
        if not splits(table, heading, cell) or not (
            numbers or _are_parts_of_a_year(texts, "year" in columns)
        ):
            continue
        if numbers and sorted(numbers) == list(range(1, len(numbers) + 1)) and len(numbers) < 12:
            message = Message(
                "{file}: the column '{column}' numbers rows of one year that are averaged. If "
                "those are months, say so ({choice}).",
                file=table.name,
                column=heading,
                choice=column_choice("month", heading),
            )
            notes.add("possible-months", message, warning=True)
            continue
        columns["month"] = heading
        return


def _are_parts_of_a_year(texts: list[str], has_year: bool) -> bool:
    coded = all(re.fullmatch(r"M\d\d|Q[1-4]|W\d\d", text) for text in texts)
    named = all(len(text) > 2 and not re.search(r"\d", text) for text in texts)
    if not (named or (coded and has_year)):
        return False
    return all(read_dates([f"{text} 2000" for text in texts], thorough=has_year)[0].values())


# These count only where the user names them.
_CHOSEN_ONLY = ("region", "variety", "ignored")


def labelled_columns(
    table: Table, finder: RegionFinder | None, options: ReadOptions, findings: Findings, notes: Notes
) -> tuple[Table, dict[str, str], list[Shape]]:
    """The rows that count, the roles of their labels, and the shapes that the other columns may have."""
    chosen, is_wide = options.columns_of("prices"), bool(options.across or options.price_columns)
    if finder and "region" not in chosen:
        table = with_one_column_of_names(table, finder, {*chosen.values(), *dict(options.where)}, notes)
    table = rows_where(with_labels_in_every_row(with_split_dimensions(table), notes), options.where, notes)
    table = rows_in_money(_with_split_coordinates(observations(table, notes), notes), notes)
    if finder and "region" not in chosen and not is_wfp(table):
        table = with_whole_keys(table, finder, notes)
    amounts = amount_columns(table, options, chosen.values()) if is_wide else []
    labels = replace(table, cells=table.cells.drop(columns=amounts)) if options.price_columns else table
    absent = {"region": ""} if options.across == "region" else {}
    columns = findings.columns["prices"] = _by_heading(labels, finder, chosen | absent)
    if is_wide:
        columns.pop("price", None)
    elif "price" not in columns and {"expenditure", "quantity"} <= columns.keys():
        table = labels = with_unit_values(table, columns, options, notes)
    if "expenditure" not in chosen and columns.get("price") != UNIT_VALUE:
        columns.pop("expenditure", None)
    _labels_by_content(labels, columns, chosen)
    settle_periods(labels, columns, chosen, notes)
    is_placed = bool(columns.keys() & {"region", "lon"})
    if "price" in columns and ("price" in chosen or is_placed):
        return table, columns, [Shape((columns["price"],), merit=max(wording(columns["price"]), PRICE))]
    columns.pop("price", None)
    amounts = [name for name in amounts if name not in columns.values()] or amount_columns(
        table, options, columns.values()
    )
    # A column of values holds the prices, unless other headings say more.
    values = [name for name in candidates(table, "value") if name in amounts and squeezed(name) not in TOTALS]
    stated = [
        Shape((name,), {}, (column_choice("price", name),), PRICE)
        for name in values[:1]
        if is_placed and not is_wide
    ]
    others = [
        name
        for name in amounts
        if not stated or (name != values[0] and (wording(name) >= PRICE or periods_in(name)[0]))
    ]
    return table, columns, [*stated, *shapes_of(table, columns, others, finder, options)]


def completed_columns(
    table: Table,
    columns: dict[str, str],
    shape: Shape,
    finder: RegionFinder | None,
    options: ReadOptions,
    findings: Findings,
    notes: Notes,
) -> tuple[Table, dict[str, str]]:
    """The table with a quote in each row, and its headings by role."""
    chosen = options.columns_of("prices")
    is_found = not columns.keys() & {"product", "coicop"}
    table, columns = in_shape(table, columns, shape, notes)
    findings.columns["prices"], findings.price_columns = columns, [*shape.prices] if shape.across else []
    if "region" not in columns and "lon" not in columns:
        raise missing_column(table, "region")
    if (
        "currency" not in chosen
        and all(map(has_currency, shape.prices))
        and "currency" in columns
        and shape.settings
    ):
        # Beside prices that are said to be in dollars, such a column is that of the local ones.
        del columns["currency"]
    table = with_period_of_title(table, columns, notes)
    table = _with_product(table, columns, chosen, shape.good, notes)
    if is_wfp(table):
        return table, columns
    if is_found and "product" not in shape.across:
        table = without_rates(table, columns["product"], notes)
    if finder and "region" in columns:
        table = checked_join(table, columns, finder, chosen="region" in chosen, notes=notes)
    if columns["price"] == UNIT_VALUE:
        return table, columns
    for role, find in (("unit", find_packs_in_words), ("quantity", find_pack_sizes)):
        if role not in columns.keys() | chosen.keys() and (heading := find(table, columns)):
            columns[role] = heading
    return explained_rows(table, columns, notes, is_found=is_found), columns


def _by_heading(table: Table, finder: RegionFinder | None, chosen: dict[str, str]) -> dict[str, str]:
    roles = [role for role in COLUMN_ROLES["prices"] if role not in (*_CHOSEN_ONLY, "outlet")]
    columns = find_columns(table, [*roles, "product_id", "simulated"], chosen)
    if not {"lon", "lat"} <= columns.keys():
        columns = {role: heading for role, heading in columns.items() if role not in ("lon", "lat")}
    taken = {heading for role, heading in columns.items() if role != "name"}
    if "region" not in chosen and (heading := region_column(table, finder, taken | _amounts(table, finder))):
        columns = {role: name for role, name in columns.items() if name != heading} | {"region": heading}
    shops = [heading for heading in candidates(table, "outlet") if heading not in columns.values()]
    if shops and "outlet" not in chosen:
        columns["outlet"] = shops[0]
    if "weight" in columns and "quantity" not in columns and not {"weight", "quantity"} & chosen.keys():
        _tell_pack_weight(columns)
    return columns


def _amounts(table: Table, finder: RegionFinder | None) -> set[str]:
    """Where the headings are regions by name, the columns of numbers, which fit a map's keys by accident."""
    named = [name for name in table.headings if any(map(str.isalpha, name))]
    if finder is None or len(finder.match(named).keys) < max(2, len(table.headings) / 3):
        return set()
    return {name for name in table.headings if is_numeric(table, name, 0.5)} - {*candidates(table, "region")}


_PAIR = r"(?i:(POINT) ?)?[(\[]? ?(-?\d{1,3}\.\d+)(?:[,;] ?| )(-?\d{1,3}\.\d+) ?[)\]]?"


def _with_split_coordinates(table: Table, notes: Notes) -> Table:
    """From one column of `latitude, longitude`, or of `POINT (longitude latitude)`."""
    for heading in (
        () if candidates(table, "lon") or candidates(table, "lat") else table.headings[:_MAX_COLUMNS]
    ):
        if (start := first_cells(table, heading)) and all(re.fullmatch(_PAIR, text) for text in start):
            point, first, second = (part for _, part in table.text(heading).str.extract(f"^{_PAIR}$").items())
            lon, lat = first.where(point.notna(), second), second.where(point.notna(), first)
            message = Message(
                "{file}: the column '{column}' is taken for coordinates.", file=table.name, column=heading
            )
            notes.add("coordinate-pairs", message)
            cells = table.cells.drop(columns=heading).assign(lon=lon.astype(float), lat=lat.astype(float))
            return replace(table, cells=cells)
    return table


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
            "unit": heading not in columns.values()
            and wording(heading) < PRICE
            and holds_units(table, heading),
        }
        for role, fits in found.items():
            if fits and role not in columns and role not in chosen:
                columns[role] = heading


def _with_product(
    table: Table, columns: dict[str, str], chosen: dict[str, str], good: str, notes: Notes
) -> Table:
    if "product" not in columns and (heading := _product_column(table, columns, chosen)):
        columns["product"] = heading
    if "product" not in columns:
        name = good or stem_of(table.name)
        message = Message(
            "{file} has no column of products, so all its prices are of one: {name}.",
            file=table.name,
            name=name,
        )
        notes.add("one-product", message, warning=not table.stacked)
        # It would be the regions' name.
        columns.pop("name", None)
        columns["product"] = "product"
        table = replace(table, cells=table.cells.assign(product=name))
    if "variety" in columns:
        table = with_varieties(table, columns["product"], columns["variety"])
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
