"""A hedonic formula's terms and smooths, and the values of its variables."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.formula.parser import NUMERIC_FUNCTIONS, Signature, parse_formula
from krimi_engine.formula.terms import Call, Expression, Formula, Name, Number, Term, Text, column_names
from krimi_engine.spatial.geometry import positions_km

_DAYS_PER_YEAR = 365.25
_EPOCH = pd.Timestamp("1970-01-01")


def is_date(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "M")


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "Mbiuf"


def as_numbers(frame: pd.DataFrame, names: Iterable[str] | None = None) -> pd.DataFrame:
    """Dates become years, so that a linear trend is a change per year: all, or those among `names`."""
    dates = {
        name: frame[name]
        for name in (frame if names is None else names)
        if name in frame and is_date(frame[name])
    }
    numeric = frame.copy(deep=False)
    for name, column in dates.items():
        numeric[name] = 1970 + (column - _EPOCH) / pd.Timedelta(days=1) / _DAYS_PER_YEAR
    return numeric


def level_text(level: object) -> str:
    if isinstance(level, pd.Timestamp):
        return f"{level:%Y-%m-%d}"
    return f"{level:.12g}" if isinstance(level, float) else str(level)


@dataclass(frozen=True, eq=False)
class Factor:
    """A column read as categories. The first of the sorted levels is the reference."""

    column: str
    levels: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame, column: str) -> "Factor":
        return cls(column, pd.Index(frame[column].unique()).sort_values())

    def codes(self, frame: pd.DataFrame) -> Integers:
        """A number that no sale had, such as nine bedrooms, counts as the nearest that one had."""
        values = frame[self.column]
        return np.asarray(self.levels.get_indexer(values, method=None if is_text(values) else "nearest"))

    def label(self, code: int) -> str:
        return f"{self.column} = {level_text(self.levels[code])}"


@dataclass(frozen=True, eq=False)
class Plane:
    """Kilometres east and north in the plane that touches the earth amid the sales."""

    origin: Floats
    axes: Floats

    @classmethod
    def around(cls, lonlat: Floats) -> "Plane":
        origin = positions_km(lonlat).mean(axis=0)
        up = origin / np.linalg.norm(origin)
        east = np.array([-up[1], up[0], 0.0]) / np.hypot(up[0], up[1])
        return cls(origin, np.column_stack([east, np.cross(up, east)]))

    def project(self, lonlat: Floats) -> Floats:
        return (positions_km(lonlat) - self.origin) @ self.axes


SMOOTHS = ("s", "te", "ti")
FACTORS = ("C", "factor")
MAX_BASIS = 1000
_FUNCTIONS = {
    "s": Signature(1, 2, ("k", "bs", "by")),
    "te": Signature(2, 3, ("k", "by")),
    "ti": Signature(2, 3, ("k", "by")),
    "C": Signature(),
    "factor": Signature(),
    **NUMERIC_FUNCTIONS,
    "c": Signature(2, 2),
}
_EXAMPLE = "price ~ s(date) + s(lon, lat) + log(area) + C(beds)"


@dataclass(frozen=True)
class MarginSpec:
    """One direction of a smooth. `size` is None where the formula leaves it to the data."""

    variables: tuple[Expression, ...]
    basis: str
    size: int | None


@dataclass(frozen=True)
class SmoothSpec:
    function: str
    margins: tuple[MarginSpec, ...]
    by: str | None

    @property
    def variables(self) -> tuple[Expression, ...]:
        return tuple(variable for margin in self.margins for variable in margin.variables)

    @property
    def columns(self) -> tuple[str, ...]:
        return column_names(*self.variables)

    @property
    def label(self) -> str:
        return str(Call(self.function, self.variables))


def hedonic_formula(text: str) -> Formula:
    """Parse, and check all that can be checked without data."""
    formula = parse_formula(text, _FUNCTIONS)
    response_column(formula)
    for term in formula.terms:
        if smooth_of(term) is None:
            for factor in term.factors:
                factor_column(factor)
    if response_column(formula) in column_names(*formula.terms):
        raise _unusable(
            response_column(formula),
            Message("The price cannot explain itself. Take it off the right side."),
        )
    return formula


def response_column(formula: Formula) -> str:
    match formula.response:
        case Name(name) | Call("log", (Name(name),)):
            return name
    raise InputError(
        Message("The formula must start with the price column or its log, as in: {example}", example=_EXAMPLE)
    )


def formula_columns(formula: Formula) -> tuple[str, ...]:
    return (response_column(formula), *column_names(*formula.terms))


def number_parts(formula: Formula) -> list[Expression]:
    """The expressions whose values enter the model: all but the calls of smooths and `C()`."""
    parts: list[Expression] = []
    for term in formula.terms:
        smooth = smooth_of(term)
        parts += smooth.variables if smooth else [part for part in term.factors if not factor_column(part)]
    return list(dict.fromkeys(parts))


def factor_column(factor: Expression) -> str | None:
    """The column inside `C()`, or None for anything but `C()`."""
    match factor:
        case Call(function, (Name(name),)) if function in FACTORS:
            return name
        case Call(function) if function in FACTORS:
            raise _unusable(factor, Message("Give it a plain column."))
    return None


def smooth_of(term: Term) -> SmoothSpec | None:
    calls = [factor for factor in term.factors if isinstance(factor, Call) and factor.function in SMOOTHS]
    if not calls:
        return None
    if len(term.factors) > 1:
        raise _unusable(
            term,
            Message("Write s(x, by=kind) for a curve per category, or ti(x, z) for an interaction."),
        )
    call = calls[0]
    variables = call.arguments
    if len(set(variables)) < len(variables) or not all(map(column_names, variables)):
        raise _unusable(call, Message("Name different columns."))
    directions = [variables] if call.function == "s" else [variables[:-1], variables[-1:]]
    bases = [_basis(call, len(direction)) for direction in directions]
    margins = map(MarginSpec, directions, bases, _sizes(call, len(directions)))
    return SmoothSpec(call.function, tuple(margins), _by(call))


def _basis(call: Call, dimension: int) -> str:
    allowed = ("cr", "ps", "tp") if dimension == 1 else ("tp",)
    match dict(call.keywords).get("bs", Text(allowed[0])):
        case Text(name) if name in allowed:
            return name
    choices = ", ".join(f'bs="{name}"' for name in allowed)
    raise _unusable(call, Message("Choose from {choices}.", choices=choices))


def _sizes(call: Call, count: int) -> list[int | None]:
    given = dict(call.keywords).get("k")
    if given is None:
        return [None] * count
    parts = given.arguments if isinstance(given, Call) and given.function == "c" else (given,) * count
    sizes = [part.value for part in parts if isinstance(part, Number) and part.value.is_integer()]
    if len(sizes) == len(parts) == count and all(3 <= size <= MAX_BASIS for size in sizes):
        return [int(size) for size in sizes]
    raise _unusable(
        call,
        Message(
            "k must be a whole number from 3 to {most:,}; te() and ti() also take a pair, as in k=c(25, 5).",
            most=MAX_BASIS,
        ),
    )


def _by(call: Call) -> str | None:
    given = dict(call.keywords).get("by")
    if given is None:
        return None
    if column := given.name if isinstance(given, Name) else factor_column(given):
        return column
    raise _unusable(call, Message("by= takes a column of categories."))


def _unusable(part: object, remedy: Message) -> InputError:
    return InputError(Message("The formula cannot use {part}. {remedy}", part=str(part), remedy=remedy))
