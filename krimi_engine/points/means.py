"""Each region's kriged mean prices beside its plain ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.points.areas import region_numbers
from krimi_engine.points.model import Points
from krimi_engine.points.periods import period_labels
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging, fit_correlation
from krimi_engine.survey.aggregates import (
    LOG_PRICES,
    PRICES,
    correlation_note,
    kriged_means,
    negative_weight_notes,
    relative_to_cell,
)


@dataclass(frozen=True, eq=False)
class Aggregates:
    """A table by region, and the weight of every price in it by the row of its file."""

    table: pd.DataFrame
    weights: pd.DataFrame
    notes: tuple[Note, ...]


def with_regions(points: Points, regions: Regions | None) -> pd.DataFrame:
    """The table of the priced points that lie in a region of the map, or else that name a region."""
    priced = points.priced
    if regions is None:
        keys = priced.table["region"]
    else:
        keys = np.array([*regions.keys, ""])[region_numbers(priced, regions)]
    table = priced.table.assign(region=keys, label=period_labels(priced))
    return table[table["region"] != ""]


def cells_of(table: pd.DataFrame) -> tuple[LocatedCells, pd.Index]:
    """A cell for each region of a table of points, and their keys."""
    cell, keys = pd.factorize(table["region"], sort=True)
    positions = positions_km(table[["lon", "lat"]].to_numpy())
    return LocatedCells(positions, cell, np.zeros(len(keys), dtype=int)), keys


def regional_means(points: Points, regions: Regions | None) -> Aggregates | None:
    """For the latest period, in the regions that hold a point; None if there is no such region."""
    table = with_regions(points, regions)
    table = table[table["label"] == table["label"].max()]
    if table.empty:
        return None
    (cells, keys), prices = cells_of(table), table["price"].to_numpy()
    columns: dict[str, object] = {"region": keys, "points": cells.sizes}
    weights, notes = table[["row", "region", "lon", "lat", "price"]].copy(), list[Note]()
    for name, geometric, of in (("mean", False, PRICES), ("geometric_mean", True, LOG_PRICES)):
        kriging = MeanKriging(cells, fit_correlation(cells, relative_to_cell(cells, prices, geometric)))
        means = kriged_means(kriging, prices, geometric)
        columns[name] = np.exp(cells.means(np.log(prices))) if geometric else cells.means(prices)
        columns[f"kriged_{name}"] = means.prices
        columns[f"kriged_{name}_se"] = means.prices * np.sqrt(means.unit_variance * means.variation[0])
        columns[f"negative_weights_in_{name}"] = cells.counts(kriging.weights < 0)
        weights[f"weight_in_{name}"] = kriging.weights
        notes += [correlation_note(kriging.model, of), *means.notes]
        notes += negative_weight_notes(kriging.weights, table["row"].to_numpy(), of)
    return Aggregates(pd.DataFrame(columns), weights.sort_values("row", ignore_index=True), tuple(notes))
