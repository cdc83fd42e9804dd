"""Values of dwellings with their intervals, which come from the model's actual errors.

House prices are skewed, heavy-tailed, and relatively more scattered among cheap dwellings, so the family's
own quantiles miss their level. These are normalised conformal intervals instead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.housing.design import HedonicDesign, build_design
from krimi_engine.tools.housing.fitting import GAMMA_LOG, fit_penalised
from krimi_engine.tools.housing.model import HedonicModel
from krimi_engine.tools.housing.sales import RENT, SALE, gaps, rows_text
from krimi_engine.tools.housing.smooths import even_sample
from krimi_engine.tools.housing.specification import hedonic_formula, is_date, is_text, level_text
from krimi_engine.tools.listings import Reach, goes_with_place, nearest_elsewhere

TAIL = 0.025
_MAX_ERRORS = 8000
_MIN_FOR_QUANTILES = 100
_MIN_FOR_CURVE = 200
_HIGHEST_LEVERAGE = 0.99
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)


@dataclass(frozen=True, eq=False)
class Spread:
    """The standard deviation of errors as a smooth function of the linear predictor, flat beyond the data."""

    design: HedonicDesign
    coefficients: Floats
    span: tuple[float, float]

    def __call__(self, predictor: Floats, rented: Floats) -> Floats:
        features = pd.DataFrame({"level": np.clip(predictor, *self.span), "rented": rented})
        return np.exp(self.design.matrix(features) @ self.coefficients)


@dataclass(frozen=True, eq=False)
class ConformalInterval:
    """`quantiles` are the lower and upper 2.5 % points of the standardised errors."""

    model: HedonicModel
    spread: Spread
    quantiles: Floats

    def interval(self, dwellings: pd.DataFrame, predictor: Floats, variance: Floats) -> Floats:
        """Lower and upper bounds of each dwelling's own price, as (bound, dwelling)."""
        deviations = np.sqrt(self.spread(predictor, _rented(self.model, dwellings)) ** 2 + variance)
        return np.maximum(self.model.from_link(predictor + self.quantiles[:, None] * deviations), 0.0)


def learn_scatter(model: HedonicModel) -> ConformalInterval:
    family, fit = model.family, model.fit
    chosen = even_sample(len(model.prices), _MAX_ERRORS)
    predictor, variance = model.predict_link(model.sales.frame.iloc[chosen])
    leverage = variance / fit.scale * family.weights(family.mean(predictor))
    # A sale that alone fixes a coefficient says nothing about errors.
    informative = leverage < _HIGHEST_LEVERAGE
    chosen = chosen[informative]
    predictor, variance, leverage = predictor[informative], variance[informative], leverage[informative]
    observed = model.observed[chosen]
    left_out = predictor - leverage / (1 - leverage) * family.working_residuals(
        observed, family.mean(predictor)
    )
    errors = family.predictor(observed) - left_out
    rented = _rented(model, model.sales.frame.iloc[chosen])
    spread = _learn_spread(errors, left_out, rented)
    scores = np.sort(errors / np.sqrt(spread(left_out, rented) ** 2 + variance / (1 - leverage)))
    if len(scores) < _MIN_FOR_QUANTILES:
        quantiles = np.sqrt(np.mean(scores**2)) * stdtrit(fit.residual_df, np.array([TAIL, 1 - TAIL]))
    else:
        quantiles = np.quantile(scores, [TAIL, 1 - TAIL], method="weibull")
    return ConformalInterval(model, spread, quantiles)


def _rented(model: HedonicModel, dwellings: pd.DataFrame) -> Floats:
    tenure = model.sales.tenure
    return np.zeros(len(dwellings)) if tenure is None else (dwellings[tenure] == RENT).to_numpy(dtype=float)


