"""Everything that is worked out from one file of points, each part when it is first asked for."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from krimi_engine.core.languages import Language
from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.io.spatial_texts import jitter_notes
from krimi_engine.points.areas import region_numbers
from krimi_engine.points.blocks import BlockEstimates, krige_regions
from krimi_engine.points.cross_validation import CrossValidation, cross_validate
from krimi_engine.points.means import Aggregates, regional_means
from krimi_engine.points.model import Points
from krimi_engine.points.options import KrigingOptions
from krimi_engine.points.prediction import PredictionGrid, surface_grid
from krimi_engine.points.surface import Surface, fit_surface
from krimi_engine.points.variography import Directions, Variography, by_direction, variography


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
