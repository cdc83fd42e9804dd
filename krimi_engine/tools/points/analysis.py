"""Everything that is worked out from one file of points, each part when it is first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.io.spatial_texts import jitter_notes, variogram_notes
from krimi_engine.spatial.variogram import empirical_variogram, median_covariogram, variogram_cloud
from krimi_engine.tools.points.covariance_choice import (
    BINS,
    least_squares_residuals,
    map_extent_km,
    wls_edges_km,
)
from krimi_engine.tools.points.means import (
    Aggregates,
    BlockEstimates,
    krige_regions,
    region_numbers,
    regional_means,
)
from krimi_engine.tools.points.model import Points
from krimi_engine.tools.points.options import KrigingOptions
from krimi_engine.tools.points.prediction import CrossValidation, PredictionGrid, cross_validate, surface_grid
from krimi_engine.tools.points.surface import Surface, fit_surface

DIRECTIONS = {
    0: Message("north–south"),
    45: Message("north-east–south-west"),
    90: Message("east–west"),
    135: Message("south-east–north-west"),
}
_CLOUD_PAIRS_PER_BIN = 80
_MIN_PAIRS = 100
_MAX_DIRECTION_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Variography:
    """All tables have `distance_km` and `semivariance`, of the residuals from the trend.

    `bins` adds `pairs`, the fitted `model` and the median-based `covariance`. `reach_km` is the range of all
    the model's structures together.
    """

    bins: pd.DataFrame
    cloud: pd.DataFrame
    curve: pd.DataFrame
    reach_km: float
    spatial_share: float
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class Directions:
    """`table` has the bins of each `direction`, in degrees clockwise from north."""

    table: pd.DataFrame
    notes: tuple[Note, ...]


def _residuals_and_edges(surface: Surface) -> tuple[Floats, Floats]:
    prices, options = surface.observations[: len(surface.points)], surface.options
    if options.fit == "wls":
        return least_squares_residuals(prices), wls_edges_km(prices, options)
    extent = map_extent_km(prices)
    cutoff_km = options.cutoff_km or np.clip(2 * _reach_km(surface), extent / 20, extent / 2)
    return prices.values - prices.design @ surface.solver.trend.coefficients, np.linspace(
        0, cutoff_km, BINS + 1
    )


def _binned(surface: Surface, direction: int | None) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    found = empirical_variogram(
        surface.points.positions_km,
        *_residuals_and_edges(surface),
        robust=surface.options.robust,
        direction_degrees=direction,
    )
    return _curve(found.distance_km, found.semivariance).assign(pairs=found.pairs), variogram_notes(found)


def variography(surface: Surface) -> Variography:
    positions, model = surface.points.positions_km, surface.model
    residuals, edges = _residuals_and_edges(surface)
    bins, notes = _binned(surface, None)
    bins["model"] = model.semivariance(bins["distance_km"].to_numpy())
    bins["covariance"] = median_covariogram(positions, residuals, edges)
    along = np.linspace(0, edges[-1], 100)
    return Variography(
        bins,
        _curve(*variogram_cloud(positions, residuals, edges, _CLOUD_PAIRS_PER_BIN)),
        _curve(along, model.semivariance(along)),
        _reach_km(surface),
        1 - model.price_nugget / model.price_variance,
        notes,
    )


def by_direction(surface: Surface, overall: Variography) -> Directions:
    table = pd.concat(
        [_binned(surface, angle)[0].assign(direction=angle) for angle in DIRECTIONS], ignore_index=True
    )
    return Directions(table, tuple(_direction_notes(overall.bins, table)))


def _curve(distance_km: Floats, semivariance: Floats) -> pd.DataFrame:
    return pd.DataFrame({"distance_km": distance_km, "semivariance": semivariance})


def _reach_km(surface: Surface) -> float:
    """Where 5 % of the spatial covariance is left."""
    model = surface.model
    along = max(structure.correlation.range_km for structure in model.structures) * np.geomspace(
        1e-4, 1, 2000
    )
    shared = model.price_variance - model.semivariance(along)
    return float(
        along[min((shared > 0.05 * (model.price_variance - model.price_nugget)).sum(), len(along) - 1)]
    )


def _direction_notes(bins: pd.DataFrame, directions: pd.DataFrame) -> list[Note]:
    """Compares each direction with all directions at the same distance, over the nearer half of the bins."""
    near = directions[directions["distance_km"] <= bins["distance_km"].max() / 2]
    if near.empty or not (bins["semivariance"] > 0).all():
        return []
    expected = near["pairs"] * np.interp(near["distance_km"], bins["distance_km"], bins["semivariance"])
    sums = (
        near.assign(found=near["pairs"] * near["semivariance"], expected=expected).groupby("direction").sum()
    )
    levels = (sums["found"] / sums["expected"])[(sums["pairs"] >= _MIN_PAIRS) & (sums["found"] > 0)]
    if len(levels) < 2:
        return []
    ratio = float(levels.max() / levels.min())
    if ratio <= _MAX_DIRECTION_RATIO:
        message = Message(
            "The variogram is much the same in every direction (within a factor of {ratio:.2f}), as the "
            "model assumes.",
            ratio=ratio,
        )
        return [Note("isotropic", message)]
    message = Message(
        "The variogram is {ratio:.1f} times as high {most} as {least}, while the model treats all directions "
        "alike. A drift may take this up.",
        ratio=ratio,
        most=DIRECTIONS[levels.idxmax()],
        least=DIRECTIONS[levels.idxmin()],
    )
    return [Note("anisotropic", message, warning=True)]


@dataclass(frozen=True, eq=False)
class PointAnalysis:
    """With `by_label`, the kriged means are for the regions that the file names, not for those of the map."""

    points: Points
    regions: Regions
    options: KrigingOptions
    by_label: bool = False
    dwellings: Points | None = None

    @cached_property
    def surface(self) -> Surface:
        return fit_surface(self.points, self.options)

    def solved(self) -> "PointAnalysis":
        """Itself, once the work that all its parts share is done."""
        _ = self.surface.solver
        return self

    @cached_property
    def blocks(self) -> BlockEstimates:
        return krige_regions(self.surface, self.regions, self.dwellings)

    @cached_property
    def grid(self) -> PredictionGrid:
        return surface_grid(self.surface, self.regions)

    @cached_property
    def variography(self) -> Variography:
        return variography(self.surface)

    @cached_property
    def directions(self) -> Directions:
        return by_direction(self.surface, self.variography)

    @cached_property
    def cross_validation(self) -> CrossValidation:
        return cross_validate(self.surface, region_numbers(self.surface.points, self.regions))

    @cached_property
    def means(self) -> Aggregates | None:
        return regional_means(self.points, None if self.by_label else self.regions)

    @property
    def notes(self) -> list[Note]:
        return [
            *self.surface.notes,
            *jitter_notes(self.surface.solver.jitter),
            *self.blocks.notes,
            *self.cross_validation.notes,
            *self.variography.notes,
            *self.directions.notes,
            *(self.means.notes if self.means else ()),
        ]

    def tables(self, language: Language = "en") -> dict[str, pd.DataFrame]:
        """By the name of their file, without the ending."""
        coefficients = self.surface.coefficients()
        tables = {
            "regions": self.blocks.table,
            "coefficients": coefficients.assign(
                term=[term.render(language) for term in coefficients["term"]]
            ),
            "variogram": self.variography.bins,
            "variogram-directions": self.directions.table,
            "variogram-cloud": self.variography.cloud,
            "cross-validation": self.cross_validation.table,
        }
        if self.means:
            tables |= {"means": self.means.table, "weights": self.means.weights}
        return tables
