"""KML and GML. Only their areas, points and plain attributes are read; links and schemas are ignored."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np
import shapely

from krimi_engine.core.arrays import Floats
from krimi_engine.io.maps.coordinates import parse_crs
from krimi_engine.io.maps.json_maps import Layer, layer_of, polygons_from

_MEMBERS = ("featureMember", "featureMembers", "member")
_AREAS = ("Polygon", "PolygonPatch")
_RINGS = ("outerBoundaryIs", "exterior", "innerBoundaryIs", "interior")
_STYLING = ("styleUrl", "visibility", "open", "description")


def xml_layers(text: str, file: str) -> tuple[dict[str, Layer], str | None]:
    """As `json_layers`."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        return {}, None
    root = fromstring(text.lstrip())
    crs = next((name for element in root.iter() if (name := element.get("srsName"))), None)
    # Long names of a coordinate system promise its official order of axes, in which north may come first.
    north_first = (
        crs is not None
        and re.search("urn:|/def/", crs) is not None
        and not crs.endswith("CRS84")
        and parse_crs(crs, file).axis_info[0].direction == "north"
    )
    features = [*_below(root, "Placemark")] or [
        child for member in _below(root, *_MEMBERS) for child in member
    ]
    if not features:
        return {}, None
    shapes = [_shape(feature, north_first) for feature in features]
    return {"features": layer_of(shapes, [{"properties": _attributes(feature)} for feature in features])}, crs


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _below(element: Element, *names: str) -> Iterator[Element]:
    return (descendant for descendant in element.iter() if _name(descendant) in names)


def _attributes(feature: Element) -> dict[str, str]:
    plain = {
        _name(child): child.text or "" for child in feature if not len(child) and _name(child) not in _STYLING
    }
    for data in _below(feature, "SimpleData", "Data"):
        plain[data.get("name", "")] = next(_below(data, "value"), data).text or ""
    return plain


def _shape(feature: Element, north_first: bool) -> Any:
    areas = [[_points(ring, area) for ring in _below(area, *_RINGS)] for area in _below(feature, *_AREAS)]
    point = next(_below(feature, "Point"), None)
    if not areas and point is None:
        return None
    shape = (
        shapely.Point(_points(point, point)[0]) if point is not None and not areas else polygons_from(areas)
    )
    return shapely.transform(shape, lambda points: points[:, ::-1]) if north_first else shape


def _points(element: Element, shape: Element) -> Floats:
    points: list[list[str]] = []
    for part in _below(element, "coordinates", "posList", "pos"):
        items = re.sub(r",\s+", ",", part.text or "").split()
        if _name(part) == "coordinates":
            points += [item.split(",")[:2] for item in items]
        else:
            step = (
                len(items)
                if _name(part) == "pos"
                else int(part.get("srsDimension") or shape.get("srsDimension") or 2)
            )
            points += [items[start : start + 2] for start in range(0, len(items), step)]
    return np.array(points, dtype=float)
