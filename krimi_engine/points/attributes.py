"""Which attributes of the points enter the regression, and in what form."""

import re

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import Call, Name, Term, column_names, unknown_column
from krimi_engine.points.model import Points

MIN_IN_CATEGORY = 5
_LABEL = re.compile(
    r"(.*[_ .-])?(id|uuid|key|name|nr|index|fold|split|url|address|adresse|street|stra(ss|ß)e|zip|plz|"
    r"post.?code|ags|city|ort|district|kreis)|unnamed.*|[xy]",
    re.IGNORECASE,
)
_LIKE_ITS_NEIGHBOUR = {"number": 0.95, "category": 0.8}
_POINTS_PER_COLUMN = 5
_REASONS = {
    "label": Message("they name rather than describe"),
    "sparse": Message("they hardly vary or are mostly empty"),
    "place": Message("they describe the place, whose effect belongs to the surface"),
    "many": Message("there are too few points for them"),
}


def is_number(column: pd.Series) -> bool:
    return bool(column.dtype.kind in "biuf")


def skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float((centred**3).mean() / (centred.std() ** 3 or 1))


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
    """Every candidate that describes the thing priced; skewed sizes as logarithms if the price is one."""
    neighbour = _nearest_elsewhere(points)
    terms, room = [], len(points) // _POINTS_PER_COLUMN - 1
    left_out: dict[str, list[str]] = {}
    for name in candidates:
        column = points.attributes[name]
        width = 1 if is_number(column) else int((column.value_counts() >= MIN_IN_CATEGORY).sum())
        reason = _objection(name, column, neighbour) or ("many" if width > room else None)
        if reason:
            left_out.setdefault(reason, []).append(name)
            continue
        room -= width
        size = is_number(column) and column.min() > 0 and column.nunique() > 20
        logged = log and size and skewness(column.dropna().to_numpy()) > 0.5
        terms.append(Term((Call("log", (Name(name),)) if logged else Name(name),)))
    notes = [
        Note(
            "attributes-left-out",
            Message(
                "These columns are not used as attributes, since {reason}: {names}.",
                reason=_REASONS[reason],
                names=listing(names, 10),
            ),
        )
        for reason, names in left_out.items()
    ]
    return tuple(terms), notes


def _nearest_elsewhere(points: Points) -> Integers:
    """For each point, one at the nearest other address."""
    places, first, place = np.unique(points.positions_km, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[KDTree(places).query(places, k=[min(2, len(places))])[1][:, 0]][place.ravel()])


def _objection(name: str, column: pd.Series, neighbour: Integers) -> str | None:
    known = column.dropna() if is_number(column) else column[column != ""]
    counts = known.value_counts()
    if len(known) < max(3, len(column) / 2) or len(column) - counts.max() < 3:
        return "sparse"
    if _LABEL.fullmatch(name) and not name.casefold().startswith("brand"):
        return "label"
    nearby = pd.Series(column.to_numpy()[neighbour], index=column.index)
    if is_number(column):
        if len(counts) == len(column) > 10 and (np.diff(np.sort(known)) == 1).all() and known.min() <= 1:
            return "label"
        alike = 1 - ((column - nearby) ** 2).mean() / (2 * known.var() or 1)
        return "place" if alike > _LIKE_ITS_NEIGHBOUR["number"] else None
    if counts[counts >= MIN_IN_CATEGORY].sum() < len(known) / 2:
        return "label"
    by_chance = 1 - (column.value_counts(normalize=True) ** 2).sum()
    return "place" if 1 - (column != nearby).mean() / by_chance > _LIKE_ITS_NEIGHBOUR["category"] else None
