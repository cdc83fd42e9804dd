"""Tables without a column that is called a price: wide ones, and long ones under unknown headings."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers
from krimi_engine.core.errors import InputError, Question
from krimi_engine.core.limits import check_limit
from krimi_engine.core.messages import Message, Plural, Setting, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.prices import is_retail, is_wholesale
from krimi_engine.io.tables.headings import column_choice, missing_column
from krimi_engine.io.tables.numbers import is_numeric, rough_numbers
from krimi_engine.io.tables.periods import parse_date, read_dates
from krimi_engine.io.tables.sheet import place_of
from krimi_engine.io.tables.table import Table
from krimi_engine.io.tables.vocabulary import HEADINGS, TOTALS, rank
from krimi_engine.io.text import squeezed, words
from krimi_engine.survey.columns.content import are_periods, classes, distinct, holds_codes, recurs, splits
from krimi_engine.survey.columns.set_aside import OTHER_FIGURES

_SUMMARY_HEADINGS = (*TOTALS, "mean", "average", "mittel", "durchschnitt")
_NEVER_A_PRICE = re.compile(r"id|nr|no|index|unnamed\d+|column\d+|simulated|population|einwohner")
_MAX_LABEL_COLUMNS, _MAX_CATEGORIES = 20, 12
# A figure that differs this much between regions, and far more than the others do, is no price.
_MAX_PRICE_RATIO, _MAX_RELATIVE_SPREAD = 4.0, 4.0


def with_prices(
    table: Table, columns: dict[str, str], finder: RegionFinder | None, notes: Notes
) -> tuple[Table, dict[str, str]]:
    """The table with a quote in each row."""
    free = [heading for heading in table.headings if heading not in columns.values()]
    check_limit(
        "rows",
        max(len(table.cells) * (len(free) - _MAX_LABEL_COLUMNS) * _filled_share(table, free), 0),
        table.name,
    )
    stated = [
        heading for heading in free if rank(heading, "value") is not None and squeezed(heading) not in TOTALS
    ]
    if stated and is_numeric(table, stated[0], 0.5):
        return table, columns | {"price": stated[0]}
    called = [heading for heading in free if _is_called_a_price(heading) and is_numeric(table, heading, 0.5)]
    has_product = bool({"product", "coicop"} & columns.keys())
    if (
        called
        and finder
        and "region" not in columns
        and len(finder.match(free).keys) >= max(2, len(free) / 3)
    ):
        # Beside a column for each region, one that is called a price is their average.
        called = []
    if len(called) == 1 and (has_product or not parse_date(called[0].split()[-1])):
        return table, columns | {"price": called[0]}
    if (
        len(called) > 1
        and not has_product
        and not any(map(_product_and_period, called))
        and "region" in columns
    ):
        return _stack(table, columns, {"product": {heading: heading for heading in called}}, notes)
    free = [h for h in free if rank(h, "region") is None and not _NEVER_A_PRICE.fullmatch(squeezed(h))]
    wording = [
        h for h in free if not is_numeric(table, h, share=0.5) and table.text(h).str.contains(r"\w\w").any()
    ]
    valued = [h for h in free if h not in wording and squeezed(h) not in _SUMMARY_HEADINGS]
    on_map = finder.match(valued).keys if finder and ("region" not in columns or has_product) else {}
    if len(on_map) >= max(2, len(valued) / 3) or (on_map and "region" not in columns and len(valued) == 1):
        columns.pop("region", None)
        unnamed = [heading for heading in table.headings[:1] if heading not in (*valued, *columns.values())]
        if not has_product and "name" not in columns and (unnamed or wording):
            columns["product"] = (unnamed or wording)[0]
        valued = [heading for heading in valued if heading in on_map or _may_be_a_region(table, heading)]
        return _stack(table, columns, {"region": {heading: heading for heading in valued}}, notes)
    if across := _dated_headings(valued, has_product):
        return _stack(table, columns, across, notes)
    valued = _without_other_figures(
        table,
        valued,
        classes(table, [columns[role] for role in ("date", "year", "month") if role in columns]),
        notes,
    )
    if len(clean := [h for h in valued if is_numeric(table, h, 0.8) or not distinct(table, h)]) == 1:
        # Beside it, a column with much text among its numbers is one of labels, such as house numbers.
        valued = clean
    if len(valued) == 1 and is_numeric(table, valued[0], 0.5):
        message = Message(
            "{file}: the only column of amounts, '{column}', is taken for the price.",
            file=table.name,
            column=valued[0],
        )
        notes.add("price-column", message, warning=True)
        return table, columns | {"price": valued[0]}
    if has_product or not valued or not _one_row_per_place(table, columns, wording):
        raise _second_dimension(table, columns, wording, valued) or missing_column(table, "price")
    columns.pop("name", None)
    return _stack(table, columns, {"product": {heading: heading for heading in valued}}, notes)


def chosen_prices(table: Table, options: ReadOptions, taken: Collection[str]) -> list[str]:
    """The columns of numbers in the user's range."""
    first, colon, last = (options.price_columns or ":").partition(":")
    start, end = place_of(first or "A"), place_of((last if colon else first) or "ZZZ")
    valued = [
        heading
        for heading, place in table.places.items()
        if start <= place <= end and heading in table.cells and heading not in taken
        if is_numeric(table, heading, 0.5) and (first or not _is_a_label(table, heading))
    ]
    if not valued or options.across is None:
        raise InputError(
            Message(
                "{file}: say what its columns of prices stand for ({across}), and choose some that hold "
                "numbers ({columns}).",
                file=table.name,
                across=Setting("across"),
                columns=Setting("price_columns"),
            )
        )
    return valued


