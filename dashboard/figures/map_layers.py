"""What `assets/map.js` draws: shapes that are simplified and framed, and the colours and labels on them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from textwrap import shorten
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats, Integers, Polygons
from krimi_engine.core.languages import Language, format_number
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.colours import MISSING, Scale

# Pixels along the longer side at which simplification would begin to show; many regions invite zooming.
_DETAIL_PIXELS = (900, 2500)
_MANY_REGIONS = 1000
_UNITS = 9999


@dataclass(frozen=True, eq=False)
class Outlines:
    """In whole units of a Mercator plane, whose origin is the map's north-western corner."""

    shapes: Polygons
    # A point inside each shape, as longitude and latitude.
    anchors: Floats
    crosses_date_line: bool

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        corners = _mercator(shapely.total_bounds(self.shapes).reshape(2, 2))
        return corners.min(axis=0), np.maximum(np.ptp(corners, axis=0), 1e-9)

    @property
    def size(self) -> list[int]:
        extent = self._frame[1]
        return [max(round(_UNITS * side / extent.max()), 1) for side in extent]

    def placed(self, lonlat: Floats) -> Integers:
        origin, extent = self._frame
        points = _mercator(_eastwards(lonlat) if self.crosses_date_line else lonlat)
        return np.asarray(((points - origin) * _UNITS / extent.max()).round(), dtype=int)

    def drawing(self, other: "Outlines | None" = None) -> dict[str, Any]:
        """Its own shapes, or those of another map in the same frame: each a list of flat rings."""
        source = other or self
        parts, owner = shapely.get_parts(source.shapes, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        flat = self.placed(shapely.get_coordinates(rings)).ravel().tolist()
        ends = 2 * shapely.get_num_coordinates(rings).cumsum()
        shapes: list[list[list[int]]] = [[] for _ in source.shapes]
        for shape, start, end in zip(owner[part], (0, *ends), ends, strict=False):
            shapes[shape].append(flat[start : end - 2])
        return {"shapes": shapes, "anchors": self.placed(source.anchors).tolist()}


def _mercator(lonlat: Floats) -> Floats:
    return np.column_stack(
        [np.radians(lonlat[:, 0]), -np.arcsinh(np.tan(np.radians(lonlat[:, 1].clip(-85, 85))))]
    )


def _eastwards(points: Floats) -> Floats:
    return np.column_stack([points[:, 0] % 360, points[:, 1]])


def outlines_of(shapes: Polygons) -> Outlines:
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    crosses = bool(np.ptp(longitudes) > 180 and np.ptp(longitudes % 360) < np.ptp(longitudes) - 30)
    if crosses:
        shapes = shapely.transform(shapes, _eastwards)
    west, south, east, north = shapely.total_bounds(shapes)
    tolerance = max(east - west, north - south) / _DETAIL_PIXELS[len(shapes) > _MANY_REGIONS]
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


def as_characters(numbers: ArrayLike) -> str:
    return (np.asarray(numbers).astype(np.uint8) + ord("0")).tobytes().decode()


def colouring(values: ArrayLike, scale: Scale) -> dict[str, object]:
    return {"palette": [*scale.colours, MISSING], "classes": as_characters(scale.classes(values))}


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
    """The most populous regions, or those of a column `city`, or the smallest, which mostly are cities."""
    people = regions.covariates.get("population")
    if people is None and "city" in regions.labels:
        return dict(
            islice(((place, name) for place, name in enumerate(regions.labels["city"]) if name), _CITIES)
        )
    size = (
        -shapely.area(regions.shapes)
        if people is None
        else (people * regions.covariates.get("urban", 1)).to_numpy()
    )
    return {int(place): regions.names[place] for place in np.argsort(-size, kind="stable")[:_CITIES]}
