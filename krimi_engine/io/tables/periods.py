"""The labels of periods: `2024-09`, `2024-W36`, `2024-Q3`, `2024-H2`, `2024` and `2024/25`."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from babel import localedata
from babel.dates import format_date

from krimi_engine.core.languages import languages
from krimi_engine.core.messages import Message, Translated, verbatim

_LABEL = re.compile(r"(\d{4})(?:-([WQH]?)(\d\d?)|(/)\d\d)?")
_MONTHS_IN = {"": 1, "Q": 3, "H": 6}
_DAYS_A_MONTH = 365.2425 / 12


@lru_cache(maxsize=4096)
def period_span(label: str) -> tuple[float, float]:
    """Start and end, in months since the year 0. A month without a year lies in that year."""
    found = _LABEL.fullmatch(label)
    if found is None:
        month = int(label) if label.isdecimal() else 0
        return month - 1, month
    year, kind, number, split = int(found[1]), found[2], int(found[3] or 0), found[4]
    if kind == "W":
        monday = dt.date.fromisocalendar(year, number, 1)
        start = 12 * 2000 + (monday - dt.date(2000, 1, 1)).days / _DAYS_A_MONTH
        return start, start + 7 / _DAYS_A_MONTH
    if kind is None:
        return 12 * year + 6 * bool(split), 12 * (year + 1) + 6 * bool(split)
    return 12 * year + (number - 1) * _MONTHS_IN[kind], 12 * year + number * _MONTHS_IN[kind]


def in_time_order(labels: Iterable[str]) -> list[str]:
    """By their start, and of two that start together the longer first."""
    return sorted(set(labels), key=lambda label: (period_span(label)[0], -period_span(label)[1], label))


def periods_before(labels: Iterable[str], period: str) -> list[str]:
    """Those that have ended when `period` begins. A year's average beside its months is none of them."""
    ordered = in_time_order(
        [*(label for label in labels if period_span(label) < period_span(period)), period]
    )
    # Weeks do not end with a month, so they may overlap it by some days.
    return [
        label
        for label, following in pairwise(ordered)
        if label != period and period_span(label)[1] <= period_span(following)[0] + 0.25
    ]


def period_name(label: str) -> Message:
    """`September 2025` for a month; other labels are clear as they are."""
    if not re.fullmatch(r"\d{4}-\d\d", label):
        return verbatim(label)
    day = dt.date(int(label[:4]), int(label[5:]), 1)
    return Translated(**{code: _month_name(day, code) for code in languages()})


def _month_name(day: dt.date, language: str) -> str:
    return format_date(day, "LLLL y", locale=language) if localedata.exists(language) else f"{day:%Y-%m}"
