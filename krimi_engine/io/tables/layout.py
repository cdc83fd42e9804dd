"""Finds the table in a grid: its headings, and where titles end and footers begin."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.io.files import empty_file
from krimi_engine.io.tables.grids import Grid
from krimi_engine.io.tables.periods import parse_date
from krimi_engine.io.tables.vocabulary import TOTALS, is_known
from krimi_engine.io.text import cell_text, squeezed

_TITLE_ROWS = 60
_FOOTNOTE_ROWS = 20
_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*\W?")
_UNIT = re.compile(r"(in )?([€$£%‰°]|EUR|USD|Euro|kg)(/\w+)?|[(\[][^\d]*[)\]]")
_FOOTER_WORD = re.compile(
    r"\W*(sources?|quellen?|stand|notes?|hinweise?|anmerkung(en)?|copyright)\b|[©*#]", re.I
)


@dataclass(frozen=True)
class Layout:
    """Positions in the grid: headings start at `top`, and the data are the rows `start` to `stop`."""

    headings: list[str]
    top: int
    start: int
    stop: int


def _texts(row: Sequence[Any]) -> list[str]:
    return [cell_text(cell) for cell in row]


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _reach(row: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell), default=0)


def find_layout(grid: Grid, file: str) -> Layout:
    first = next((place for place, row in enumerate(grid.rows) if any(_texts(row))), None)
    if first is None:
        raise empty_file(file)
    sample = [_texts(row) for row in grid.rows[first : first + 5 * _TITLE_ROWS]]
    top = _genesis_heading(sample)
    if top is None:
        top = _heading_row(sample)
        # Merged cells leave the upper of two rows of headings short.
        if top and not sample[top][0] and _dates_under_headings(sample[top - 1], sample[top]):
            top -= 1
    start = top + 1
    while start < len(sample) and _continues_heading(sample, top, start):
        start += 1
    headings = _joined([row for row in sample[top:start] if not _is_tags(row)])
    if start < len(sample) and _is_units(sample[start]):
        start += 1
    stop = _end_of_data(grid.rows, first + start, len(headings))
    if stop <= first + start:
        raise empty_file(file)
    layout = Layout(headings, first + top, first + start, stop)
    if grid.separator:
        _check_lengths(grid, layout, file)
    return layout


def chosen_layout(grid: Grid, file: str, heading_rows: str) -> Layout:
    """With the user's rows of headings, by their numbers in the file."""
    ends = [*map(int, heading_rows.split(":"))]
    places = range(bisect_left(grid.numbers, min(ends)), bisect_right(grid.numbers, max(ends)))
    headings = _joined([_texts(grid.rows[place]) for place in places]) if places else []
    stop = _end_of_data(grid.rows, places.stop, len(headings))
    if not any(headings) or stop <= places.stop:
        raise InputError(
            Message(
                "{file} has no headings in row {rows}, or nothing below them. Choose other rows ({setting}).",
                file=file,
                rows=heading_rows,
                setting=Setting("heading_rows"),
            )
        )
    layout = Layout(headings, places.start, places.stop, stop)
    if grid.separator:
        _check_lengths(grid, layout, file)
    return layout


def _genesis_heading(rows: list[list[str]]) -> int | None:
    """GENESIS puts titles in the first column and leaves it blank in the rows of headings."""
    if not re.match(r"(GENESIS-)?Tab(elle|le):", next(cell for cell in rows[0] if cell)):
        return None
    return next((place for place, row in enumerate(rows[:_TITLE_ROWS]) if any(row) and not row[0]), None)


def _heading_row(rows: list[list[str]]) -> int:
    """The row with the most known headings, or else the first one that spans the table."""
    reaches = Counter(_reach(row) for row in rows if _filled(row) > 1)
    if not reaches:
        return 0
    width = max(reaches, key=lambda reach: (reaches[reach], reach))
    typical = sorted(_filled(row) for row in rows if _reach(row) == width)[reaches[width] // 2]
    spanning = next(
        place
        for place, row in enumerate(rows)
        if _reach(row) >= width and _filled(row) >= max(2, 0.6 * typical)
    )
    known = [sum(map(is_known, row[:50])) for row in rows[:_TITLE_ROWS]]
    best = known.index(max(known))
    has_numbers = any(_NUMBER.fullmatch(cell) for cell in rows[best])
    if known[best] >= 3 or (
        known[best] == 2 and not has_numbers and (best >= spanning or _filled(rows[best]) >= typical - 1)
    ):
        return best
    # A last heading that is merged over several columns leaves its row short of the data's.
    above = rows[spanning - 1] if spanning else []
    is_short_heading = _filled(above) >= max(3, 0.6 * typical) and not any(map(_NUMBER.fullmatch, above))
    return spanning - (is_short_heading and _is_data(rows[spanning]))


def _is_tags(row: list[str]) -> bool:
    """The second row of a file in the Humanitarian Exchange Language."""
    return _filled(row) > 1 and all(re.match(r"#[a-z]", cell) for cell in row if cell)


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell not in ("", "-")]
    return bool(cells) and all(map(_UNIT.fullmatch, cells))


