"""Prices at places without one: at the rows of a table, on a grid, and hidden for a cross-validation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Integers, Mask, Polygons
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.covariance import NO_RECORD, Sites
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.listings import Reach, fit_notes, is_number
from krimi_engine.tools.points.design import gap_notes
from krimi_engine.tools.points.kriging import Prediction
from krimi_engine.tools.points.means import KM_PER_DEGREE, boxes, cell_size_degrees
from krimi_engine.tools.points.model import PERIOD, Points
from krimi_engine.tools.points.options import KrigingOptions
from krimi_engine.tools.points.surface import Surface, fit_surface, reference_values

_SAME_PLACE_KM = 0.001


@dataclass(frozen=True, eq=False)
class PredictionGrid:
    """`table` has `estimate` and `se` for each of the square `cells`."""

    table: pd.DataFrame
    cells: Polygons

    @property
    def deciles(self) -> tuple[float, float]:
        """The prices below and above which a tenth of the area lies."""
        low, high = self.table["estimate"].quantile([0.1, 0.9])
        return low, high


def predict_at(
    surface: Surface, points: Points, options: KrigingOptions, targets: Points
) -> tuple[pd.DataFrame, list[Note]]:
    """A new price for each row of `targets`, in order. `surface` is that of `points` and `options`."""
    located = targets.located
    notes = [] if located.all() else [_unlocated_note(targets, located)]
    targets = _with_reference(targets.where(located), surface)
    if not len(targets):
        return pd.DataFrame(
            index=range(len(located)), columns=["estimate", "se", "lower", "upper", "outside"]
        ), notes
    lacking = tuple(name for name in surface.points.attributes if name not in (*targets.attributes, PERIOD))
    missed = [name for name in surface.design.names if name in lacking]
    records = np.full(len(targets), NO_RECORD)
    if missed:
        notes.append(_lacking_note(targets, missed, options))
    collocated = options.second is not None and options.second in targets.attributes
    if collocated:
        points, records = points.preceded_by(targets), np.arange(len(targets))
    elif options.second is not None:
        records = _unpriced_rows_at(points, targets, options.second)
        message = Message(
            "{count:,} of {all:,} places take their value of {name} from a row without a price "
            "at the same spot. For the others, add that column to {file} if it is known.",
            count=int((records != NO_RECORD).sum()),
            all=len(targets),
            name=options.second,
            file=targets.name,
        )
        notes.append(Note("second-at-targets", message))
    if missed or collocated:
        surface = fit_surface(points, replace(options, reference=()), lacking)
    attributes = _with_period(targets, surface)
    sites = Sites(targets.positions_km, np.zeros(len(targets), dtype=int), records)
    design = surface.matrix(surface.design.of_attributes(attributes), targets.positions_km)
    table = surface.as_prices(surface.solver.points(sites, design)).set_axis(np.flatnonzero(located))
    table["outside"] = _outside(surface, targets)
    if (rows := targets.table["row"][table["outside"].to_numpy() != ""]).size:
        message = Message(
            "{file}: these rows are unlike any priced point, or far from all, so their prices "
            "are guesses: {rows}. The column 'outside' says in what.",
            file=targets.name,
            rows=listing(rows, 10),
        )
        notes.append(Note("targets-outside", message, warning=True))
    return table.reindex(range(len(located))), notes + gap_notes(surface.design, attributes)


def _unpriced_rows_at(points: Points, targets: Points, second: str) -> Integers:
    """For each target, the row at its very place that has the second variable and no price."""
    rows = np.flatnonzero(np.isnan(points.prices) & points.attributes[second].notna().to_numpy())
    if not len(rows):
        return np.full(len(targets), NO_RECORD)
    distances, nearest = Reach(points.positions_km[rows]).nearest(targets.positions_km)
    return np.where(distances < _SAME_PLACE_KM, rows[nearest], NO_RECORD)


def _outside(surface: Surface, targets: Points) -> list[str]:
    """For each target, the names of what lies beyond the priced points."""
    beyond = {}
    for name in (name for name in surface.design.names if name in targets.attributes and name != PERIOD):
        known, given = surface.points.attributes[name], targets.attributes[name]
        beyond[name] = (
            (given < known.min()) | (given > known.max())
            if is_number(known)
            else ~given.isin([*known.unique(), ""])
        )
    beyond["lon, lat"] = surface.reach.nearest(targets.positions_km)[0] > surface.reach.km
    flags = pd.DataFrame(beyond)
    return [", ".join(flags.columns[row]) for row in flags.to_numpy()]


def _with_reference(targets: Points, surface: Surface) -> Points:
    """Without the attributes that are empty throughout, and with the reference's for those that it sets."""
    given = targets.attributes
    filled = [
        name for name in given if (given[name].notna() if is_number(given[name]) else given[name] != "").any()
    ]
    attributes = given[filled].copy()
    for name, value in reference_values(
        surface.design, surface.points.attributes, surface.options.reference
    ).items():
        if name not in attributes:
            attributes[name] = value
    return replace(targets, attributes=attributes)


def _with_period(targets: Points, surface: Surface) -> pd.DataFrame:
    """A target is priced for its own period if the points have that one, and else for the latest."""
    if surface.latest_period is None:
        return targets.attributes
    period = pd.Series(surface.latest_period, index=targets.table.index)
    if PERIOD in targets.table:
        own = targets.table[PERIOD]
        for label in surface.points.attributes[PERIOD].unique():
            period[(own == label) | own.str.startswith(f"{label}-")] = label
    return targets.attributes.assign(**{PERIOD: period})


