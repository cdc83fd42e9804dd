"""Shows a map, and turns a click on it into the selected region."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from html import escape

import numpy as np
import shapely
import streamlit as st
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats, Polygons
from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.charts.places import ranked_bars
from krimi_engine.reporting.choropleth import (
    MOSTLY_ESTIMATED,
    Choropleth,
    Outlines,
    Points,
    outlines_of,
    place_labels,
)
from krimi_engine.reporting.colours import Scale
from krimi_engine.reporting.deck import Addresses, dot_rows, fill_of, map_deck
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.legends import legend_html, tick_texts

from ..server.cache import cached
from ..server.routes import deck_url, publish, publish_later, publish_picture
from ..state.places import select_region, selected_region
from ..state.url import language
from .charts import chart, figure_address
from .component import mount
from .text import html, number, plain

ESTIMATED = MOSTLY_ESTIMATED


def legend(
    scale: Scale,
    title: Message,
    *,
    ends: tuple[Message, Message] | None = None,
    marked: Message | None = None,
    hatched: Message | None = None,
    missing: Message | None = None,
) -> None:
    """`ends` name the two ends of the scale, `marked` the dots, `hatched` the stripes, `missing` the grey."""
    st.html(legend_html(scale, title, language(), ends, marked, missing, hatched))


def extremes(*columns: ArrayLike, spec: str = ",.1f") -> tuple[Message, Message] | None:
    """For the ends of a legend."""
    values = np.concatenate([np.ravel(column) for column in columns])
    if not np.isfinite(values).any():
        return None
    low, high = (number(end, spec) for end in (np.nanmin(values), np.nanmax(values)))
    return Message("lowest {value}", value=low), Message("highest {value}", value=high)


def selected_html(name: str, value: float, detail: Message | None = None) -> str:
    """The selected region's figure in words."""
    small = f" <span>({html(detail)})</span>" if detail else ""
    return f'<p class="krimi-selected">{escape(name)} <strong>{number(value)}</strong>{small}</p>'


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=16).hexdigest()


def _outlines(regions: Regions | Polygons) -> tuple[Outlines, str]:
    shapes = regions.shapes if isinstance(regions, Regions) else regions
    digest = (
        regions.digest if isinstance(regions, Regions) else _digest(shapely.get_coordinates(shapes).tobytes())
    )
    return cached(("outlines", digest), lambda: outlines_of(shapes)), digest


def _addresses(shown: Choropleth, digest: str, borders: Regions | None) -> Addresses:
    outlines = shown.outlines
    return Addresses(
        publish(("shapes", digest), outlines.polygons),
        publish(("borders", digest, borders.digest), partial(outlines.polygons, shown.borders))
        if borders
        else None,
        [
            publish(("points", digest, _digest(dots.lonlat.tobytes())), partial(dot_rows, shown, dots))
            for dots in shown.points
        ],
    )


def _drawn(shown: Choropleth, reader: Language, pixels: int | None) -> bytes:
    from krimi_engine.reporting.pictures.maps import still_picture

    return still_picture(shown, reader, pixels)


def _still(shown: Choropleth, spec: str) -> str:
    """For a browser without WebGL, and for the download. `spec` changes whenever the picture does."""
    key = (_digest(spec.encode()), *tick_texts(shown.scale, language()), language())
    return publish_picture(key, partial(_drawn, shown, language()))


