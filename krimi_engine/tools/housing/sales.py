"""Sales and rents, checked, and the roles of a table's columns."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.formula.terms import Formula, Name, evaluate, unknown_column
from krimi_engine.io.files import Source
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.amounts import is_missing
from krimi_engine.io.tables.dates import date_column
from krimi_engine.io.tables.headings import candidates, check_unrivalled, find_columns
from krimi_engine.io.tables.numbers import bad_cells, is_numeric, number_column
from krimi_engine.io.tables.periods import parse_date
from krimi_engine.io.tables.table import Table, named_column
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import cell_text, for_each_value, squeezed, words
from krimi_engine.tools.housing.specification import (
    as_numbers,
    formula_columns,
    is_text,
    number_parts,
    response_column,
    smooth_of,
)

RENT, SALE = "rent", "sale"
_MIN_SALES = 10


@dataclass(frozen=True, eq=False)
class Sales:
    """`frame` is indexed by file and row; its columns are floats, dates or text, with gaps allowed.

    `coordinates` names longitude and latitude in degrees, `time` a column of dates or of years, and `tenure`
    a column that says `rent` or `sale` where both occur.
    """

    frame: pd.DataFrame
    coordinates: tuple[str, str] | None = None
    time: str | None = None
    tenure: str | None = None
    simulated: bool = False
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
    credits: tuple[Message, ...] = ()

    @cached_property
    def digest(self) -> str:
        """Changes whenever the content does; the key for caches."""
        facts = (list(self.frame), self.coordinates, self.time, self.tenure, self.simulated, self.sources)
        content = pd.util.hash_pandas_object(self.frame).to_numpy().tobytes()
        return hashlib.sha256(
            repr((facts, [str(note) for note in self.notes])).encode() + content
        ).hexdigest()


def with_origin(frame: pd.DataFrame, file: str) -> pd.DataFrame:
    """Put the file's name before the row numbers of the index."""
    return pd.concat({file: frame}, names=["file", "row"])


def rows_text(index: pd.MultiIndex) -> Message:
    """Names the rows in the first file that has any."""
    file = index[0][0]
    rows = index.get_level_values("row")[index.get_level_values("file") == file].sort_values()
    return Message("{file}, row {rows}", file=file, rows=listing(rows))


def gaps(frame: pd.DataFrame, formula: Formula) -> dict[str, Mask]:
    """For each column or expression on the right side that is missing or undefined somewhere, the rows."""
    found = {name: frame[name].isna().to_numpy() for name in formula_columns(formula)[1:]}
    missing = np.any([np.zeros(len(frame), bool), *found.values()], axis=0)
    numeric = as_numbers(frame)
    smoothed = {part for smooth in map(smooth_of, formula.terms) if smooth for part in smooth.variables}
    for part in number_parts(formula):
        if part in smoothed or not (isinstance(part, Name) and is_text(frame[part.name])):
            undefined = np.isnan(evaluate(part, numeric)) & ~missing
            found[str(part)] = found.get(str(part), undefined) | undefined
    return {name: rows for name, rows in found.items() if rows.any()}


def usable_sales(sales: Sales, formulas: Sequence[Formula]) -> Sales:
    """The rows that every formula can use, sorted by content so that the order in the file has no effect."""
    columns = list(dict.fromkeys(name for formula in formulas for name in formula_columns(formula)))
    if absent := [name for name in columns if name not in sales.frame]:
        raise unknown_column(absent[0], list(sales.frame))
    frame = sales.frame[columns]
    faults: dict[str, Mask] = {}
    for formula in formulas:
        price = response_column(formula)
        faults |= {price: ~(evaluate(Name(price), frame) > 0)} | gaps(frame, formula)
    notes = [_left_out(name, frame.index[rows]) for name, rows in faults.items() if rows.any()]
    frame = frame[~np.any(list(faults.values()), axis=0)]
    if len(frame) < _MIN_SALES:
        raise InputError(
            Message(
                "Only {count} of the {total:,} sales can be used, and a model needs at least {fewest}. {why}",
                count=len(frame),
                total=len(sales.frame),
                fewest=_MIN_SALES,
                why=notes[0].message if notes else Message("Add more sales."),
            )
        )
    frame = frame.sort_values(columns)
    return replace(
        sales,
        frame=frame,
        coordinates=sales.coordinates if set(sales.coordinates or ()) <= set(columns) else None,
        time=sales.time if sales.time in columns else None,
        tenure=sales.tenure if sales.tenure in columns and frame[sales.tenure].nunique() > 1 else None,
        notes=(*sales.notes, *notes),
    )


def _left_out(name: str, rows: pd.MultiIndex) -> Note:
    message = Plural(
        "{count:,} row was left out because {name} is missing or has no usable value: {rows}.",
        "{count:,} rows were left out because {name} is missing or has no usable value: {rows}.",
        count=len(rows),
        name=name,
        rows=rows_text(rows),
    )
    return Note("sales-left-out", message, warning=True)


LABEL_ROLES = ("currency", "price_type")
PERIOD_ROLES = ("date", "year", "month")
_TENURES = {
    **dict.fromkeys(["rent", "rents", "rented", "rental", "let", "lease", "miete", "vermietung"], RENT),
    **dict.fromkeys(["sale", "sales", "sold", "buy", "purchase", "kauf", "verkauf"], SALE),
}
_FOUND_BY_ROLE = ("price", "date", "lon", "lat")
_SAMPLED_CELLS = 200
# Below this a whole number counts months or quarters; above, it spells a year or a date.
_MAX_COUNT = 1000


