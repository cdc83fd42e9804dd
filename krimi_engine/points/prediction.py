"""Prices at places without one: at the rows of a table, and on a grid for the map."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Integers, Mask, Polygons
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.listings.attributes import is_number
from krimi_engine.listings.reach import Reach
from krimi_engine.points.areas import KM_PER_DEGREE, boxes, cell_size_degrees
from krimi_engine.points.design import gap_notes
from krimi_engine.points.model import Points
from krimi_engine.points.options import KrigingOptions
from krimi_engine.points.periods import PERIOD
from krimi_engine.points.reference import reference_values
from krimi_engine.points.surface import Surface, fit_surface
from krimi_engine.spatial.covariance import NO_RECORD, Sites
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.kriging import Prediction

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
