"""A map's shapes as the browser needs them: simplified, rounded and framed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from krimi_engine.core.arrays import Floats, Integers, Polygons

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
