"""Backward deletion of trend terms, group by group (thesis 7.1.1)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Term, column_names
from krimi_engine.imputation.trend import Trend

SIGNIFICANCE_LEVEL = 0.05


def delete_backwards(
    trend: Trend, surveyed: Integers, values: Floats, seen: Mask, groups: pd.Series
) -> Trend:
    """Drop the least significant term until all are significant.

    The test is on the group's mean standardised price in each region: products share their region's level,
    so counting them as separate observations would make every term look significant.
    """
    used, notes = trend.used.copy(), []
    keys = pd.Series(list(zip(groups, map(bytes, trend.used), strict=True)))
    for (group, _), members in keys.groupby(keys).indices.items():
        products = seen[members].sum(axis=0)
        places = products > 0
        level = values[members].sum(axis=0)[places] / products[places]
        design = trend.design[surveyed[places]]
        kept = list(np.flatnonzero(used[members[0]]))
        dropped = []
        while (weakest := _weakest(design[:, kept], level, [trend.terms[k] for k in kept])) is not None:
            dropped.append(kept.pop(weakest))
        used[np.ix_(members, np.array(dropped, dtype=int))] = False
        if dropped:
            message = Message(
                "Backward deletion dropped from the trend of group {group}: {terms}.",
                group=group,
                terms=listing((trend.terms[column] for column in dropped), most=20),
            )
            notes.append(Note("backward-deletion", message))
    return replace(trend, used=used, notes=(*trend.notes, *notes))


def _weakest(design: Floats, level: Floats, terms: list[Term]) -> int | None:
    if not terms:
        return None
    full = np.column_stack([np.ones(len(level)), design])
    df = len(level) - full.shape[1]
    if df < 1 or np.linalg.matrix_rank(full) < full.shape[1]:
        return len(terms) - 1
    inverse = np.linalg.inv(full.T @ full)
    slopes = inverse @ full.T @ level
    variance = np.square(level - full @ slopes).sum() / df
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = np.nan_to_num(
            2 * stdtr(df, -np.abs(slopes) / np.sqrt(variance * inverse.diagonal())), nan=1
        )
    p_values = np.where([_part_of_another(term, terms) for term in terms], 0, p_values[1:])
    return int(p_values.argmax()) if p_values.max() > SIGNIFICANCE_LEVEL else None


def _part_of_another(term: Term, terms: list[Term]) -> bool:
    """A main effect stays while its power or interaction does."""
    plain = str(term).strip("`") in column_names(term)
    return any(
        set(term.factors) < set(other.factors) or (plain and str(other).startswith(f"{term}^"))
        for other in terms
    )
