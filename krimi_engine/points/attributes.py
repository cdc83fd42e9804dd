"""Which attributes of the points enter the regression, and in what form."""

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import Name, Term, column_names, unknown_column
from krimi_engine.listings.attributes import (
    MIN_IN_CATEGORY,
    is_number,
    left_out_notes,
    objections,
    steady_expression,
)
from krimi_engine.points.model import Points

_POINTS_PER_COLUMN = 5


def given_terms(text: str, attributes: pd.DataFrame) -> tuple[Term, ...]:
    """From a list of columns, a formula, or `none`."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    if names in ([], ["none"]):
        return ()
    if len(names) > 1 or names[0] in attributes:
        terms = tuple(Term((Name(name),)) for name in dict.fromkeys(names))
    else:
        formula = parse_formula(text)
        if formula.response is not None:
            raise InputError(
                Message(
                    "Give only the terms after the ~. The scale decides between the price and its logarithm."
                )
            )
        terms = formula.terms
    for name in column_names(*terms):
        if name not in attributes:
            raise unknown_column(name, list(attributes.columns))
    return terms


def automatic_terms(points: Points, candidates: list[str], log: bool) -> tuple[tuple[Term, ...], list[Note]]:
    """Every candidate that describes the thing priced."""
    reasons = objections(points.attributes[candidates], points.prices, points.positions_km)
    terms, room = [], len(points) // _POINTS_PER_COLUMN - 1
    for name in (name for name in candidates if name not in reasons):
        column = points.attributes[name]
        width = 1 if is_number(column) else int((column.value_counts() >= MIN_IN_CATEGORY).sum())
        if width > room:
            reasons[name] = "many"
        else:
            room -= width
            terms.append(Term((steady_expression(name, column, log_price=log),)))
    return tuple(terms), left_out_notes(reasons)