def _continues_heading(rows: list[list[str]], top: int, place: int) -> bool:
    row = rows[place]
    if _is_tags(row) or (place == top + 1 and _dates_under_headings(rows[top], row)):
        return True
    # Further rows of headings leave the first column blank, as the first did and the data do not.
    blank_corner = not rows[top][0] and any(row) and not row[0]
    return blank_corner and any(later and later[0] for later in rows[place : top + 8])


def _dates_under_headings(headings: list[str], row: list[str]) -> bool:
    """A second row that has periods under the products, or products under the periods."""
    labels = next(
        (place for place, cell in enumerate(row) if cell and cell not in headings[place : place + 1]), 0
    )
    if labels == 0 or _filled(row[labels:]) < 2:
        return False
    upper, lower = ([cell for cell in part[labels:] if cell] for part in (headings, row))
    if all(parse_date(cell) and not re.fullmatch(r"\d{5}", cell) for cell in lower):
        return len(upper) < len(lower) or len(set(lower)) < len(lower)
    return (
        bool(upper)
        and all(map(parse_date, upper))
        and not any(_NUMBER.fullmatch(cell) or not any(map(str.isalpha, cell)) for cell in lower)
    )


def _joined(rows: list[list[str]]) -> list[str]:
    if len(rows) > 1:
        rows = [_spread(row, below) for row, below in zip(rows, [*rows[1:], []], strict=True)]
    return [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip_longest(*rows, fillvalue="")]


def _spread(row: list[str], below: list[str]) -> list[str]:
    """A heading also stands over the subheadings to its right."""
    spread, current = [], ""
    for cell, subheading in zip_longest(row, below, fillvalue=""):
        current = cell or current
        spread.append(current if cell or subheading else "")
    return spread


def _end_of_data(rows: Sequence[Sequence[Any]], start: int, width: int) -> int:
    stop = len(rows)
    for place in range(max(start, stop - 500), stop):
        if rows[place] and re.fullmatch("_{5,}", cell_text(rows[place][0])):
            stop = place
            break
    stop = _before_footer(rows, start, stop, width)
    # A last paragraph is a footnote too, however its commas split it.
    tail = [_texts(row) for row in rows[max(start, stop - _FOOTNOTE_ROWS) : stop]]
    length = next((place for place, row in enumerate(reversed(tail)) if not any(row)), 0)
    if length and _is_footer(tail[-length], width):
        return (
            _before_footer(rows, start, stop - length, width)
            if not any(map(_is_data, tail[-length:]))
            else stop
        )
    return stop


def _before_footer(rows: Sequence[Sequence[Any]], start: int, stop: int, width: int) -> int:
    while stop > start and _is_footer(_texts(rows[stop - 1]), width):
        stop -= 1
    return stop


def _is_data(row: list[str]) -> bool:
    """Whether a row has a number other than a year."""
    return any(_NUMBER.fullmatch(cell) and not re.fullmatch(r"(19|20)\d\d\W?", cell) for cell in row)


def _is_footer(row: list[str], width: int) -> bool:
    cells = [cell for cell in row if cell]
    if len(cells) <= (width > 1) or squeezed(cells[0]) in TOTALS:
        return True
    word = _FOOTER_WORD.match(cells[0])
    if word is None:
        return False
    labelled = cells[0][word.end() :].lstrip().startswith(":") or word[0] == "©"
    return labelled or not _is_data(cells)


def _check_lengths(grid: Grid, layout: Layout, file: str) -> None:
    width = len(layout.headings)
    for place in range(layout.start, layout.stop):
        row = grid.rows[place]
        if len(row) > width and any(_texts(row[width:])) and not row[0].startswith("#"):
            raise InputError(
                Message(
                    "{file}, row {row}: {found} cells under {width} headings. Put quotation marks around any "
                    "name or number that contains '{separator}', or add the missing heading.",
                    file=file,
                    row=grid.numbers[place],
                    found=len(row),
                    width=width,
                    separator=grid.separator,
                )
            )
