"""Which columns of a price table give its periods."""

import re

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.tables.headings import (
    candidates,
    column_choice,
    column_question,
)
from krimi_engine.io.tables.numbers import is_numeric
from krimi_engine.io.tables.periods import in_time_order, parse_date, read_dates
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import squeezed
from krimi_engine.survey.columns.content import (
    PERIOD_ROLES,
    classes,
    distinct,
    first_cells,
    holds_periods,
    holds_years,
    recurs,
    splits,
)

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
