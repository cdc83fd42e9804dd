"""From longitude and latitude to true kilometres, and which shapes touch."""

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial.distance import cdist

from krimi_engine.core.arrays import Floats, Polygons

_EQUATOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_TOUCHING_DEGREES = 1e-4


def positions_km(lonlat: Floats) -> Floats:
    """Earth-centred coordinates on the WGS 84 ellipsoid.

    Straight lines between them are within 0.1 % of the distance along the ground up to 1,000 km, and unlike
    that distance they keep every correlation function positive definite.
    """
    lon, lat = np.radians(lonlat[..., 0]), np.radians(lonlat[..., 1])
    radius = _EQUATOR_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    across = radius * np.cos(lat)
    height = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), height], axis=-1)


def distances_km(first: Floats, second: Floats | None = None) -> Floats:
    """All distances between two sets of positions in kilometres, of any dimension."""
    return np.asarray(cdist(first, first if second is None else second))


def extent_km(positions: Floats) -> float:
    """About the largest distance on the map, without forming all pairs."""
    outermost = positions[np.argmax(((positions - positions.mean(axis=0)) ** 2).sum(axis=1))]
    return float(np.sqrt(((positions - outermost) ** 2).sum(axis=1).max()))


def centroids(shapes: Polygons) -> Floats:
    """Longitude and latitude of each shape's centre of area."""
    west, _, east, _ = shapely.bounds(shapes).T
    crosses_date_line = east - west > 180
    if crosses_date_line.any():
        shapes = shapes.copy()
        shapes[crosses_date_line] = shapely.transform(
            shapes[crosses_date_line], lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]])
        )
    # Longitude against the sine of latitude preserves area.
    flat = shapely.transform(
        shapes, lambda points: np.column_stack([points[:, 0], np.sin(np.radians(points[:, 1]))])
    )
    lon, sine = shapely.get_coordinates(shapely.centroid(flat)).T
    return np.column_stack([(lon + 180) % 360 - 180, np.degrees(np.arcsin(sine))])


def adjacency(shapes: Polygons) -> sparse.csr_array:
    """1 where two shapes share a border or a corner, allowing for slivers of about ten metres."""
    first, second = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=_TOUCHING_DEGREES)
    distinct = first != second
    return sparse.csr_array(
        (np.ones(distinct.sum()), (first[distinct], second[distinct])), shape=(len(shapes), len(shapes))
    )


def distances_in_rows(positions_km: Floats) -> Floats:
    """(row, site, site) from (row, site, axis)."""
    # Measured from a row's last site, the squares are small and lose no digits.
    near = positions_km - positions_km[:, -1:]
    squares = near @ np.ascontiguousarray(-2 * near.transpose(0, 2, 1))
    lengths = -0.5 * np.einsum("nii->ni", squares)
    squares += lengths[:, :, None]
    squares += lengths[:, None, :]
    return np.asarray(np.sqrt(np.maximum(squares, 0, out=squares), out=squares))
