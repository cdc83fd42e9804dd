"""Sales, and perhaps rents, as the model takes them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Formula, Name, evaluate, unknown_column
from krimi_engine.housing.specification import formula_columns, number_parts, response_column, smooth_of
from krimi_engine.housing.variables import as_numbers, is_text
from krimi_engine.io.sources import Source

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
