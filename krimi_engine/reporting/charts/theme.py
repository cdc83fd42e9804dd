"""The look of every chart. Its colours hold on the light and on the dark background alike."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import plotly.graph_objects as go

from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message
from krimi_engine.reporting.figures.figure import Figure

BLUE, ORANGE, GREEN, PURPLE = "#2f7fc1", "#d9731a", "#1b9e85", "#b0569b"
GREY = "#7d8b99"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, "#8a8f2a", "#7a6fd0", "#c94c4c", GREY)
CHEAP, EXPENSIVE, SELECTED = BLUE, ORANGE, "#d6336c"
# Series must differ in more than colour.
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "triangle-down", "star", "cross")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot", "solid", "dash")
_GRID = "rgba(125,139,153,0.22)"


def faint(colour: str, opacity: float = 0.2) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def safe(text: str) -> str:
    """Users' text as plotly shows it unchanged: no tags, no `%{…}` and no `$…$`."""
    return escape(text, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def label(message: Message, language: Language) -> str:
    return message.render(language, safe)


def drawing(
    traces: Sequence[Any],
    language: Language,
    *,
    x: Message | None = None,
    y: Message | None = None,
    height: int = 320,
    validate: bool = True,
    **layout: Any,
) -> go.Figure:
    """A chart with these axis titles and the reader's number format. `layout` is plotly's.

    Without `validate` it is built several times faster, from plain dictionaries in plotly's full notation.
    """

    def axis(title: Message | None) -> dict[str, Any]:
        return {
            "title": {"text": title and label(title, language), "standoff": 12, "font": {"size": 13}},
            "tickfont": {"size": 13},
            "gridcolor": _GRID,
            "zeroline": False,
            "automargin": True,
            "fixedrange": True,
            "separatethousands": True,
            "exponentformat": "none",
        }

    base = {
        # Streamlit colours the text for the theme in the browser; a template would only be dead weight.
        "template": {"layout": {"colorway": SERIES}},
        "height": height,
        "separators": languages()[language].localised(".,"),
        "margin": {"l": 4, "r": 10, "t": 10, "b": 4},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "font": {"size": 13}},
        "hoverlabel": {"font": {"size": 14}, "align": "left", "namelength": -1},
        "hovermode": "closest",
        "dragmode": False,
        "xaxis": axis(x),
        "yaxis": axis(y),
    }
    # `update_layout` takes ten times as long as a merge, so it is kept for paths such as `xaxis_range`.
    paths = {name: layout.pop(name) for name in list(layout) if "_" in name}
    built = go.Figure(list(traces), _merged(base, layout), _validate=validate)
    return built.update_layout(**paths) if paths else built


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(name), dict)
        merged[name] = _merged(base[name], value) if nested else value
    return merged


def axes(figure: Figure, **columns: str) -> dict[str, Any]:
    """The titles for `drawing`, from the headings of the columns that are given as `x` and `y`."""
    return {axis: figure.headings[name] for axis, name in columns.items()}


def cell_texts(cells: Iterable[Message | str], language: Language) -> list[str]:
    return [cell.render(language) if isinstance(cell, Message) else cell for cell in cells]
