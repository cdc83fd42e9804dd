"""Shows a map, and turns a click on it into the selected region."""

import hashlib
import re
from collections.abc import Callable, Sequence
from html import escape

import numpy as np
import shapely
import streamlit as st
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Polygons
from krimi_engine.core.messages import Message
from krimi_engine.io.maps.regions import Regions

from ..figures import maps
from ..figures.maps import Points
from ..figures.outlines import Outlines, outlines_of
from ..figures.scales import Scale, legend_html
from ..server.cache import cached
from ..server.routes import publish
from ..state.survey import select_region, selected_region
from ..state.url import language
from .text import html, number, plain

_HANDLERS = "map-handlers"
SCALE_ENDS = (Message("cheaper"), Message("more expensive"))
SURVEYED = Message("surveyed")


def legend(
    scale: Scale,
    title: Message,
    *,
    ends: tuple[Message, Message] | None = None,
    marked: Message | None = None,
    ringed: Message | None = None,
    missing: Message | None = None,
) -> None:
    """`ends` name the two ends of the scale, `marked` the dots, `ringed` the rings, `missing` the grey."""
    st.html(legend_html(scale, title, language(), ends, marked, missing, ringed))


def selected_value(name: str, value: float, detail: Message | None = None) -> None:
    """The selected region's figure, in words under its map."""
    small = f" <span>({html(detail)})</span>" if detail else ""
    st.html(f'<p class="krimi-selected">{escape(name)} <strong>{number(value)}</strong>{small}</p>')


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=16).hexdigest()


def _outlines(shapes: Polygons, digest: str) -> tuple[Outlines, str]:
    outlines = cached(("outlines", digest), lambda: outlines_of(shapes))
    return outlines, publish(("shapes", digest), outlines.features)


def _point_layer(name: str, points: Points, outlines: Outlines, first_row: int) -> maps.Layer:
    lonlat = outlines.placed(np.asarray(points.lonlat, dtype=float))
    key = ("points", _digest(lonlat.tobytes()), first_row)
    return maps.point_layer(name, publish(key, lambda: maps.point_features(lonlat, first_row)), points)


def choropleth(
    regions: Regions | Polygons,
    values: ArrayLike,
    scale: Scale,
    *,
    key: str,
    description: Message,
    hover: Sequence[str] | None = None,
    marked: ArrayLike | None = None,
    ringed: ArrayLike | None = None,
    points: Sequence[Points] = (),
    borders: Regions | None = None,
    outlined: Sequence[str] | None = None,
    on_click: Callable[[str | None], None] | None = select_region,
    height: int = 420,
) -> None:
    """A map of one value per region, which shrinks to fit a narrow column.

    `hover` has plain text for each region, shown under its name; by default its value. `marked` flags the
    regions that get a dot, and `ringed` those that get a ring. `outlined` are keys, by default the selected
    region's. In place of regions there may be bare shapes such as grid cells, which have no names, lines or
    selection; `borders` go on top.
    """
    named = regions if isinstance(regions, Regions) else None
    if isinstance(regions, Regions):
        outlines, address = _outlines(regions.shapes, regions.digest)
    else:
        outlines, address = _outlines(regions, _digest(shapely.get_coordinates(regions).tobytes()))
    key = "map-" + re.sub(r"[^\w-]", "-", key, flags=re.ASCII)
    keys = named.keys if named else ()
    if outlined is None:
        outlined = [selected] if named and (selected := selected_region(named)) else []

    layers = [maps.region_layer(address, values, scale, named is not None)]
    if borders is not None:
        layers.append(maps.border_layer(_outlines(borders.shapes, borders.digest)[1]))
    for name, flags in (("ringed", ringed), ("marked", marked)):
        if flags is not None:
            places = outlines.anchors[np.asarray(flags, dtype=bool)]
            dots = Points(places, radius_pixels=_dot_radius(len(keys)), hollow=name == "ringed")
            layers.append(_point_layer(name, dots, outlines, 0))
    texts = list(hover) if hover is not None else _value_texts(values, scale)
    for count, layer in enumerate(points):
        layers.append(_point_layer(f"points-{count}", layer, outlines, len(texts)))
        texts += layer.hover or ()
    if positions := [keys.index(region) for region in outlined if region in keys]:
        chosen = publish((address, *positions), lambda: [outlines.feature(place) for place in positions])
        layers += maps.selection_layers(chosen)

    names = named.names if named else ()
    hover_key = ("hover", address, named and named.digest, _digest("\0".join(texts).encode()))
    view, width = outlines.view(height)
    deck = maps.deck(key, layers, view, publish(hover_key, lambda: {"names": names, "texts": texts}))
    with st.container(key=f"frame-{key}"):
        st.html(f"<style>.st-key-frame-{key}{{--map-width:{width};--map-height:{height}}}</style>")
        st.pydeck_chart(deck, height=height, alt=plain(description))
    st.session_state.setdefault(_HANDLERS, {})[key] = (keys, list(outlined), on_click)


def handle_click(key: str, row: int) -> None:
    """A click on the only outlined region takes the selection back."""
    keys, outlined, on_click = st.session_state.get(_HANDLERS, {}).get(key, ((), [], None))
    if on_click and 0 <= row < len(keys):
        on_click(None if outlined == [keys[row]] else keys[row])


def _dot_radius(region_count: int) -> float:
    return 3.0 if region_count < 200 else 2.4 if region_count < 1000 else 1.1


def _value_texts(values: ArrayLike, scale: Scale) -> list[str]:
    if scale.categories:
        names = [*map(plain, scale.categories), "–"]
        return [names[position] for position in scale.classes(values)]
    step = scale.breaks[1] - scale.breaks[0] if len(scale.breaks) > 1 else 1.0
    spec = f",.{max(0, 1 - int(np.floor(np.log10(step))))}f"
    return [number(value, spec) for value in np.asarray(values, dtype=float).tolist()]
