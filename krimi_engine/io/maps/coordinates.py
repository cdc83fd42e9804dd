"""Coordinates in any system as longitude and latitude, valid areas, and the regions in which points lie."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Integers, Polygons
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.numbers import bad_cells, not_a_number, read_numbers
from krimi_engine.io.tables.table import Table

# About five kilometres: a harbour market often lies just outside a simplified coastline.
NEAR_DEGREES = 0.05
_CRS_EXAMPLE = Setting("crs", "EPSG:25832")
_AUTHORITY_CODE = re.compile(r"(?:.*\b(EPSG|ESRI)\b\D*(?:[\d.]*[:/#])?)?(\d{4,6})", re.IGNORECASE)
# The parts of a definition by which PROJ would open a file or fetch a grid.
_REFERENCE = re.compile(r"grids|PARAMETERFILE|init\s*=|file\s*=|model\s*=|pipeline", re.IGNORECASE)
_SEXAGESIMAL = re.compile(
    r"([NSEWO-]?) ?(\d+(?:[.,]\d+)?) ?°? ?(?:(\d+(?:[.,]\d+)?) ?['′’] ?)?"
    r"(?:(\d+(?:[.,]\d+)?) ?(?:\"|″|'') ?)?([NSEWO]?)"
)


def parse_crs(text: str, file: str) -> Any:
    """A code such as `EPSG:25832`, or a definition that refers to nothing outside itself."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    text = text.strip()
    code = _AUTHORITY_CODE.fullmatch(text) if len(text) < 100 else None
    try:
        if re.search(r"CRS:?84$|^WGS ?84$", text, re.IGNORECASE):
            return CRS.from_epsg(4326)
        if code:
            return CRS.from_authority((code[1] or "EPSG").upper(), code[2])
        if re.match(r"\w+ ?\[|\{|\+proj=", text) and not _REFERENCE.search(text):
            return CRS.from_user_input(text)
    except CRSError:
        pass
    message = Message(
        "{file}: the coordinate system (CRS) '{text}' is unknown or refers to another file. Give its "
        "EPSG code (such as {example}).",
        example=_CRS_EXAMPLE,
        file=file,
        text=text[:60],
    )
    raise InputError(message)


def are_degrees(points: Floats) -> Any:
    return (points[:, 0] >= -180.5) & (points[:, 0] <= 360.5) & (np.abs(points[:, 1]) <= 90.01)


def to_lonlat(points: Floats, crs: Any, file: str) -> Floats:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        lonlat = np.column_stack(Transformer.from_crs(crs, 4326, always_xy=True).transform(*points.T))
    except ProjError:
        raise crs_needed(file) from None
    if not are_degrees(lonlat[~np.isnan(points).any(axis=1)]).all():
        raise crs_needed(file)
    return lonlat


def crs_needed(file: str) -> InputError:
    message = Message(
        "{file}: the coordinates are not longitude and latitude, and their coordinate system (CRS) is "
        "missing or does not fit them. Give the CRS (such as {example}).",
        example=_CRS_EXAMPLE,
        file=file,
    )
    return InputError(message)


def coordinate_columns(
    table: Table, x_heading: str, y_heading: str, options: ReadOptions, notes: Notes
) -> Floats:
    """Longitude and latitude of each row, NaN where missing. `options.crs` serves for projected ones."""
    points = np.column_stack([_axis(table, heading, options) for heading in (x_heading, y_heading)])
    # Forms and devices write 0, 0 for a position that they do not know.
    unset = (points == 0).all(axis=1)
    if unset.any() and not ((np.abs(points) < 2).all(axis=1) & ~unset).any():
        points[unset] = np.nan
        message = Message(
            "{file}: the coordinates 0, 0 count as missing (rows: {count:,}).",
            file=table.name,
            count=int(unset.sum()),
        )
        notes.add("zero-coordinates", message)
    given = ~np.isnan(points).any(axis=1)
    points[~given] = np.nan
    wrong = given & ~are_degrees(points)
    if wrong.sum() > given.sum() / 2:
        if are_degrees(points[given, ::-1]).all():
            notes.append(swapped_note(table.name))
            return points[:, ::-1]
        if options.crs is None:
            raise crs_needed(table.name)
        return to_lonlat(points, parse_crs(options.crs, table.name), table.name)
    if wrong.any():
        heading = y_heading if abs(points[wrong][0, 1]) > 90 else x_heading
        fault = Message("is no longitude or latitude")
        remedy = Message("Give degrees, or leave the cell empty.")
        raise bad_cells(table, heading, pd.Series(wrong), fault, remedy)
    points[points[:, 0] > 180, 0] -= 360
    return points


def swapped_note(file: str) -> Note:
    message = Message(
        "{file}: longitude and latitude only make sense the other way round, and were swapped.", file=file
    )
    return Note("swapped-coordinates", message, warning=True)


def _axis(table: Table, heading: str, options: ReadOptions) -> Floats:
    numbers = read_numbers(table, heading, options, Notes())
    values = numbers.values.to_numpy(copy=True)
    if numbers.unreadable.any():
        unreadable = numbers.unreadable.to_numpy()
        values[unreadable] = [_degrees(text) for text in table.text(heading)[unreadable]]
        if (unreadable & np.isnan(values)).any():
            raise not_a_number(table, heading, pd.Series(unreadable & np.isnan(values)))
    return np.asarray(values)


def _degrees(text: str) -> float:
    """From forms such as `48°08'14"N` or `11.57 E`."""
    written = _SEXAGESIMAL.fullmatch(text)
    if not written:
        return np.nan
    parts = [float((part or "0").replace(",", ".")) for part in written.groups()[1:4]]
    sign = -1 if {written[1], written[5]} & {"S", "W", "-"} else 1
    return sign * (parts[0] + parts[1] / 60 + parts[2] / 3600)


def locate(lonlat: Floats, regions: Regions, within_degrees: float = 0.0) -> Integers:
    """Positions in `regions.keys`, or -1. Where regions overlap, the smallest takes the point."""
    given = np.flatnonzero(~np.isnan(lonlat).any(axis=1))
    places, inverse = np.unique(lonlat[given], axis=0, return_inverse=True)
    points = shapely.points(places)
    found = np.full(len(places), -1)
    region, point = shapely.STRtree(points).query(regions.shapes, predicate="intersects")
    largest_first = np.argsort(-shapely.area(regions.shapes)[region], kind="stable")
    found[point[largest_first]] = region[largest_first]
    if within_degrees:
        outside = np.flatnonzero(found < 0)
        tree = shapely.STRtree(regions.shapes)
        point, region = tree.query_nearest(points[outside], max_distance=within_degrees, all_matches=False)
        found[outside[point]] = region
    positions = np.full(len(lonlat), -1)
    positions[given] = found[inverse.ravel()]
    return positions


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