def _learn_spread(errors: Floats, predictor: Floats, rented: Floats) -> Spread:
    features = pd.DataFrame({"level": predictor, "rented": rented})
    curve = " + s(level, k=6)" if len(errors) >= _MIN_FOR_CURVE else ""
    design = build_design(hedonic_formula(f"size ~ rented{curve}"), features, None, [])
    sizes = np.abs(errors) * _SD_PER_MEAN_DEVIATION
    sizes += 1e-3 * sizes.mean() + 1e-30
    fit = fit_penalised(design.matrix(features), design.penalties, sizes, GAMMA_LOG, "reml")
    coefficients = fit.coefficients.copy()
    coefficients[0] -= fit.centres @ fit.coefficients
    return Spread(design, coefficients, (predictor.min(), predictor.max()))


PRICE_COLUMNS = ("estimate", "lower", "upper", "mean_lower", "mean_upper")
# Beyond the reach of the sales, a place's own level fades over this share of their extent.
_FADING_PER_EXTENT = 0.15


def critical_value(model: HedonicModel) -> float:
    return float(stdtrit(model.fit.residual_df, 1 - TAIL))


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model with what it takes to value many dwellings, each part worked out when first needed."""

    model: HedonicModel

    @cached_property
    def scatter(self) -> ConformalInterval:
        return learn_scatter(self.model)

    @cached_property
    def places(self) -> Floats:
        """Longitude and latitude of each sale."""
        return np.asarray(self.model.sales.frame[list(self.model.sales.coordinates or ())], dtype=float)

    @cached_property
    def reach(self) -> Reach:
        return Reach(positions_km(self.places))

    @property
    def reach_km(self) -> float:
        """Farther than this from any sale, a place counts as outside the data."""
        return self.reach.km

    @cached_property
    def place_columns(self) -> list[str]:
        """Beside the coordinates, those that go with the place, such as a town or a distance from
        the centre."""
        sales, neighbour = self.model.sales, nearest_elsewhere(self.reach.positions_km)
        names = [
            name
            for name in self.model.columns
            if name not in (*(sales.coordinates or ()), sales.time, sales.tenure)
        ]
        return [
            name
            for name in names
            if not is_date(sales.frame[name])
            and (
                name.lower() in ("region", "district")
                or goes_with_place(
                    sales.frame[name], neighbour, as_category=name in self.model.design.factors
                )
            )
        ]

    def at_sales(self, dwelling: pd.DataFrame, sales: Integers) -> pd.DataFrame:
        """The one dwelling, moved to the place of each of these sales."""
        columns = [*(self.model.sales.coordinates or ()), *self.place_columns]
        return varied(dwelling, self.model.sales.frame[columns].iloc[sales].reset_index(drop=True))

    @cached_property
    def _general_level(self) -> tuple[Floats, float]:
        """The typical dwelling's mean row over the sales' places, and the spread of its predictor there."""
        rows = self.model.rows(self.at_sales(self.typical, even_sample(len(self.places), 2000)))
        return rows.mean(axis=0), float((rows @ self.model.fit.coefficients).std())

    def rows(self, dwellings: pd.DataFrame) -> tuple[Floats, Floats]:
        """The model's rows, drawn to the general level far from all sales, and the deviation that this adds.

        A smooth of the coordinates would carry its last slope on without end.
        """
        coordinates, deviation = list(self.model.sales.coordinates or ()), np.zeros(len(dwellings))
        if not coordinates:
            return self.model.rows(dwellings), deviation
        lonlat = dwellings[coordinates].to_numpy(dtype=float, copy=True)
        distances, nearest = self.nearest_sales(lonlat)
        far = distances > self.reach_km
        if not far.any():
            return self.model.rows(dwellings), deviation
        edge = self.places[nearest[far]]
        lonlat[far] = edge + (lonlat[far] - edge) * (self.reach_km / distances[far, None])
        moved = dict(zip(coordinates, lonlat.T, strict=True))
        rows = self.model.rows(dwellings.assign(**moved))
        typical = self.at_sales(self.typical, nearest[far]).assign(
            **{name: moved[name][far] for name in moved}
        )
        kept = np.exp((self.reach_km - distances[far]) / (_FADING_PER_EXTENT * self.reach.extent_km or 1.0))
        general, spread = self._general_level
        rows[far] += (1 - kept[:, None]) * (general - self.model.rows(typical))
        # The unseen place and the sales' general level each miss the wider area's by the spread of places.
        deviation[far] = spread * np.sqrt((1 - kept**2) + (1 - kept) ** 2)
        return rows, deviation

    def predict_link(self, dwellings: pd.DataFrame) -> tuple[Floats, Floats]:
        """The linear predictor, and the variance of its error."""
        predictor, variance = np.empty((2, len(dwellings)))
        for chunk in self.model.design.chunks(len(dwellings)):
            rows, deviation = self.rows(dwellings.iloc[chunk])
            predictor[chunk] = rows @ self.model.fit.coefficients
            variance[chunk] = self.model.variance(rows) + deviation**2
        return predictor, variance

    def nearest_sales(self, lonlat: Floats) -> tuple[Floats, Integers]:
        """The distance in kilometres to the nearest sale, and its position."""
        return self.reach.nearest(positions_km(lonlat))

    @cached_property
    def typical(self) -> pd.DataFrame:
        """One row: median numbers and commonest categories, sold on the last date amid the sales."""
        sales = self.model.sales
        frame = sales.frame if sales.tenure is None else sales.frame[sales.frame[sales.tenure] == SALE]
        dwelling = frame[list(self.model.columns)].iloc[:1].reset_index(drop=True)
        for name in dwelling.columns:
            column = frame[name]
            if name == sales.time:
                dwelling[name] = column.max()
            elif name in self.model.design.factors:
                dwelling[name] = column.mode().iloc[0]
            else:
                dwelling[name] = column.quantile(0.5, interpolation="lower")
        if sales.coordinates:
            middle = self.nearest_sales(dwelling[list(sales.coordinates)].to_numpy())[1]
            dwelling = self.at_sales(dwelling, middle)
        return dwelling

    def value(self, dwellings: pd.DataFrame) -> pd.DataFrame:
        """`PRICE_COLUMNS`, `extrapolated` (in time) and `outside` (other columns beyond the sales).

        `lower` and `upper` bound the dwelling's own price, the other two the mean of dwellings like it.
        """
        model = self.model
        self._check_categories(dwellings)
        predictor, variance = self.predict_link(dwellings)
        variance += np.sum(model.unforeseen(dwellings) ** 2, axis=1)
        margin = critical_value(model) * np.sqrt(variance)
        estimate, *mean_bounds = model.mean_price(
            np.array([predictor, predictor - margin, predictor + margin])
        )
        bounds = self.scatter.interval(dwellings, predictor, variance)
        table = pd.DataFrame(
            dict(zip(PRICE_COLUMNS, [estimate, *bounds, *mean_bounds], strict=True)), index=dwellings.index
        )
        table["extrapolated"] = self.extrapolated(dwellings)
        outside = np.full(len(dwellings), "", dtype=object)
        for name, rows in self._outside(dwellings).items():
            outside[rows] += f", {name}"
        table["outside"] = [names.removeprefix(", ") for names in outside]
        return table

    def extrapolated(self, dwellings: pd.DataFrame) -> Mask:
        """Whether each date lies beyond the sales that its own time trend rests on."""
        sales = self.model.sales
        beyond = np.zeros(len(dwellings), bool)
        if sales.time is None:
            return beyond
        trends = [
            block
            for block, smooth in self.model.design.smooths
            if block.by is not None and sales.time in smooth.spec.columns
        ]
        for block in (self.model.design.blocks[0], *trends):
            known = sales.frame[sales.time][block.applies(sales.frame)]
            beyond |= block.applies(dwellings) & _beyond(dwellings[sales.time], known)
        return beyond

    def _outside(self, dwellings: pd.DataFrame) -> dict[str, Mask]:
        sales, factors = self.model.sales, self.model.design.factors
        outside = {}
        for name in self.model.columns:
            if name in factors:
                outside[name] = ~dwellings[name].isin(factors[name].levels).to_numpy()
            elif name != sales.time and name not in (sales.coordinates or ()):
                outside[name] = _beyond(dwellings[name], sales.frame[name])
        if sales.coordinates:
            distances = self.nearest_sales(dwellings[list(sales.coordinates)].to_numpy(dtype=float))[0]
            outside[", ".join(sales.coordinates)] = distances > self.reach_km
        return outside

    def _check_categories(self, dwellings: pd.DataFrame) -> None:
        for name, factor in self.model.design.factors.items():
            unknown = dwellings[name][factor.codes(dwellings) < 0]
            if is_text(unknown) and len(unknown):
                rows = unknown.index[:1]
                raise InputError(
                    Message(
                        "{where}: no sale has '{value}' as {name}. Use one of: {levels}.",
                        where=rows_text(rows) if rows.nlevels > 1 else Message("Dwelling"),
                        value=unknown.iloc[0],
                        name=name,
                        levels=listing(map(level_text, factor.levels), 12),
                    )
                )


def _beyond(values: pd.Series, known: pd.Series) -> Mask:
    return np.asarray(~values.between(known.min(), known.max()))


def varied(dwelling: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """A copy of the one dwelling for each row of `changes`, with those columns replaced."""
    copies = dwelling.iloc[np.zeros(len(changes), int)].set_axis(changes.index)
    copies[list(changes.columns)] = changes
    return copies


def forecast(valuer: Predictor, dwellings: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Value the rows of a file, in their order. One with a gap keeps its place and gets no price."""
    faults = gaps(dwellings, valuer.model.formula)
    incomplete = np.any([np.zeros(len(dwellings), bool), *faults.values()], axis=0)
    if incomplete.all():
        raise InputError(_rows_message(_INCOMPLETE, dwellings.index, names=listing(faults)))
    valued = valuer.value(dwellings[~incomplete])
    marked = {
        "incomplete-dwellings": (_INCOMPLETE, dwellings.index[incomplete]),
        "extrapolated": (_EXTRAPOLATED, valued.index[valued["extrapolated"]]),
        "outside-the-sales": (_OUTSIDE, valued.index[valued["outside"] != ""]),
        "no-positive-price": (_NOT_POSITIVE, valued.index[valued["estimate"] <= 0]),
    }
    notes = [
        Note(code, _rows_message(template, rows, names=listing(faults)), warning=True)
        for code, (template, rows) in marked.items()
        if len(rows)
    ]
    return valued.reindex(dwellings.index), notes


