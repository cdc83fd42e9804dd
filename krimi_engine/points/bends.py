"""An automatic trend's columns: held to their usual range, and bent where the prices ask for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import column_names
from krimi_engine.points.design import DesignColumn
from krimi_engine.points.model import Points

# Tukey's fences for values that are "far out", in interquartile ranges.
_FENCE = 3.0
_KNOT_QUANTILES = (0.05, 0.275, 0.5, 0.725, 0.95)
_MIN_POINTS, _NEIGHBOURS = 100, 8


def held_to_range(
    columns: tuple[DesignColumn, ...], points: Points
) -> tuple[tuple[DesignColumn, ...], list[Note]]:
    held, cases = [], []
    for column in columns:
        values = column(points.attributes)
        low, high = np.nanquantile(values, [0.25, 0.75])
        if high == low:
            low, high = np.nanquantile(values, [0.02, 0.98])
        if column.levels is None and high > low:
            limits = (low - _FENCE * (high - low), high + _FENCE * (high - low))
            column = replace(column, limits=limits)
            # A value that the logarithm has pulled in is still named.
            raw = points.attributes[column_names(column.term)[0]]
            outlying = (
                (values < limits[0])
                | (values > limits[1])
                | (raw.abs() > 10 * raw.abs().quantile(0.95)) & (raw.quantile(0.95) > 0)
            )
            if outlying.any():
                cases.append(
                    Message(
                        "{name} in row {rows}",
                        name=raw.name,
                        rows=listing(points.table["row"][outlying].sort_values()),
                    )
                )
        held.append(column)
    message = Message(
        "Values far out of the usual range are held near it, so that they cannot tilt the trend: {cases}.",
        cases=listing(cases, 5, "; "),
    )
    return tuple(held), [Note("attributes-held", message)] if cases else []


def with_bends(
    columns: tuple[DesignColumn, ...], points: Points, values: Floats
) -> tuple[tuple[DesignColumn, ...], list[Note]]:
    """Adds a spline for each number that the BIC favours, judged on differences from neighbours."""
    if len(points) < _MIN_POINTS or not columns:
        return columns, []
    near = KDTree(points.positions_km).query(points.positions_km, k=_NEIGHBOURS + 1)[1]

    def local(table: Floats) -> Floats:
        filled = np.where(np.isnan(table), np.nanmean(table, axis=0), table)
        return np.asarray(
            (filled - sum(filled[others] for others in near.T) / near.shape[1])
            / (filled.std(axis=0) + 1e-300)
        )

    def matrix(some: tuple[DesignColumn, ...]) -> Floats:
        return local(np.column_stack([column(points.attributes) for column in some]))

    def bic(design: Floats) -> float:
        residuals = response - design @ np.linalg.lstsq(design, response)[0]
        return float(
            len(points) * np.log(residuals @ residuals + 1e-9) + design.shape[1] * np.log(len(points))
        )

    response, design, bent = local(values), matrix(columns), []
    best = bic(design)
    for column in [column for column in columns if column.levels is None]:
        if bends := _bends(column, points.attributes):
            wider = np.hstack([design, matrix(bends)])
            if (score := bic(wider)) < best:
                best, design, columns = score, wider, (*columns, *bends)
                bent.append(column.label)
    message = Message(
        "The trend bends in {names}, where that fits clearly better than a straight line.",
        names=listing(bent, 10),
    )
    return columns, [Note("trend-bends", message)] if bent else []


def _bends(column: DesignColumn, attributes: pd.DataFrame) -> tuple[DesignColumn, ...]:
    knots = np.unique(np.nanquantile(column(attributes), _KNOT_QUANTILES)).tolist()
    return tuple(
        replace(
            column,
            label=Message("{term}, bend {number}", term=column.label, number=number),
            knots=(knot, knots[-2], knots[-1]),
        )
        for number, knot in enumerate(knots[:-2], 1)
    )
