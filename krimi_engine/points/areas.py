"""Regions for points: which point lies where, and stand-in regions for points without a map."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Integers, Polygons
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural
from krimi_engine.core.notes import Note
from krimi_engine.io.maps.coordinates import locate
from krimi_engine.io.maps.place_names import square_names
from krimi_engine.io.regions import Regions
from krimi_engine.points.model import Points
from krimi_engine.spatial.geometry import extent_km

WHOLE_AREA = "all"
KM_PER_DEGREE = 111.2
_MARGIN_DEGREES = 1e-4


def bare_regions(keys: list[str], shapes: Polygons, *notes: Note) -> Regions:
    empty = pd.DataFrame(index=pd.Index(keys))
    return Regions(tuple(keys), tuple(keys), shapes, empty, empty, notes=notes)


def _hull(points: Points, margin_degrees: float) -> shapely.Geometry:
    return shapely.convex_hull(shapely.multipoints(points.priced.lonlat)).buffer(margin_degrees)


def whole_area(points: Points) -> Regions:
    """One region: the convex hull of the points."""
    message = Message(
        "Without a map there is one region, '{key}': the area that the points span.", key=WHOLE_AREA
    )
    return bare_regions([WHOLE_AREA], np.array([_hull(points, _MARGIN_DEGREES)]), Note("no-map", message))


def cell_size_degrees(lonlat: Floats, side_km: float) -> Floats:
    height = side_km / KM_PER_DEGREE
    return np.array([height / np.cos(np.radians(lonlat[:, 1].mean())), height])


def boxes(corners: Floats, size: Floats) -> Polygons:
    return np.asarray(shapely.box(*corners.T, *(corners + size).T))


def squares(points: Points, across: int = 12) -> Regions:
    """The squares that hold a point, cut to the points' area and keyed from A1 in the north-west."""
    lonlat = points.priced.lonlat
    side_km = float(f"{max(extent_km(points.priced.positions_km), 0.1) / across:.1g}")
    size = cell_size_degrees(lonlat, side_km)
    origin = lonlat.min(axis=0) - size / 100
    cells = np.unique((lonlat - origin) // size, axis=0).astype(int)
    keys = np.array(
        [
            f"{chr(ord('A') + east % 26) * (1 + east // 26)}{cells[:, 1].max() - north + 1}"
            for east, north in cells
        ]
    )
    order = np.argsort(keys)
    message = Message("Without a map, squares of {side_km:g} km stand in for districts.", side_km=side_km)
    shapes = shapely.intersection(boxes(origin + cells[order] * size, size), _hull(points, size[1] / 10))
    regions = bare_regions(keys[order].tolist(), shapes, Note("no-map", message))
    return replace(regions, names=square_names(regions.centres))


def region_numbers(points: Points, regions: Regions) -> Integers:
    """The place of each point's region among the keys, or −1."""
    return np.asarray(locate(points.lonlat, regions))


def map_notes(points: Points, regions: Regions, region: Integers) -> list[Note]:
    outside, empty = int((region < 0).sum()), len(regions) - len(np.unique(region[region >= 0]))
    notes = []
    if outside == len(region):
        _check_near(points, regions)
    if outside:
        message = Plural(
            "{count:,} point lies in no region. It informs the surface, but enters no region's plain mean.",
            "{count:,} points lie in no region. They inform the surface, but enter no region's plain mean.",
            count=outside,
        )
        notes.append(Note("points-outside", message, warning=outside > len(region) / 2))
    if empty:
        message = Plural(
            "{count:,} region holds no point. Its estimate rests on the points around it and the trend.",
            "{count:,} regions hold no point. Their estimates rest on the points around them and the trend.",
            count=empty,
        )
        notes.append(Note("regions-without-points", message))
    return notes


def _check_near(points: Points, regions: Regions) -> None:
    gap_km = np.linalg.norm(regions.positions_km - points.positions_km.mean(axis=0), axis=1).min()
    if gap_km > max(100, 2 * extent_km(points.positions_km), 2 * extent_km(regions.positions_km)):
        raise InputError(
            Message(
                "The points of {file} lie {gap_km:,.0f} km from the map. Check that lon and lat are not "
                "swapped, and that this is the right map.",
                file=points.name,
                gap_km=float(gap_km),
            )
        )
