"""One dwelling through time: its price, and the ratio of its price to a year's rent."""

import numpy as np
import pandas as pd

from krimi_engine.housing.forecast import Predictor, critical_value, varied
from krimi_engine.housing.model import HedonicModel
from krimi_engine.housing.sales import RENT, SALE
from krimi_engine.housing.variables import as_numbers, is_date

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