def _is_a_label(table: Table, heading: str) -> bool:
    roles = ("region", "product", "date", "year", "month", "lon", "lat")
    return holds_codes(table, heading) or any(rank(heading, role) is not None for role in roles)


def as_chosen(
    table: Table, columns: dict[str, str], valued: list[str], across: str, notes: Notes
) -> tuple[Table, dict[str, str]]:
    """With a quote in each row, from the columns that the user calls regions, products or periods."""
    own = {heading: heading for heading in valued}
    if across != "period":
        if across == "region" and not {"product", "coicop", "name"} & columns.keys():
            # The first column of words that is left tells the rows apart.
            free = (name for name in table.headings if name not in (*valued, *columns.values()))
            if product := next((name for name in free if not is_numeric(table, name, 0.5)), None):
                columns["product"] = product
        return _stack(table, columns, {across: own}, notes)
    return _stack(table, columns, _dated_headings(valued, "product" in columns) or {"date": own}, notes)


def _may_be_a_region(table: Table, heading: str) -> bool:
    """For a column that is not on the map, beside others that are."""
    is_figure = (
        "%" in heading or OTHER_FIGURES.search(" ".join(words(heading))) or _is_called_a_price(heading)
    )
    return not (is_figure or holds_codes(table, heading))


def _second_dimension(
    table: Table, columns: dict[str, str], wording: list[str], valued: list[str]
) -> InputError | None:
    """The question, if the table would be a wide one but for a few kinds of rows."""
    if len(valued) < 2 or "region" not in columns or {"product", "coicop"} & columns.keys():
        return None
    for heading in wording:
        kinds = distinct(table, heading)
        if len(kinds) <= _MAX_CATEGORIES and splits(table, heading, classes(table, columns.values())):
            choices = [Setting("where", (heading, kind)) for kind in kinds]
            message = Message(
                "{file} has no column for 'price' but several of amounts, and a region's rows differ in "
                "'{column}': {values}. If each column is a product, choose one kind of rows ({one}). "
                "Otherwise choose the column of prices ({price}).",
                file=table.name,
                column=heading,
                values=listing(kinds),
                one=choices[0],
                price=column_choice("price"),
            )
            answers = (
                *(
                    (Message("Only the rows with “{value}” are prices", value=kind), choice)
                    for kind, choice in zip(kinds, choices, strict=True)
                ),
                *(
                    (Message("The prices are in “{column}”", column=name), column_choice("price", name))
                    for name in valued
                ),
            )
            return InputError(
                message,
                question=Question(
                    Message("What does the column “{column}” tell apart?", column=heading), answers
                ),
            )
    return None


def _is_called_a_price(heading: str) -> bool:
    """Such as `Modal price` or `Retail`, but not `Min price`."""
    parts = words(heading.replace("_x0020_", " "))
    called = is_retail(heading) or any(
        part in HEADINGS["price"] or part.endswith(("price", "preis")) for part in parts
    )
    return called and not is_wholesale(heading) and not OTHER_FIGURES.search(" ".join(parts))


def _filled_share(table: Table, headings: list[str]) -> float:
    """From the first rows, so that a huge table is refused before it is looked at."""
    start = table.cells[headings].iloc[:20]
    return float((start.notna() & (start != "")).to_numpy().mean()) if headings else 0.0


