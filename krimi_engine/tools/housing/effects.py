"""What each term adds to the price, and the course of prices and rents over time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from krimi_engine.formula.terms import column_names
from krimi_engine.tools.housing.design import Parametric, TermBlock
from krimi_engine.tools.housing.forecast import Predictor, critical_value, varied
from krimi_engine.tools.housing.model import HedonicModel
from krimi_engine.tools.housing.sales import RENT, SALE
from krimi_engine.tools.housing.specification import as_numbers, is_date, level_text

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


_STEPS = 120


def _timeline(model: HedonicModel, years_ahead: float) -> pd.DataFrame:
    """Times from the first sale to beyond the last, which is among them, in the model's own time column."""
    name = model.sales.time
    known = model.sales.frame[name]
    first, last = known.min(), known.max()
    ahead = years_ahead * (pd.Timedelta(days=365.25) if is_date(known) else 1)
    shares = np.linspace(0, 1, _STEPS + 1)
    past = [first + (last - first) * share for share in shares[:-1]]
    times = pd.Series([*past, *(last + ahead * share for share in shares[::5])])
    times = times.dt.floor("D").clip(lower=first) if is_date(known) else times
    return pd.DataFrame({name: times.drop_duplicates()}).reset_index(drop=True)


def price_trend(predictor: Predictor, dwelling: pd.DataFrame, years_ahead: float = 1.0) -> pd.DataFrame:
    """`time` and the columns of `Valuer.value`; with rents and sales, a run of times for each `tenure`."""
    sales = predictor.model.sales
    changes = _timeline(predictor.model, years_ahead)
    if sales.tenure:
        changes = pd.DataFrame({sales.tenure: [SALE, RENT]}).merge(changes, how="cross")
    trend = predictor.value(varied(dwelling, changes))
    return pd.concat([changes.rename(columns={sales.time: "time", sales.tenure: "tenure"}), trend], axis=1)


def through_time(model: HedonicModel, dwelling: pd.DataFrame, years_ahead: float) -> pd.DataFrame:
    """The dwelling at every time of the timeline, if the model knows of time."""
    return varied(dwelling, _timeline(model, years_ahead)) if model.sales.time else dwelling


def years_to_show(model: HedonicModel, dwelling: pd.DataFrame) -> float:
    """A year beyond the last sale, or as far as the dwelling's date."""
    time = model.sales.time
    last = as_numbers(model.sales.frame[[time]])[time].max()
    return max(1.0, float(as_numbers(dwelling)[time].iloc[0] - last))


def price_rent_ratio(predictor: Predictor, dwellings: pd.DataFrame, rents_per_year: int) -> pd.DataFrame:
    """`time`, `ratio`, `se`, `lower`, `upper`, `extrapolated`, by the delta method on the log ratio."""
    model, time = predictor.model, predictor.model.sales.time
    sold, rented = (dwellings.assign(**{str(model.sales.tenure): tenure}) for tenure in (SALE, RENT))
    means, gradients, bends = [], [], []
    for frame in (sold, rented):
        rows = model.rows(frame)
        mean = model.mean_price(rows @ model.fit.coefficients)
        means.append(np.where(mean > 0, mean, np.nan))
        slope = 1.0 if model.multiplicative else 1 / means[-1][:, None]
        gradients.append(rows * slope)
        bends.append(model.unforeseen(frame) * slope)
    ratio = means[0] / (means[1] * rents_per_year)
    deviation = np.sqrt(
        model.variance(gradients[0] - gradients[1]) + np.sum((bends[0] - bends[1]) ** 2, axis=1)
    )
    margin = np.exp(critical_value(model) * deviation)
    return pd.DataFrame(
        {
            "time": dwellings[time] if time else None,
            "ratio": ratio,
            "se": ratio * deviation,
            "lower": ratio / margin,
            "upper": ratio * margin,
            "extrapolated": predictor.extrapolated(sold) | predictor.extrapolated(rented),
        }
    )
