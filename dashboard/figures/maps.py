"""deck.gl layers for a map without a base map.

Shapes and points come from an address that the browser keeps, and a region's colour travels as one digit.
Hover and clicks go through the element `krimi-tip` of `assets/frame.js`.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pydeck
from numpy.typing import ArrayLike
from pydeck.bindings.json_tools import default_serialize

from krimi_engine.core.arrays import Floats

from .scales import MISSING, Scale

Layer = dict[str, Any]
_INK, _PAPER = [20, 28, 38], [255, 255, 255]
_PIXELS = {"@@type": "GeoJsonLayer", "lineWidthUnits": "pixels", "pointRadiusUnits": "pixels"}


@dataclass(frozen=True, eq=False)
class Points:
    """Dots on top of a map: dark, or coloured by `values` on `scale`. `hover` has a text for each."""

    lonlat: Floats
    values: ArrayLike | None = None
    scale: Scale | None = None
    radius_pixels: float = 3.0
    hover: Sequence[str] | None = None
    hollow: bool = False


class CompactDeck(pydeck.Deck):  # type: ignore[misc]
    """A deck of ready-made layers. pydeck itself would indent their JSON, at several times the size."""

    def _set_api_keys(self, api_keys: object = None) -> None:
        """There is no base map, so no key from the environment needs to reach the browser."""

    def to_json(self) -> str:
        return json.dumps(self, default=default_serialize, separators=(",", ":"))


def _fill(values: ArrayLike, scale: Scale) -> Layer:
    palette = [list(bytes.fromhex(colour[1:])) for colour in (*scale.colours, MISSING)]
    digits = (scale.classes(values) + ord("0")).astype(np.uint8).tobytes().decode()
    colour = f"@@=({json.dumps(palette, separators=(',', ':'))})[('{digits}')[i]]"
    triggers = {"getFillColor": [hash((scale.colours, digits)) % 2**48]}
    return {"getFillColor": colour, "updateTriggers": triggers}


def region_layer(address: str, values: ArrayLike, scale: Scale, borders: bool) -> Layer:
    count = np.size(values)
    return {
        **_PIXELS,
        **_fill(values, scale),
        "id": "regions",
        "data": address,
        "pickable": True,
        "autoHighlight": True,
        "highlightColor": [*_INK, 45],
        "stroked": borders,
        "getLineColor": [70, 82, 95, 130 if count < 1000 else 45],
        "getLineWidth": 0.7 if count < 1000 else 0.4,
    }


def border_layer(address: str) -> Layer:
    lines = {"filled": False, "getLineColor": [70, 82, 95, 200], "getLineWidth": 0.9}
    return {**_PIXELS, **lines, "id": "borders", "data": address, "pickable": False}


def point_features(lonlat: Floats, first: int = 0) -> list[dict[str, Any]]:
    """`i` counts the points; `first + i` is a point's row among the map's hover texts."""
    return [
        {"type": "Feature", "i": i, "row": first + i, "geometry": {"type": "Point", "coordinates": point}}
        for i, point in enumerate(lonlat.tolist())
    ]


def point_layer(name: str, address: str, points: Points) -> Layer:
    if points.values is not None and points.scale is not None:
        look = _fill(points.values, points.scale)
        look |= {"getLineColor": [*_INK, 150], "getLineWidth": 0.5}
    else:
        inside, edge = (_PAPER, _INK) if points.hollow else (_INK, _PAPER)
        look = {"getFillColor": inside, "getLineColor": edge, "getLineWidth": points.radius_pixels / 3}
    radius = points.radius_pixels * (0.7 if points.hollow else 1)
    source = {"id": name, "data": address, "pickable": points.hover is not None}
    return {**_PIXELS, **look, **source, "getPointRadius": radius}


def selection_layers(address: str) -> list[Layer]:
    """A dark line on a light one, which stands out on every fill and on both backgrounds."""
    line = {**_PIXELS, "filled": False, "lineJointRounded": True, "pickable": False}
    return [
        {**line, "id": name, "data": address, "getLineColor": colour, "getLineWidth": width}
        for name, colour, width in (("halo", _PAPER, 5.5), ("selected", _INK, 2.5))
    ]


def deck(key: str, layers: Sequence[Layer], view: dict[str, float], hover_address: str) -> pydeck.Deck:
    controller = {"dragRotate": False, "touchRotate": False, "doubleClickZoom": False}
    return CompactDeck(
        layers=list(layers),
        views=[{"@@type": "MapView", "controller": controller}],
        initial_view_state={**view, "minZoom": view["zoom"] - 0.5, "maxZoom": view["zoom"] + 7},
        # With `map_style` left unset, this draws no base map and asks no outside host.
        map_provider=None,
        tooltip={"html": f'<krimi-tip map="{key}" src="{hover_address}" row="{{row}}"></krimi-tip>'},
    )
