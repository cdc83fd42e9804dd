"""A map's shapes as the browser needs them: simplified, rounded and framed."""

from dataclasses import dataclass
from math import ceil, log2, log10, pi
from typing import Any

import numpy as np
import shapely

from krimi_engine.core.arrays import Floats, Polygons

# Pixels along the longer side at which simplification would begin to show; many regions invite zooming.
_DETAIL_PIXELS = (900, 2500)
_MANY_REGIONS = 1000
_MARGIN = 1.04
_WORLD_PIXELS = 512


@dataclass(frozen=True, eq=False)
class Outlines:
    shapes: Polygons
    # A point inside each shape, as longitude and latitude.
    anchors: Floats
    decimals: int
    crosses_date_line: bool

    def features(self) -> list[dict[str, Any]]:
        return [self.feature(position) for position in range(len(self.shapes))]

    def feature(self, position: int) -> dict[str, Any]:
        rings = [
            [shapely.get_coordinates(ring).round(self.decimals).tolist() for ring in shapely.get_rings(part)]
            for part in shapely.get_parts(self.shapes[position])
        ]
        geometry = {"type": "MultiPolygon", "coordinates": rings}
        return {"type": "Feature", "i": position, "row": position, "geometry": geometry}

    def placed(self, lonlat: Floats) -> Floats:
        """Points on the same side of the date line as the shapes, and no more exact than can be seen."""
        return (_eastwards(lonlat) if self.crosses_date_line else lonlat).round(self.decimals + 1)

    def view(self, height: int) -> tuple[dict[str, float], int]:
        """The view that fills this height in pixels, and the width that it then needs."""
        west, south, east, north = shapely.total_bounds(self.shapes)
        low, high = np.arcsinh(np.tan(np.radians(np.clip([south, north], -85, 85)))) / (2 * pi)
        world = height / (_MARGIN * max(high - low, 1e-9))
        view = {
            "longitude": (west + east) / 2,
            "latitude": np.degrees(np.arctan(np.sinh(pi * (low + high)))),
            "zoom": log2(world / _WORLD_PIXELS),
        }
        width = ceil(_MARGIN * world * (east - west) / 360)
        return {name: round(float(value), 5) for name, value in view.items()}, width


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
    decimals = max(0, ceil(-log10(tolerance / 3)))
    return Outlines(simple, shapely.get_coordinates(anchors).round(decimals), decimals, crosses)
