"""A site's map: as a pydeck `Deck`, and as an SVG that needs no script."""

import json
from typing import Any

import numpy as np
import shapely

from krimi_engine.core.languages import SOURCE_LANGUAGE
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.choropleth import MANY_REGIONS, Choropleth, Outlines, place_labels, short_name
from krimi_engine.reporting.colours import MISSING, Scale
from krimi_engine.reporting.deck import Addresses, map_deck

_SVG_UNITS = 3000


def deck_data(result: IndexResult, outlines: Outlines, scale: Scale) -> dict[str, Any]:
    """The browser fills in the classes, the outlines and the labels of its view."""
    regions, values = result.survey.regions, result.pooled.estimate
    shown = Choropleth(outlines, values, scale, hatched=result.mostly_estimated)
    return {
        "deck": json.loads(map_deck(shown, Addresses("shapes")).to_json()),
        "shapes": outlines.polygons(),
        "bounds": outlines.bounds,
        "aspect": round(outlines.aspect, 4),
        "anchors": outlines.placed(outlines.anchors).tolist(),
        "cities": [
            label[:2] for label in place_labels(regions, values, (), None, SOURCE_LANGUAGE, numbered=False)
        ],
        "short": [*map(short_name, regions.names)],
    }


def svg_data(result: IndexResult, outlines: Outlines, scale: Scale) -> dict[str, Any]:
    """In Mercator's projection, as the deck that takes its place."""
    shapes = shapely.transform(outlines.shapes, _mercator)
    left, top, right, bottom = shapely.total_bounds(shapes)
    factor = _SVG_UNITS / max(right - left, bottom - top)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    paths = [""] * len(shapes)
    for row, ring in zip(owner[part], rings, strict=True):
        corners = ((shapely.get_coordinates(ring)[:-1] - (left, top)) * factor).round().astype(int)
        steps = np.diff(corners, axis=0, prepend=0)
        steps = steps[np.append(True, steps[1:].any(axis=1))]
        paths[row] += f"M{' '.join(map(str, steps[0]))}l{' '.join(map(str, steps[1:].ravel())) or '0 0'}z"
    colours, classes = (*scale.colours, MISSING), scale.classes(result.pooled.estimate)
    fills = [
        f"url(#hatched-{kind})" if hatched else colours[kind]
        for kind, hatched in zip(classes, result.mostly_estimated, strict=True)
    ]
    return {
        "size": [round((right - left) * factor), round((bottom - top) * factor)],
        "paths": [*zip((path.replace(" -", "-") for path in paths), fills, strict=True)],
        "colours": colours,
        "line": 0.15 if len(shapes) > MANY_REGIONS else 0.6,
    }


def _mercator(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    return np.column_stack([lon, -np.arcsinh(np.tan(lat.clip(-1.48, 1.48)))])