def _rows_message(template: Message, rows: pd.MultiIndex, names: Message) -> Message:
    return template.filled(count=len(rows), rows=rows_text(rows), names=names)


_INCOMPLETE = Plural(
    "{count:,} dwelling cannot be valued ({rows}). Give it usable values of {names}.",
    "{count:,} dwellings cannot be valued ({rows}). Give them usable values of {names}.",
)
_EXTRAPOLATED = Plural(
    "{count:,} dwelling has a date outside the period of the sales ({rows}). The trend is extrapolated, and "
    "cannot foresee a turn of the market; see the column 'extrapolated'.",
    "{count:,} dwellings have a date outside the period of the sales ({rows}). The trend is extrapolated, "
    "and cannot foresee a turn of the market; see the column 'extrapolated'.",
)
_OUTSIDE = Plural(
    "{count:,} dwelling is unlike any sale or far from all ({rows}); the column 'outside' says in what. A "
    "number in C() that no sale has counts as the nearest that one has.",
    "{count:,} dwellings are unlike any sale or far from all ({rows}); the column 'outside' says in what. A "
    "number in C() that no sale has counts as the nearest that one has.",
)
_NOT_POSITIVE = Plural(
    "{count:,} dwelling has an estimate that is not positive ({rows}). Use the log link.",
    "{count:,} dwellings have an estimate that is not positive ({rows}). Use the log link.",
)
