"""The first rows of a file as they lie in it, for a user to point at."""

from dataclasses import dataclass

from krimi_engine.io.tables.grids import Grid
from krimi_engine.io.tables.layout import Layout
from krimi_engine.io.text import cell_text

_TITLE_ROWS, _DATA_ROWS, MOST_COLUMNS = 40, 12, 400


@dataclass(frozen=True)
class Sheet:
    """`numbers` are those of the rows in the file. The rows from `top` to `start` are headings."""

    rows: list[list[str]]
    numbers: list[int]
    top: int
    start: int

    @classmethod
    def of(cls, grid: Grid, layout: Layout) -> "Sheet":
        first, stop = max(layout.top - _TITLE_ROWS, 0), layout.start + _DATA_ROWS
        rows = [[cell_text(cell) for cell in row[:MOST_COLUMNS]] for row in grid.rows[first:stop]]
        return cls(rows, [*grid.numbers[first:stop]], layout.top - first, layout.start - first)


def letters(place: int) -> str:
    """What a spreadsheet calls a column.

    >>> letters(0), letters(27), place_of("ab")
    ('A', 'AB', 27)
    """
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def place_of(name: str) -> int:
    return sum((ord(sign) - ord("A") + 1) * 26**power for power, sign in enumerate(name.upper()[::-1])) - 1
