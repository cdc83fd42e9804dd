"""Maps in text: GeoJSON, TopoJSON, KML and GML. Links and schemas in them are ignored."""

import json
import re
from collections.abc import Iterator
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, fromstring

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Polygons
from krimi_engine.core.limits import check_limit
from krimi_engine.io.maps.coordinates import parse_crs

Layer: TypeAlias = tuple[Polygons, pd.DataFrame]
Json: TypeAlias = dict[str, Any]


def json_layers(text: str, file: str) -> tuple[dict[str, Layer], str | None]:
    """The layers by name, and the name of the coordinate system. A link to one is never followed."""
    # Each vertex opens a bracket, so an oversized map is refused before it is parsed.
    check_limit("vertices", text.count("["), file)
    document = _parsed(text)
    stated = document.get("crs") if isinstance(document, dict) else None
    if isinstance(stated, dict):
        properties = stated.get("properties") or {}
        stated = properties.get("name") or properties.get("code")
    crs = None if stated is None else str(stated)
    if isinstance(document, dict) and document.get("type") == "Topology":
        topology = _Topology(document, file)
        layers = {name: topology.layer(content) for name, content in document["objects"].items()}
        return {name: layer for name, layer in layers.items() if shapely.area(layer[0]).any()} or layers, crs
    features = list(_features(document))
    shapes = [_shape(feature.get("geometry")) for feature in features]
    return ({"features": layer_of(shapes, features)} if features else {}), crs


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" and not text.startswith("\x1e"):
            raise
    # A sequence, with one feature on each line.
    return [json.loads(line) for line in text.replace("\x1e", "").split("\n") if line.strip()]


def _features(node: Any) -> Iterator[Json]:
    if isinstance(node, list):
        for child in node:
            yield from _features(child)
    elif isinstance(node, dict) and "features" in node:
        yield from _features(node["features"])
    elif isinstance(node, dict) and "geometry" in node:
        yield node


def layer_of(shapes: list[Any], features: list[Json]) -> Layer:
    records = [{**({"id": f["id"]} if "id" in f else {}), **(f.get("properties") or {})} for f in features]
    array = np.empty(len(shapes), dtype=object)
    array[:] = shapes
    return array, pd.DataFrame(records, index=range(len(records)))


def _shape(geometry: Json | None) -> Any:
    if not geometry:
        return None
    kind, coordinates = geometry["type"], geometry.get("coordinates")
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([_shape(part) for part in geometry["geometries"] if part])
    if kind == "Point" and coordinates:
        return shapely.Point(coordinates[:2])
    if kind in ("Polygon", "MultiPolygon") and coordinates:
        polygons = [coordinates] if kind == "Polygon" else coordinates
        return polygons_from(
            [[np.array([p[:2] for p in ring], dtype=float) for ring in rings] for rings in polygons]
        )
    return shapely.LineString()


def polygons_from(polygons: list[list[Floats]]) -> Any:
    """Rings of under three points enclose nothing; simplified maps are full of them."""
    parts = [
        shapely.Polygon(rings[0], [hole for hole in rings[1:] if len(hole) > 2])
        for rings in polygons
        if rings and len(rings[0]) > 2
    ]
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


class _Topology:
    """Shapes made of numbered arcs, as in the TopoJSON specification 1.0."""

    def __init__(self, document: Json, file: str) -> None:
        self.file = file
        self.vertices = 0
        transform = document.get("transform")
        self.scale = np.array(transform["scale"] if transform else (1, 1), dtype=float)
        self.shift = np.array(transform["translate"] if transform else (0, 0), dtype=float)
        arcs = [np.array([point[:2] for point in arc], dtype=float) for arc in document["arcs"]]
        self.arcs = [(arc.cumsum(axis=0) if transform else arc) * self.scale + self.shift for arc in arcs]

    def layer(self, content: Json) -> Layer:
        members = content["geometries"] if content["type"] == "GeometryCollection" else [content]
        return layer_of([self._shape(member) for member in members], members)

    def _shape(self, geometry: Json) -> Any:
        kind = geometry.get("type")
        if kind == "GeometryCollection":
            return shapely.GeometryCollection([self._shape(part) for part in geometry["geometries"]])
        if kind == "Point":
            return shapely.Point(np.array(geometry["coordinates"][:2]) * self.scale + self.shift)
        if kind not in ("Polygon", "MultiPolygon"):
            return shapely.LineString()
        polygons = [geometry["arcs"]] if kind == "Polygon" else geometry["arcs"]
        return polygons_from([[self._ring(ring) for ring in rings if ring] for rings in polygons])

    def _ring(self, numbers: list[int]) -> Floats:
        arcs = [self.arcs[number] if number >= 0 else self.arcs[~number][::-1] for number in numbers]
        # One long arc can be used any number of times, so the file's size does not bound the vertices.
        self.vertices += sum(map(len, arcs))
        check_limit("vertices", self.vertices, self.file)
        return np.concatenate([arcs[0], *(arc[1:] for arc in arcs[1:])])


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
    shapes = [_xml_shape(feature, north_first) for feature in features]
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


def _xml_shape(feature: Element, north_first: bool) -> Any:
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