def _dated_headings(headings: list[str], has_product: bool) -> dict[str, dict[str, str]] | None:
    """Each heading's period, and its product if it has one beside the period."""
    plain = [heading for heading in headings if parse_date(heading)]
    if not plain and len(headings) > 1 and are_periods(headings[-12:]):
        plain = [
            heading
            for heading, day in read_dates([h for h in headings if re.search(r"\d{4}", h)])[0].items()
            if day
        ]
    if plain and (has_product or are_periods(plain)):
        return {"date": {heading: heading for heading in plain}}
    parts = {heading: found for heading in headings if (found := _product_and_period(heading))}
    if len(parts) < max(2, len(headings) / 2):
        return None
    dates, products = ({heading: pair[at] for heading, pair in parts.items()} for at in (1, 0))
    if has_product:
        return {"date": dates} if len(set(products.values())) == 1 else None
    return {"date": dates, "product": products}


def _product_and_period(heading: str) -> tuple[str, str] | None:
    """Of all ways to cut it in two, the one with the longest period."""
    cuts = [gap.span() for gap in re.finditer(r"[\s_,:|(]+|(?<=[^\W\d])[.-]?(?=(19|20)\d\d)", heading)]
    halves = [(heading[:start], heading[end:].rstrip(")")) for start, end in cuts]
    pairs = [pair for first, second in halves for pair in ((first, second), (second, first))]
    dated = [
        (name.strip(" -"), period)
        for name, period in pairs
        if re.search(r"[^\W\d]", name)
        and re.search(r"(19|20)\d\d", period)
        and parse_date(period.replace("_", "-"))
    ]
    best = max(dated, key=lambda pair: len(pair[1]), default=None)
    return best and (best[0], best[1].replace("_", "-"))


def _without_other_figures(table: Table, headings: list[str], period: Integers, notes: Notes) -> list[str]:
    codes = [heading for heading in headings if holds_codes(table, heading)]
    values = pd.DataFrame(
        {heading: rough_numbers(table.cells[heading]) for heading in headings if heading not in codes}
    )
    logs, others = np.log(values.where(values > 0)), []
    if values.shape[1] > 2:
        # Inflation moves prices far, so only the regions of one period are compared.
        logs -= logs.groupby(period).transform("median")
        spread = logs.quantile(0.75) - logs.quantile(0.25)
        wide = (logs.max() - logs.min() > np.log(_MAX_PRICE_RATIO)) & (
            spread > _MAX_RELATIVE_SPREAD * max(spread.median(), 0.05)
        )
        others = list(values.columns[wide | ((values < 0).mean() > 0.1)])
    for found, what, warning in (
        (codes, Message("codes or serial numbers"), False),
        (others, Message("figures that vary unlike prices"), True),
    ):
        if found:
            message = Message(
                "{file}: these columns are taken for {what}, and not for prices: {names}.",
                file=table.name,
                what=what,
                names=listing(found),
            )
            notes.add("no-price-columns", message, warning=warning)
    return [heading for heading in values if heading not in others]


def _one_row_per_place(table: Table, columns: dict[str, str], wording: list[str]) -> bool:
    """Or per shop. Otherwise a column of text is likely to hold the products, under an unknown heading."""
    if "region" not in columns:
        return "lon" in columns
    place, region = (
        classes(table, [columns[role] for role in columns if role != "name"]),
        classes(table, [columns["region"]]),
    )
    splitting = [heading for heading in wording if splits(table, heading, place)]
    # Products recur from region to region and shops do not, which one region cannot show.
    shops = [heading for heading in splitting if region.any() and not recurs(table, heading, region)]
    if not shops or classes(table, [*columns.values(), shops[0]]).max() + 1 < len(table.cells):
        return not splitting and (not wording or place.max() + 1 == len(table.cells))
    if len(shops) < len(splitting):
        return False
    columns.setdefault("outlet", shops[0])
    return True


def _stack(
    table: Table, columns: dict[str, str], across: dict[str, dict[str, str]], notes: Notes
) -> tuple[Table, dict[str, str]]:
    """`across` gives, for each role that the headings hold, each heading's value."""
    valued = list(next(iter(across.values())))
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
    check_limit("rows", len(rows), table.name)
    long = table.cells.drop(columns=valued).iloc[rows]
    headings = pd.Series(np.array(valued, dtype=object)[places], index=long.index)
    prices = pd.Series(
        table.cells[valued].to_numpy(dtype=object)[rows, places], index=long.index, dtype=object
    )
    columns = {
        role: heading
        for role, heading in columns.items()
        if role not in across and not ("date" in across and role in ("year", "month"))
    }
    long = long.drop(columns=[*across, "price"], errors="ignore")
    long = long.assign(**{role: headings.map(values) for role, values in across.items()}, price=prices)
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
        }[next(reversed(across))],
        names=listing(valued),
        empty=len(table.cells) * len(valued) - len(rows),
    )
    notes.add("wide", message)
    stacked = replace(table, cells=long, stacked={"price": headings})
    return stacked, columns | {role: role for role in (*across, "price")}