def _unlocated_note(targets: Points, located: Mask) -> Note:
    message = Message(
        "{file} has no coordinates in these rows: {rows}. Their predictions are empty.",
        file=targets.name,
        rows=listing(targets.table["row"][~located]),
    )
    return Note("targets-without-coordinates", message, warning=True)


def _lacking_note(targets: Points, names: list[str], options: KrigingOptions) -> Note:
    if options.attributes is not None:
        raise InputError(
            Message(
                "{file} lacks {names}, which the regression uses. Add them as columns, or set them in the "
                "reference.",
                file=targets.name,
                names=listing(names),
            )
        )
    message = Message(
        "{file} lacks {names}, so its prices are predicted by a model without them.",
        file=targets.name,
        names=listing(names),
    )
    return Note("targets-lack-attributes", message)


def surface_grid(surface: Surface, regions: Regions, cells: int = 3000) -> PredictionGrid:
    """The local price level of the reference on about so many cells. Its error leaves out the nugget."""
    west, south, east, north = shapely.total_bounds(regions.shapes)
    # However thinly the regions are spread, the grid around them stays small.
    area = max(shapely.area(regions.shapes).sum(), (east - west) * (north - south) / 100)
    side_km = KM_PER_DEGREE * np.sqrt(area * np.cos(np.radians(regions.centres[:, 1].mean())) / cells)
    size = cell_size_degrees(regions.centres, side_km)
    axes = np.arange(west + size[0] / 2, east, size[0]), np.arange(south + size[1] / 2, north, size[1])
    lonlat = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    inside = shapely.STRtree(shapely.points(lonlat)).query(regions.shapes, predicate="intersects")[1]
    lonlat = lonlat[np.unique(inside)] if len(inside) else regions.centres
    positions = positions_km(lonlat)
    single = surface.local_solver.points(Sites.new(positions), surface.reference_matrix(positions))
    nugget = surface.model.price_nugget
    shift = surface.mix_effect + nugget / 2 if surface.log else 0
    level = surface.as_prices(Prediction(single.estimate + shift, np.maximum(single.variance - nugget, 0)))
    return PredictionGrid(level[["estimate", "se"]], boxes(lonlat - size / 2, size))


FOLDS = 10


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """`table` has `row`, `fold`, `price`, the kriged `estimate`, `se`, `lower` and `upper`, and `plain`.

    `plain` is the mean price of the other folds in the same region, or of all of them if it has none.
    """

    table: pd.DataFrame

    @property
    def scores(self) -> dict[str, float]:
        table = self.table
        slack = 1e-9 * table["price"]
        covered = table["price"].between(table["lower"] - slack, table["upper"] + slack)
        return {
            "points": len(table),
            "rmse": float(np.sqrt(((table["estimate"] - table["price"]) ** 2).mean())),
            "plain_rmse": float(np.sqrt(((table["plain"] - table["price"]) ** 2).mean())),
            "coverage_95": float(covered.mean()),
            "median_error": float((table["estimate"] - table["price"]).abs().median()),
            "plain_median_error": float((table["plain"] - table["price"]).abs().median()),
        }

    @property
    def notes(self) -> list[Note]:
        return fit_notes(self.scores["rmse"], self.scores["plain_rmse"], self.table["price"].std())

    @property
    def verdict(self) -> Message:
        scores = self.scores
        digits = int(np.clip(2 - np.floor(np.log10(scores["plain_median_error"] or 1)), 0, 6))
        return Message(
            "For {points:,} hidden prices, kriging is typically off by {median_error:,.{digits}f} and the "
            "region's plain mean by {plain_median_error:,.{digits}f}. The 95 % intervals hold {percent:.0f} "
            "% of them.",
            digits=digits,
            percent=100 * scores["coverage_95"],
            **scores,
        )


def cross_validate(surface: Surface, region: Integers) -> CrossValidation:
    """Ten folds under the covariance model of all points; `region` numbers each point's region, or is −1."""
    prices, solver = surface.points.prices, surface.solver
    folds = np.array_split(np.random.default_rng(0).permutation(len(prices)), min(FOLDS, len(prices)))
    predictions = solver.held_out(folds)
    tables = [
        _fold_table(surface, region, fold, prediction).assign(fold=number)
        for number, (fold, prediction) in enumerate(zip(folds, predictions, strict=True), 1)
    ]
    columns = ["row", "fold", "price", "estimate", "se", "lower", "upper", "plain"]
    return CrossValidation(pd.concat(tables)[columns].sort_values("row", ignore_index=True))


def _fold_table(surface: Surface, region: Integers, fold: Integers, prediction: Prediction) -> pd.DataFrame:
    prices, hidden = surface.points.prices, fold[: len(prediction.estimate)]
    others = pd.Series(np.delete(prices, fold), index=np.delete(region, fold))
    plain = others.groupby(level=0).mean().reindex(region[hidden]).fillna(others.mean())
    return surface.as_prices(prediction).assign(
        row=surface.points.table["row"].to_numpy()[hidden], price=prices[hidden], plain=plain.to_numpy()
    )
