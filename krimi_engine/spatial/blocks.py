"""Polygons as evenly spread nodes, over which block kriging averages."""

import numpy as np
import shapely

from krimi_engine.core.arrays import Floats, Polygons

# Steps of the plastic number's inverse powers fill a square evenly, however early they are stopped.
_STEPS = 1.324717957244746 ** -np.array([1.0, 2.0])
_MAX_CANDIDATES = 2_000_000


def block_nodes(shapes: Polygons, count: int) -> Floats:
    """Longitude and latitude as (shape, node, 2). Each node stands for an equal area."""
    return np.array([_nodes(shape, count) for shape in shapes])


def _nodes(shape: shapely.Geometry, count: int) -> Floats:
    west, south, east, north = shape.bounds
    if east - west > 180:
        longitudes = shapely.get_coordinates(shape)[:, 0] % 360
        west, east = longitudes.min(), longitudes.max()
    low, high = np.sin(np.radians([south, north]))
    candidates = 3 * count
    while True:
        # Steps 0, −1, 1, −2, 2 and so on keep the nodes centred.
        steps = (np.arange(candidates) + 1) // 2 * np.resize([1, -1], candidates)
        across, up = ((0.5 + steps[:, None] * _STEPS) % 1).T
        lon = (west + across * (east - west) + 180) % 360 - 180
        lat = np.degrees(np.arcsin(low + up * (high - low)))
        inside = np.column_stack([lon, lat])[shapely.contains_xy(shape, lon, lat)]
        if len(inside) >= count or candidates > _MAX_CANDIDATES:
            break
        candidates *= 4
    if not len(inside):
        inside = shapely.get_coordinates(shapely.point_on_surface(shape))
    return np.resize(inside, (count, 2))