def roles_of(name: str) -> list[str]:
    """What a name in a formula may stand for."""
    return [role for role in (*_FOUND_BY_ROLE, "year", "month") if rank(name, role) is not None]


def heading_of(table: Table, name: str, chosen: Mapping[str, str], notes: Notes) -> str:
    """The column chosen for the name's role, that of the name, or one that plays its role: `longitude`."""
    if own := next((chosen[role] for role in roles_of(name) if chosen.get(role)), None):
        name = own
    elif squeezed(name) not in map(squeezed, table.headings):
        roles = [role for role in roles_of(name) if role in _FOUND_BY_ROLE and role not in chosen]
        if roles and (found := candidates(table, roles[0])):
            check_unrivalled(table, roles[0], found[0])
            message = Message(
                "{file}: the column '{heading}' stands for {name}.",
                file=table.name,
                heading=found[0],
                name=name,
            )
            notes.add("column-by-role", message)
            return found[0]
    heading = named_column(table.headings, name, table.name)
    for twin, first in table.twins.items():
        if first == heading and not table.text(twin).equals(table.text(heading)):
            raise InputError(
                Message(
                    "{file} has two columns '{heading}' that differ. Remove or rename one.",
                    file=table.name,
                    heading=heading,
                )
            )
    return heading


def is_date_heading(heading: str) -> bool:
    return rank(heading, "date") is not None or any(
        word.endswith(("date", "datum")) for word in words(heading)
    )


def label_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, str]:
    """The headings of currency and price type, where there are any."""
    found = find_columns(table, (), {role: chosen[role] for role in LABEL_ROLES if role in chosen})
    others = (role for role in LABEL_ROLES if role not in chosen)
    return found | {role: heading for role in others for heading in candidates(table, role)[:1]}


def period_columns(table: Table, used: list[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """The headings that say when a dwelling was sold. A date that the formula has `used` comes first."""
    own = {role: chosen[role] for role in PERIOD_ROLES if role in chosen}
    dates = [heading for heading in (*used, *table.headings) if is_date_heading(heading)]
    if dates and not own:
        return {"date": dates[0]}
    return find_columns(table, PERIOD_ROLES[1:], own)


def coordinate_pair(
    names: list[str], surfaces: Sequence[tuple[str, ...]], options: ReadOptions, notes: Notes
) -> tuple[str, str] | None:
    """The names of longitude and latitude. `surfaces` are the pairs of columns inside s(a, b).

    Without a reference system, x and y are a plane in any unit.
    """
    chosen = options.columns_of("prices")
    lon, lat = (
        next((name for name in names if squeezed(name) == squeezed(chosen.get(role, ""))), None)
        or next((name for name in names if rank(name, role) is not None), None)
        for role in ("lon", "lat")
    )
    if lon is None or lat is None:
        if not surfaces:
            return None
        lon, lat = surfaces[0]
    elif options.crs is not None or (lon.lower(), lat.lower()) != ("x", "y"):
        return lon, lat
    if options.crs is not None:
        notes.add(
            "surface-coordinates",
            Message(
                "{east} is taken for the eastward and {north} for the northward coordinate.",
                east=lon,
                north=lat,
            ),
        )
        return lon, lat
    message = Message(
        "{east} and {north} count as coordinates in a plane. For maps, or if they are degrees, "
        "give their reference system (such as {example}).",
        east=lon,
        north=lat,
        example=Setting("crs", "EPSG:4326"),
    )
    notes.add("plane-coordinates", message)
    return None


def read_column(
    table: Table, heading: str, options: ReadOptions, notes: Notes, *, numeric: bool
) -> pd.Series:
    """With `numeric`, a stray word is an error; otherwise it makes the column one of categories."""
    if _holds_dates(table, heading, options):
        return date_column(table, heading, options, notes)
    if numeric or is_numeric(table, heading):
        return number_column(table, heading, options, notes)
    return text_column(table, heading)


def text_column(table: Table, heading: str) -> pd.Series:
    """`none` and `x` are missing among numbers, but answers among categories."""
    texts = table.text(heading)
    missing = [text for text in texts.unique() if is_missing(text) and text.lower() not in ("none", "x")]
    return texts.mask(texts.isin(missing))


def _holds_dates(table: Table, heading: str, options: ReadOptions) -> bool:
    texts = [
        text
        for text in map(cell_text, table.cells[heading].unique()[:_SAMPLED_CELLS])
        if not is_missing(text)
    ]
    dates = sum(bool(parse_date(text, "dmy") or parse_date(text, "mdy")) for text in texts)
    if not is_date_heading(heading):
        return dates > len(texts) / 2 and not is_numeric(table, heading, 0.5)
    if dates == len(texts) or not is_numeric(table, heading):
        return True
    values = number_column(table, heading, options, Notes()).dropna()
    return bool((values % 1 == 0).all() and values.min() >= _MAX_COUNT)


def tenure_heading(table: Table) -> str | None:
    """The column, if any, that calls some rows rents and others sales."""
    for heading in table.headings:
        labels = table.cells[heading].unique()
        if len(labels) <= 10 and {_TENURES.get(squeezed(cell_text(label))) for label in labels} >= {
            RENT,
            SALE,
        }:
            return heading
    return None


def tenure_column(table: Table, heading: str) -> pd.Series:
    texts = text_column(table, heading)
    tenures = for_each_value(texts, lambda text: _TENURES.get(squeezed(cell_text(text))), "str")
    if (unknown := tenures.isna() & texts.notna()).any():
        fault = Message("is neither rent nor sale")
        raise bad_cells(table, heading, unknown, fault, Message("Write one of them."))
    return tenures
