"""Makes valid areas of whatever a map holds, and gives cells to places that have none."""

from typing import Any

import numpy as np
import shapely

from krimi_engine.core.arrays import Floats, Polygons

_SMALLEST_MARGIN_DEGREES = 0.02


def polygons_of(shape: Any) -> list[Any]:
    if shape is None or shape.is_empty:
        return []
    if isinstance(shape, shapely.Polygon):
        return [shape]
    return [polygon for part in getattr(shape, "geoms", ()) for polygon in polygons_of(part)]


def is_sound(shape: Any) -> bool:
    return isinstance(shape, shapely.Polygon | shapely.MultiPolygon) and shape.is_valid and not shape.is_empty


def whole_area(shapes: Polygons) -> Any:
    """One valid shape that covers all that these enclose, without their lines and points; or None."""
    if len(shapes) == 1 and is_sound(shapes[0]):
        return shapes[0]
    # Unlike a buffer of zero, this keeps both loops of a ring that crosses itself.
    pieces = [
        shapely.make_valid(polygon, method="structure", keep_collapsed=False)
        for shape in shapes
        for polygon in polygons_of(shape)
    ]
    area = shapely.union_all(pieces)
    return area if area.area > 0 else None


def voronoi_cells(lonlat: Floats) -> Polygons:
    """For each point the land that is nearer to it than to any other, up to a margin around them all.

    Points in one spot get the same cell.
    """
    places, inverse = np.unique(lonlat.round(6), axis=0, return_inverse=True)
    if np.ptp(places[:, 0]) > 180 > np.ptp(places[:, 0] % 360):
        places[:, 0] %= 360
    # With longitude shrunk to its length at the middle latitude, distances are about true.
    scale = np.array([np.cos(np.radians(places[:, 1].mean())), 1.0])
    points = shapely.multipoints(places * scale)
    margin = max(np.ptp(places * scale, axis=0).max() / np.sqrt(len(places)) / 2, _SMALLEST_MARGIN_DEGREES)
    outline = points.convex_hull.buffer(margin, quad_segs=4)
    if len(places) == 1:
        cells = np.array([outline])
    else:
        cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=outline, ordered=True))
        cells = shapely.intersection(shapely.make_valid(cells), outline)
    cells = shapely.transform(cells, lambda xy: np.clip(xy / scale, (-540, -90), (540, 90)))
    return np.asarray(cells[inverse.ravel()])