def choropleth(
    figure: Figure,
    regions: Regions | Polygons,
    scale: Scale,
    *,
    key: str,
    values: ArrayLike | None = None,
    hover: Sequence[str] | None = None,
    hatched: ArrayLike | None = None,
    points: Sequence[Points] = (),
    borders: Regions | None = None,
    outlined: Sequence[str] | None = None,
    numbered: bool = False,
    frames: Mapping[str, ArrayLike] | None = None,
    labelled: bool = True,
    on_click: Callable[[str | None], None] | None = select_region,
    height: int = 420,
) -> None:
    """A map of the figure's column `value`, which shrinks to fit its column.

    A figure whose rows are not the regions, as of dots or a film, needs their `values` as well.

    `hover` has plain text for each region, shown under its name; by default its value. `outlined` are keys,
    by default the selected region's; they can be `numbered`. `frames` are the values of a film, by their
    captions. In place of regions there may be bare shapes such as grid cells, which have no names, lines or
    selection; `borders` go on top. Regions without a map get ranked bars.
    """
    named = regions if isinstance(regions, Regions) else None
    figures = np.asarray(figure.table["value"] if values is None else values, dtype=float)
    keys, names = (named.keys, named.names) if named else ((), ())
    if named and not named.has_map:
        draw = partial(
            ranked_bars, regions=named, values=figures, scale=scale, spec=_format_for(scale) or ",.0f"
        )
        chart(figure, draw, f"ranked-{key}", on_click=on_click)
        return
    outlines, digest = _outlines(regions)
    if outlined is None:
        outlined = [selected] if named and (selected := selected_region(named)) else []
    chosen, spec = [keys.index(region) for region in outlined if region in keys], _format_for(scale)
    texts = [
        *(_value_texts(figures, scale) if hover is None else hover),
        *(text for layer in points for text in layer.hover or ()),
    ]

    shown = Choropleth(
        outlines,
        figures,
        scale,
        hatched=None if hatched is None else np.asarray(hatched, dtype=bool),
        lined=named is not None,
        borders=_outlines(borders)[0] if borders else None,
        points=points,
        outlined=chosen,
        labels=place_labels(named, figures, chosen, None if frames else spec, language(), numbered=numbered)
        if named and labelled
        else (),
    )
    addresses = _addresses(shown, digest, borders)
    deck = map_deck(shown, addresses).to_json()

    def moment(caption: str, frame: ArrayLike) -> dict[str, object]:
        look, then = fill_of(frame, scale), replace(shown, values=np.asarray(frame))
        return {"caption": caption, "look": look, "still": _still(then, deck + str(look))}

    content = partial(_hover, keys, names, texts, frames or {}, language())
    data = {
        "library": deck_url(),
        "deck": json.loads(deck),
        "shapes": addresses.shapes,
        "count": len(figures),
        "bounds": outlines.bounds,
        "aspect": round(outlines.aspect, 4),
        "still": _still(shown, deck),
        "frames": frames and [moment(caption, frame) for caption, frame in frames.items()],
        "hover": publish_later(
            ("hover", digest, _digest("\0".join(texts).encode()), frames and figure.digest), content
        ),
        "clickable": on_click is not None,
        "description": plain(figure.title),
        "figure": figure_address(figure, figure.headings.get("value")),
        "height": height,
    }
    widget = "map-" + re.sub(r"[^a-zA-Z0-9]", "-", key)

    def clicked() -> None:
        """A click on the only outlined region takes the selection back."""
        row = int(st.session_state[widget]["event"])
        if on_click and 0 <= row < len(keys):
            on_click(None if list(outlined) == [keys[row]] else keys[row])

    mount("map", widget, data, clicked)


def _format_for(scale: Scale) -> str | None:
    """None for categories and plain fills."""
    if len(scale.breaks) < 2:
        return None
    return f",.{max(0, 1 - int(np.floor(np.log10(np.diff(scale.breaks).max()))))}f"


def _value_texts(values: Floats, scale: Scale) -> list[str]:
    if scale.categories:
        names = [*map(plain, scale.categories), "–"]
        return [names[position] for position in scale.classes(values)]
    return [number(value, _format_for(scale) or ",.1f") for value in values.tolist()]


def _hover(
    keys: Sequence[str],
    names: Sequence[str],
    texts: list[str],
    frames: Mapping[str, ArrayLike],
    reader: Language,
) -> dict[str, object]:
    """In a film, each frame's own values stand in for the texts, which are those of the last."""
    film = {
        caption: [
            "–" if np.isnan(value) else format_number(value, ",.1f", reader) for value in np.ravel(values)
        ]
        for caption, values in frames.items()
    }
    return {"keys": keys, "names": names, "texts": texts, "film": film}
