"""Partial effects: what each term adds to the linear predictor, with a pointwise 95 % band."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from krimi_engine.formula.terms import column_names
from krimi_engine.housing.design import Parametric, TermBlock
from krimi_engine.housing.forecast import Predictor, critical_value, varied
from krimi_engine.housing.variables import level_text

_CURVE_POINTS = 100
_SURFACE_POINTS = 40


@dataclass(frozen=True, eq=False)
class Effect:
    """`table` has `x`, for a surface also `y`, and `effect`, `se`, `lower`, `upper`; `axes` names x and y.

    Categories are measured from the commonest, all else from the average sale. A term of place and time shows
    its change from the first date to the last.
    """

    term: str
    shape: Literal["curve", "categories", "surface"]
    axes: tuple[str, ...]
    table: pd.DataFrame


def partial_effects(predictor: Predictor) -> list[Effect]:
    """Products of several parametric columns have no plot; their coefficients describe them."""
    effects = (_effect(predictor, block) for block in predictor.model.design.blocks[1:])
    return [effect for effect in effects if effect is not None]


def _effect(predictor: Predictor, block: TermBlock) -> Effect | None:
    model, source = predictor.model, block.source
    frame = model.sales.frame[block.applies(model.sales.frame)]
    if isinstance(source, Parametric):
        names = (*column_names(*source.numbers), *(factor.column for factor, _ in source.factors))
        if len(names) > 1 or not model.fit.kept[block.span].any():
            return None
    else:
        names = source.spec.columns
    axes = names[:2]
    categories = isinstance(source, Parametric) and bool(source.factors)
    if categories:
        grid = pd.DataFrame({axes[0]: model.design.factors[axes[0]].levels})
    else:
        points = _CURVE_POINTS if len(axes) == 1 else _SURFACE_POINTS
        steps = [_steps(frame[name], points) for name in axes]
        grid = pd.MultiIndex.from_product(steps, names=axes).to_frame(index=False)
    dwellings = varied(predictor.typical, grid)
    if len(names) > 2:
        first, last = (dwellings.assign(**{names[2]: end}) for end in frame[names[2]].agg(["min", "max"]))
        columns = source.columns(last) - source.columns(first)
    elif categories:
        columns = source.columns(dwellings) - source.columns(predictor.typical)
    else:
        columns = source.columns(dwellings) - model.fit.centres[block.span] * (block.by is None)
    effect = columns @ model.fit.coefficients[block.span]
    covariance = model.fit.covariance[block.span, block.span]
    errors = np.sqrt(np.maximum(np.sum((columns @ covariance) * columns, axis=1), 0))
    margin = critical_value(model) * errors
    table = grid.set_axis(["x", "y"][: len(axes)], axis=1)
    table = table.assign(effect=effect, se=errors, lower=effect - margin, upper=effect + margin)
    if categories:
        return Effect(block.label, "categories", axes, table.assign(x=table["x"].map(level_text)))
    if set(axes) == set(model.sales.coordinates or ()):
        distances = predictor.nearest_sales(grid[list(model.sales.coordinates or ())].to_numpy())[0]
        table.loc[distances > predictor.reach_km, ["effect", "se", "lower", "upper"]] = np.nan
    return Effect(block.label, "curve" if len(axes) == 1 else "surface", axes, table)


def _steps(column: pd.Series, count: int) -> pd.Index:
    first, last = column.min(), column.max()
    return pd.Index([first + (last - first) * share for share in np.linspace(0, 1, count)]).unique()
