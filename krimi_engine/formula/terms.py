"""The parts of a parsed formula, their values, and their columns in a design matrix."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing

if TYPE_CHECKING:
    import pandas as pd

BARE_NAME = r"[^\W\d][\w.]*"
TRANSFORMS: dict[str, Callable[[Any], Any]] = {"log": np.log, "sqrt": np.sqrt}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass(frozen=True)
class Name:
    name: str

    def __str__(self) -> str:
        return self.name if re.fullmatch(BARE_NAME, self.name) else f"`{self.name}`"


@dataclass(frozen=True)
class Number:
    value: float

    def __str__(self) -> str:
        return repr(self.value).removesuffix(".0")


@dataclass(frozen=True)
class Text:
    """A quoted word, as in `bs="cr"`."""

    text: str

    def __str__(self) -> str:
        return f"'{self.text}'" if '"' in self.text else f'"{self.text}"'


@dataclass(frozen=True)
class Operation:
    operator: str
    left: "Expression"
    right: "Expression"

    def __str__(self) -> str:
        left, right = (
            f"({side})" if isinstance(side, Operation) else str(side) for side in (self.left, self.right)
        )
        return f"{left}^{right}" if self.operator == "^" else f"{left} {self.operator} {right}"


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Expression", ...]
    keywords: tuple[tuple[str, "Expression"], ...] = ()

    def __str__(self) -> str:
        parts = [*map(str, self.arguments), *(f"{key}={value}" for key, value in self.keywords)]
        return f"{self.function}({', '.join(parts)})"


Expression: TypeAlias = Name | Number | Text | Operation | Call


def factor_text(factor: Expression) -> str:
    """Arithmetic other than a power needs `I()` around it, or it would read as several terms."""
    match factor:
        case Operation("^", Name() | Call()) | Name() | Call():
            return str(factor)
    return f"I({factor})"


@dataclass(frozen=True)
class Term:
    """A product of factors. `str(term)` is canonical: it parses to this term again."""

    factors: tuple[Expression, ...]

    def __str__(self) -> str:
        return ":".join(map(factor_text, self.factors))


@dataclass(frozen=True)
class Formula:
    """The intercept is always there, and is not among `terms`."""

    response: Expression | None
    terms: tuple[Term, ...]

    def __str__(self) -> str:
        right = " + ".join(map(str, self.terms)) or "1"
        return right if self.response is None else f"{factor_text(self.response)} ~ {right}"


def column_names(*parts: Expression | Term) -> tuple[str, ...]:
    """The columns that these parts name, each once, in order of appearance."""
    names: list[str] = []
    for part in parts:
        match part:
            case Name(name):
                names.append(name)
            case Operation(_, left, right):
                names += column_names(left, right)
            case Call(_, arguments, keywords):
                names += column_names(*arguments, *(value for _, value in keywords))
            case Term(factors):
                names += column_names(*factors)
    return tuple(dict.fromkeys(names))


def evaluate(part: Expression | Term, frame: "pd.DataFrame") -> Floats:
    """A numeric term's value in each row. NaN marks gaps and undefined values, such as the log of 0."""
    with np.errstate(all="ignore"):
        values = np.broadcast_to(_values(part, frame), len(frame))
    return np.where(np.isfinite(values), values, np.nan)


def _values(part: Expression | Term, frame: "pd.DataFrame") -> Any:
    match part:
        case Number(value):
            return value
        case Name(name):
            return _column(name, frame)
        case Operation(operator, left, right):
            return _OPERATIONS[operator](_values(left, frame), _values(right, frame))
        case Call(function, (argument,)) if function in TRANSFORMS:
            return TRANSFORMS[function](_values(argument, frame))
        case Term(factors):
            return np.prod([evaluate(factor, frame) for factor in factors], axis=0)
    raise InputError(
        Message(
            "{part} stands where the formula needs a number. Use a column, its log, its root or a power.",
            part=str(part),
        )
    )


def unknown_column(name: str, known: list[str]) -> InputError:
    return InputError(
        Message(
            "The formula names '{name}', but there is no such column. Choose from: {known}.",
            name=name,
            known=listing(known, 20),
        )
    )


def _column(name: str, frame: "pd.DataFrame") -> Any:
    if name not in frame.columns:
        raise unknown_column(name, list(frame.columns))
    if (column := frame[name]).dtype.kind not in "biuf":
        raise InputError(
            Message(
                "The formula needs numbers in the column '{name}'. Correct the column or drop the term.",
                name=name,
            )
        )
    return column.to_numpy(dtype=float, na_value=np.nan)


# A standardised column is collinear if its residual on the earlier ones has a smaller standard deviation.
_MIN_RESIDUAL_SD = 1e-4


def standardised(
    values: Floats, *, centre_on: Integers | None = None, tolerance: float = 1e-10
) -> tuple[Floats, Mask]:
    """Columns less their mean, over their standard deviation.

    Parameters
    ----------
    values : ndarray of shape (row, column) or (row,)
    centre_on : ndarray of int, optional
        The rows whose mean becomes zero; all by default.
    tolerance : float
        A column is constant if its standard deviation is at most this share of its largest magnitude.

    Returns
    -------
    design : ndarray shaped like `values`
        Zero in the constant columns.
    varies : ndarray of bool, shape (column,) or ()
    """
    spreads = values.std(axis=0)
    varies = spreads > tolerance * np.abs(values).max(axis=0)
    centres = (values if centre_on is None else values[centre_on]).mean(axis=0)
    return (values - centres) / np.where(varies, spreads, np.inf), varies


def independent_columns(design: Floats, candidates: Mask) -> Mask:
    """The candidates that a constant and the kept columns before them do not determine (Gram-Schmidt).

    Parameters
    ----------
    design : ndarray of shape (row, column)
        Standardised columns.
    candidates : ndarray of bool, shape (column,)

    Returns
    -------
    ndarray of bool, shape (column,)
    """
    kept = np.zeros_like(candidates)
    basis = np.full((len(design), 1), len(design) ** -0.5)
    for column in np.flatnonzero(candidates):
        residual = design[:, column] - basis @ (basis.T @ design[:, column])
        if residual.std() > _MIN_RESIDUAL_SD:
            kept[column] = True
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return kept
