"""What a column's cells say about its role."""

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers
from krimi_engine.io.maps.attributes import is_code_heading
from krimi_engine.io.tables.date_forms import read_dates
from krimi_engine.io.tables.numbers import CURRENCY, is_missing, rough_numbers
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import cell_text
from krimi_engine.survey.packs import is_pack

_WRITTEN_DATE = re.compile(r".*(19|20)\d\d.*|\d\d?[./-]\d\d?[./-]\d\d|\D+\W\d\d")
_YEARS = range(1950, dt.date.today().year + 10)
_FIRST_CELLS = 20


def distinct(table: Table, heading: str) -> list[str]:
    return [text for text in table.text(heading).unique() if not is_missing(text)]


def first_cells(table: Table, heading: str) -> list[str]:
    """Enough to rule most roles out, without a pass over a long column."""
    texts = map(cell_text, table.cells[heading].iloc[: 50 * _FIRST_CELLS].unique()[:_FIRST_CELLS])
    return [text for text in texts if not is_missing(text)]


def are_periods(texts: list[str]) -> bool:
    """Stricter than the reading of a column that is known to hold dates: a code may look like one."""
    if not texts or not all(
        len(text) < 40 and _WRITTEN_DATE.fullmatch(text.replace(",", "")) for text in texts
    ):
        return False
    if any(re.fullmatch(r"\d{5}|\d+[.,]\d{1,2}|\d{1,2}[.,]\d{4}", text) for text in texts):
        return False
    # Only a whole year makes it worth looking through all languages.
    readings = read_dates(texts, thorough=all(re.search(r"\b(19|20)\d\d\b", text) for text in texts))
    return any(all(day and day.start.year in _YEARS for day in days.values()) for days in readings)


def holds_periods(table: Table, heading: str) -> bool:
    return are_periods(first_cells(table, heading)) and are_periods(distinct(table, heading))


def holds_years(table: Table, heading: str) -> bool:
    return all(re.fullmatch(r"[12][,. ]?\d{3}", text) for text in distinct(table, heading))


def holds_units(table: Table, heading: str) -> bool:
    if not any(map(_is_bare_pack, first_cells(table, heading))):
        return False
    texts = distinct(table, heading)
    # A lone letter may as well be a grade or a flag.
    return sum(map(_is_bare_pack, texts)) >= 0.7 * len(texts) and any(len(text) > 1 for text in texts)


def _is_bare_pack(text: str) -> bool:
    """`Rice 1 kg` names a product."""
    return is_pack(text) and not re.match(rf"(?!{CURRENCY}|(?i:per|pro) )[^\W\d]{{3,}}.*\d", text)


def holds_codes(table: Table, heading: str) -> bool:
    """Keys, codes and serial numbers, though they are written in digits."""
    texts = pd.Series(distinct(table, heading), dtype="str")
    if texts.empty or not texts.str.fullmatch(r"\d+").all():
        return False
    if texts.str.match(r"0\d").any() or is_code_heading(heading):
        return True
    numbers = rough_numbers(table.cells[heading]).dropna().to_numpy()
    serial = len(numbers) > 3 and numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())
    # Prices of that length end in zeros.
    long = texts.str.len().nunique() == 1 and len(texts.iloc[0]) >= 7 and texts.str.endswith("0").mean() < 0.5
    return serial or bool(long)


def classes(table: Table, headings: Iterable[str]) -> Integers:
    """Numbers the distinct combinations of these columns' cells."""
    number = np.zeros(len(table.cells), dtype=int)
    for heading in headings:
        codes, values = pd.factorize(table.text(heading))
        number = pd.factorize(number * len(values) + codes)[0]
    return np.asarray(number)


def splits(table: Table, heading: str, within: Integers) -> bool:
    """Whether the column takes several values inside one of these classes."""
    codes, values = pd.factorize(table.text(heading))
    return len(pd.unique(within * len(values) + codes)) > int(within.max()) + 1


def recurs(table: Table, heading: str, region: Integers) -> bool:
    """Whether its values are mostly found in several regions, as products are and shops are not."""
    texts = table.text(heading)
    return bool((pd.Series(region, texts.index).groupby(texts).transform("nunique") > 1).mean() > 0.5)
