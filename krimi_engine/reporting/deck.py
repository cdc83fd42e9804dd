"""A choropleth as a pydeck `Deck`, and the deck.gl that draws it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydeck
from numpy.typing import ArrayLike

from krimi_engine.reporting.choropleth import MANY_REGIONS, Choropleth, Points, as_characters
from krimi_engine.reporting.colours import MISSING, Scale

# No public interface, so pydeck's minor version is pinned. `Deck.to_html` would load from other hosts.
BUNDLE = Path(pydeck.__file__).parent / "nbextension" / "static" / "index.js"
BUNDLE_VERSION = str(pydeck.__version__)

_INK, _WHITE, _POINTED, _LINE = [20, 28, 38], [255, 255, 255], [214, 51, 108], [70, 82, 95]
_STRIPES = {"stripes": {"type": "hatch", "angle": 135, "strokeWidth": 1, "gap": 3.4}}
_MOVES = {"dragRotate": False, "touchRotate": False, "doubleClickZoom": False, "keyboard": False}
# Each new Deck tries again to import Jupyter's widgets, which takes longer than all the rest of a map.
_BLANK = pydeck.Deck(
    views=[pydeck.View("MapView", controller=_MOVES)],
    map_provider=None,
    parameters={"depthCompare": "always"},
)


@dataclass(frozen=True)
class Addresses:
    """Where the browser finds `Outlines.polygons` and `dot_rows`. Kept out of the deck, they travel once."""

    shapes: str
    borders: str | None = None
    points: Sequence[str] = ()


def colours_by_row(values: ArrayLike, scale: Scale) -> str:
    """An expression of deck.gl that costs one character a row. It can index only what is in brackets."""
    *palette, missing = (list(bytes.fromhex(colour[1:])) for colour in (*scale.colours, MISSING))
    return f'({palette})[("{as_characters(scale.classes(values))}")[row]]||{missing}'.replace(" ", "")


def fill_of(values: ArrayLike, scale: Scale) -> dict[str, str]:
    """What changes in the regions' layer from one frame of a film to the next."""
    return {"getFillPatternBackgroundColor": f"@@={colours_by_row(values, scale)}"}


def dot_rows(choropleth: Choropleth, points: Points) -> list[dict[str, Any]]:
    places = choropleth.outlines.placed(points.lonlat).tolist()
    return [{"row": row, "position": place} for row, place in enumerate(places)]


def _outline(name: str, address: str, rows: list[int], colour: list[int], pixels: float) -> pydeck.Layer:
    return pydeck.Layer(
        "PolygonLayer",
        address,
        name,
        rows=rows,
        get_polygon="polygon",
        position_format="'XY'",
        filled=False,
        get_line_color=colour,
        get_line_width=pixels,
        line_width_units="'pixels'",
        line_joint_rounded=True,
    )


def _edges(name: str, address: str, opacity: int, pixels: float, doublings: int = 0) -> pydeck.Layer:
    """The polygons' edges, from so many `doublings` of the scale on. Paths are far slower to draw."""
    return pydeck.Layer(
        "LineLayer",
        address,
        name,
        edges_from=doublings,
        get_source_position="start",
        get_target_position="end",
        get_color=[*_LINE, opacity],
        get_width=pixels,
    )


def _regions(choropleth: Choropleth, address: str) -> pydeck.Layer:
    hatched, clear = choropleth.hatched, [0, 0, 0, 0]
    return pydeck.Layer(
        "SolidPolygonLayer",
        address,
        "regions",
        get_polygon="polygon",
        position_format="'XY'",
        pickable=True,
        extensions=[{"@@type": "FillStyleExtension", "pattern": True, "proceduralPattern": True}],
        fill_pattern_mapping=_STRIPES,
        fill_pattern_size_units="'pixels'",
        get_fill_pattern='("stripes")',
        get_fill_color=clear
        if hatched is None
        else f'("{as_characters(hatched)}")[row]=="1"?{[*_WHITE, 150]}:{clear}',
        get_fill_pattern_background_color=colours_by_row(choropleth.values, choropleth.scale),
    )


def _dots(number: int, points: Points, address: str, first_row: int) -> pydeck.Layer:
    coloured = points.values is not None and points.scale is not None
    return pydeck.Layer(
        "ScatterplotLayer",
        address,
        f"dots-{number}",
        get_position="position",
        get_radius=points.radius_pixels,
        radius_units="'pixels'",
        get_fill_color=colours_by_row(points.values, points.scale)
        if points.values is not None and points.scale
        else _INK,
        stroked=True,
        get_line_color=[*_INK, 150] if coloured else _WHITE,
        get_line_width=0.5 if coloured else points.radius_pixels / 3,
        line_width_units="'pixels'",
        pickable=points.hover is not None,
        first_row=first_row,
    )


def _labels(choropleth: Choropleth) -> pydeck.Layer:
    """`assets/drawing.js` gives each its `offset`, since that depends on the map's size and zoom."""
    outlines = choropleth.outlines
    rows = [
        {"position": outlines.anchors[row].round(5).tolist(), "text": text, "strong": strong}
        for row, text, strong in choropleth.labels
    ]
    return pydeck.Layer(
        "TextLayer",
        rows,
        "labels",
        get_position="position",
        get_text="text",
        get_pixel_offset="offset",
        get_color=_INK,
        font_family="'Source Sans, sans-serif'",
        font_weight=600,
        font_settings={"sdf": True, "fontSize": 48, "buffer": 10, "radius": 14, "smoothing": 0.12},
        outline_width=7,
        outline_color=[*_WHITE, 235],
    )


def map_deck(choropleth: Choropleth, addresses: Addresses) -> pydeck.Deck:
    """Rows are numbered for the hover texts: the regions, then the dots that have one."""
    layers, first_row = [_regions(choropleth, addresses.shapes)], len(choropleth.values)
    if choropleth.lined:
        layers.append(_edges("lines", addresses.shapes, 190, 0.8, int(first_row > MANY_REGIONS)))
    if addresses.borders:
        layers.append(_edges("borders", addresses.borders, 220, 1))
    for number, (points, address) in enumerate(zip(choropleth.points, addresses.points, strict=True)):
        layers.append(_dots(number, points, address, first_row))
        first_row += len(points.hover or ())
    for name, colour, rows in (("outlined", _INK, list(choropleth.outlined)), ("pointed", _POINTED, [])):
        layers += [
            _outline(f"{name}-halo", addresses.shapes, rows, _WHITE, 4.5),
            _outline(name, addresses.shapes, rows, colour, 2.2),
        ]
    west, south, east, north = choropleth.outlines.bounds
    deck = copy(_BLANK)
    deck.layers = [*layers, _labels(choropleth)]
    deck.initial_view_state = pydeck.ViewState((west + east) / 2, (south + north) / 2, zoom=1)
    return deck
