"""Dates and periods as people write them."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.spelling import Setting
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.tables.numbers import bad_cells, is_missing
from krimi_engine.io.tables.periods import in_time_order
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import for_each_value, words

_MONTH_STARTS = (
    "jan jae gen ene", "feb fev", "mar mae mrz", "apr avr abr", "may mai mag", "jun giu juin", "jul lug juil",
    "aug ago aou", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_TIME = re.compile(r"[T ,]+\d{1,2}:\d{2}.*$")
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_NO_DATE = Message("is no date")
_DATE_REMEDY = Message("Write it like 2024-09-15 or 2024-09.")


class Day(NamedTuple):
    """The first day of what was written, and the name of its period: a month, a quarter or a year."""

    start: dt.date
    period: str


def parse_date(text: str, order: str = "dmy") -> Day | None:
    """`order` counts only for dates with slashes or hyphens that end in the year."""
    text = re.sub(r"^(\d{4,8})\.0$", r"\1", _TIME.sub("", text))
    try:
        return _from_parts(text, order)
    except (ValueError, OverflowError):
        return None


def _from_parts(text: str, order: str) -> Day | None:
    numbers = re.findall(r"\d+", text)
    letters = [
        word for word in words(re.sub(r"\d+(st|nd|rd|th)?", " ", text)) if word not in ("m", "of", "de")
    ]
    if len(letters) > 1 or not numbers:
        return None
    if letters and letters[0] in ("q", "quartal", "quarter") and len(numbers) == 2:
        quarter, year = sorted(map(int, numbers))
        return Day(dt.date(year, 3 * quarter - 2, 1), f"{year}-Q{quarter}")
    if letters:
        month = _month(letters[0])
        if month is None or len(numbers) > 2:
            return None
        *day, last = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _day(last, month, *day)
    if len(numbers) == 1:
        return _from_digits(text)
    if len(numbers) == 2 and re.fullmatch(r"\d{4}\D\d\d?|\d\d?\D\d{4}", text):
        return _day(*sorted(numbers, key=len, reverse=True))
    if len(numbers) != 3:
        return None
    first, second, third = numbers
    if len(first) == 4:
        return _day(first, second, third)
    return _day(third, first, second) if order == "mdy" and "." not in text else _day(third, second, first)


def _from_digits(text: str) -> Day | None:
    if not text.isdecimal():
        return None
    if len(text) == 4 and 1800 <= int(text) <= 2200:
        return Day(dt.date(int(text), 1, 1), text)
    if len(text) == 5 and 20_000 < int(text) < 80_000:
        day = _EXCEL_EPOCH + dt.timedelta(int(text))
        return _day(str(day.year), day.month, day.day)
    return _day(text[:4], text[4:6], text[6:] or 1) if len(text) in (6, 8) else None


def _month(word: str) -> int | None:
    starts = (tuple(start.split()) for start in _MONTH_STARTS)
    return next((number for number, known in enumerate(starts, 1) if word.startswith(known)), None)


def _day(year: str, month: str | int, day: str | int = 1) -> Day | None:
    full = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 70 else 1900)
    start = dt.date(full, int(month), int(day))
    return Day(start, f"{start:%Y-%m}") if 1800 <= full <= 2200 else None


def _days(
    table: Table, heading: str, texts: pd.Series, options: ReadOptions, *, exact: bool
) -> dict[str, Day]:
    """Unless the days must be `exact`, a file's only date can stay as it is written."""
    distinct = [text for text in texts.unique() if not is_missing(text)]
    readings = [{text: parse_date(text, order) for text in distinct} for order in ("dmy", "mdy")]
    whole = [{text: day for text, day in days.items() if day} for days in readings if all(days.values())]
    if not whole:
        best = max(readings, key=lambda days: sum(map(bool, days.values())))
        wrong = texts.isin([text for text, day in best.items() if day is None])
        raise bad_cells(table, heading, wrong, _NO_DATE, _DATE_REMEDY)
    if whole[0] == whole[-1]:
        return whole[0]
    if options.date_order:
        return whole[options.date_order == "mdy"]
    if not exact and len(distinct) == 1:
        return {text: Day(day.start, text) for text, day in whole[0].items()}
    raise bad_cells(
        table,
        heading,
        texts == next(text for text in distinct if whole[0][text] != whole[1][text]),
        Message("may start with the day or with the month"),
        Message(
            "Set the order ({day_first} or {month_first}).",
            day_first=Setting("date_order", "dmy"),
            month_first=Setting("date_order", "mdy"),
        ),
    )


def date_column(table: Table, heading: str, options: ReadOptions = AUTOMATIC) -> pd.Series:
    """NaT where missing. A month, a quarter or a year stands for its first day."""
    texts = table.text(heading)
    days = _days(table, heading, texts, options, exact=True)
    return for_each_value(texts, lambda text: days[text].start if text in days else None, "datetime64[s]")


def period_column(table: Table, columns: Mapping[str, str], options: ReadOptions) -> pd.Series | None:
    """Each row's period from its date, or its year and month; empty where missing. Periods sort by time."""
    heading = columns.get("date") or columns.get("month") or columns.get("year")
    if heading is None:
        return None
    texts = table.text(heading)
    if "year" in columns and heading != columns["year"]:
        texts, years = (part.str.removesuffix(".0") for part in (texts, table.text(columns["year"])))
        texts = texts.where(texts.str.contains(r"\d{4}|\d\D\d+\D\d") | (texts == ""), texts + " " + years)
    elif heading == columns.get("month") and (months := _bare_months(texts)) is not None:
        return months
    days = _days(table, heading, texts, options, exact=False)
    return for_each_value(texts, lambda text: days[text].period if text in days else "", "str")


def _bare_months(texts: pd.Series) -> pd.Series | None:
    """Months without a year, as numbers or names."""
    if any(re.search(r"\d{3}|\D\d|\d\D", text) for text in texts.unique()):
        return None
    days = {text: parse_date(f"{text} 2000") for text in texts.unique() if text}
    if not all(days.values()):
        return None
    return texts.map({"": "", **{text: f"{day.start:%m}" for text, day in days.items() if day}})


def within_period(periods: pd.Series, wanted: str, file: str, offered: Callable[[], pd.Series]) -> pd.Series:
    """Which of these labels or ISO dates fall within a year, a month or a day. The error lists `offered`."""
    within = (periods == wanted) | periods.str.startswith(f"{wanted}-")
    if wanted and within.any():
        return within
    known = in_time_order(set(offered()) - {""})
    remedy = Message("Choose from {known}.", known=listing(known, 12))
    raise InputError(
        Message(
            "{file} has no row of the period '{period}'. {remedy}",
            file=file,
            period=wanted,
            remedy=remedy if known else Message("Add a column date."),
        )
    )


def choose_period(periods: pd.Series, wanted: str | None, file: str) -> str:
    """The period asked for, or else the latest."""
    known = in_time_order(set(periods.unique()) - {""})
    if wanted is None:
        return str(known[-1]) if known else ""
    day = parse_date(wanted)
    for name in (wanted, day.period if day else None):
        if name in known:
            return str(name)
    raise InputError(
        Message(
            "{file} has no rows for the period '{wanted}'. Its periods run from {first} to {last}.",
            file=file,
            wanted=wanted,
            first=known[0] if known else "–",
            last=known[-1] if known else "–",
        )
    )
