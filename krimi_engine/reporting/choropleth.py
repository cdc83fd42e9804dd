"""What a map shows, whoever draws it: simplified shapes, and the colours, dots and labels on them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from textwrap import shorten
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats, Mask, Polygons
from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.colours import Scale

# Pixels along the longer side at which simplification would begin to show; many regions invite zooming.
_DETAIL_PIXELS = (900, 2500)
MANY_REGIONS = 1000
_STEPS = 5000
MOSTLY_ESTIMATED = Message("mostly estimated")


@dataclass(frozen=True, eq=False)
class Outlines:
    """In longitude and latitude. Across the date line, longitudes run on beyond 180."""

    shapes: Polygons
    # A point inside each shape.
    anchors: Floats
    crosses_date_line: bool

    @cached_property
    def bounds(self) -> list[float]:
        """West, south, east and north."""
        return [float(edge) for edge in shapely.total_bounds(self.shapes)]

    @property
    def aspect(self) -> float:
        """Width over height, near enough to give the map its room."""
        west, south, east, north = self.bounds
        return float((east - west) * np.cos(np.radians((south + north) / 2)) / max(north - south, 1e-9))

    def placed(self, lonlat: Floats) -> Floats:
        """On this map's side of the date line, and with no more digits than a zoom shows."""
        west, south, east, north = self.bounds
        digits = int(np.ceil(np.log10(_STEPS / max(east - west, north - south, 1e-9))))
        return np.round(_eastwards(lonlat) if self.crosses_date_line else lonlat, digits)

    def polygons(self, other: "Outlines | None" = None) -> list[dict[str, Any]]:
        """A row for each part of its own shapes or of another map's, in deck.gl's flat form."""
        source = other or self
        parts, owner = shapely.get_parts(source.shapes, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        flat = self.placed(shapely.get_coordinates(rings)).ravel().tolist()
        edges = np.append(0, 2 * shapely.get_num_coordinates(rings).cumsum()).tolist()
        firsts = np.searchsorted(part, np.arange(len(parts) + 1)).tolist()
        anchors, found = self.placed(source.anchors).tolist(), []
        for row, (first, end) in zip(owner.tolist(), pairwise(firsts), strict=True):
            polygon: Any = flat[edges[first] : edges[end]]
            if holes := [edge - edges[first] for edge in edges[first + 1 : end]]:
                polygon = {"positions": polygon, "holeIndices": holes}
            found.append({"row": row, "anchor": anchors[row], "polygon": polygon})
        return found


def _eastwards(points: Floats) -> Floats:
    return np.column_stack([points[:, 0] % 360, points[:, 1]])


def outlines_of(shapes: Polygons) -> Outlines:
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    crosses = bool(np.ptp(longitudes) > 180 and np.ptp(longitudes % 360) < np.ptp(longitudes) - 30)
    if crosses:
        shapes = shapely.transform(shapes, _eastwards)
    west, south, east, north = shapely.total_bounds(shapes)
    tolerance = max(east - west, north - south) / _DETAIL_PIXELS[len(shapes) > MANY_REGIONS]
    simple = shapely.coverage_simplify(shapes, tolerance)
    # Shapes that overlap are no coverage, and can come out broken.
    broken = shapely.is_empty(simple) | ~shapely.is_valid(simple)
    simple[broken] = shapely.simplify(shapes[broken], tolerance / 2)
    centres = shapely.centroid(simple)
    anchors = np.where(shapely.contains(simple, centres), centres, shapely.point_on_surface(simple))
    return Outlines(simple, shapely.get_coordinates(anchors), crosses)


_CITIES = 12
# A region's position, its text, and whether it is shown however small the map is.
Label = tuple[int, str, bool]


@dataclass(frozen=True, eq=False)
class Points:
    """Dots on top of a map: dark, or coloured by `values` on `scale`. `hover` has a text for each."""

    lonlat: Floats
    values: ArrayLike | None = None
    scale: Scale | None = None
    radius_pixels: float = 3.0
    hover: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Choropleth:
    """Arrays have a value for each of the outlines' shapes, and `outlined` has positions among them.

    Bare shapes such as grid cells are not `lined`; `borders` go on top of them.
    """

    outlines: Outlines
    values: Floats
    scale: Scale
    hatched: Mask | None = None
    lined: bool = True
    borders: Outlines | None = None
    points: Sequence[Points] = ()
    outlined: Sequence[int] = ()
    labels: Sequence[Label] = ()


def as_characters(numbers: ArrayLike) -> str:
    return (np.asarray(numbers).astype(np.uint8) + ord("0")).tobytes().decode()


def short_name(name: str) -> str:
    """Without the kind of district, which the map itself shows."""
    short = re.sub(r"(, Stadt| District| County| Province|,? [A-Z]{2})+$", "", name).replace(
        ", Landkreis", " (Lkr.)"
    )
    return shorten(short or name, 26, placeholder="…") if " " in short else short[:26] or name


def place_labels(
    regions: Regions,
    values: Floats,
    chosen: Sequence[int],
    spec: str | None,
    language: Language,
    *,
    numbered: bool,
) -> list[Label]:
    """By rank: the chosen regions, the extremes, and the large cities. Figures follow `spec`, if it
    is given."""

    def named(place: int, with_value: bool) -> str:
        figure = (
            f" {format_number(values[place], spec, language)}"
            if with_value and spec and np.isfinite(values[place])
            else ""
        )
        return short_name(regions.names[place]) + figure

    labels = {
        place: (f"{number} · {named(place, False)}" if numbered else named(place, True), True)
        for number, place in enumerate(chosen, 1)
    }
    if spec and not numbered and np.isfinite(values).any() and np.nanstd(values) > 1e-9:
        for extreme in (np.nanargmax(values), np.nanargmin(values)):
            labels.setdefault(int(extreme), (named(int(extreme), True), True))
    for place, name in _cities(regions).items():
        labels.setdefault(place, (short_name(name), False))
    return [(place, *label) for place, label in labels.items()]


def _cities(regions: Regions) -> dict[int, str]:
    """The most populous regions, or those of a column `city`, or the largest, which have room for a name."""
    people = regions.covariates.get("population")
    if people is None and "city" in regions.labels:
        return dict(
            islice(((place, name) for place, name in enumerate(regions.labels["city"]) if name), _CITIES)
        )
    size = (
        shapely.area(regions.shapes)
        if people is None
        else (people * regions.covariates.get("urban", 1)).to_numpy()
    )
    return {int(place): regions.names[place] for place in np.argsort(-size, kind="stable")[:_CITIES]}
