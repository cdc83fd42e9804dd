"""Charts of a price surface: its variogram, its regions and its cross-validation."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import evenly_spaced
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.reporting.charts.theme import (
    BLUE,
    DASHES,
    GREY,
    ORANGE,
    SERIES,
    SYMBOLS,
    axes,
    drawing,
    faint,
    label,
    safe,
)
from krimi_engine.reporting.colours import Scale, diverging, sequential
from krimi_engine.reporting.figures.figure import Figure, Provenance
from krimi_engine.tools.points.analysis import DIRECTIONS, Directions, Variography

_DISTANCE = Message("Distance between two points (km)")
_SEMIVARIANCE = Message("How much their prices differ (semivariance)")
_MODEL = Message("Fitted model")
_MAX_DOTS = 1000
_HEIGHT = 380


def variography_figure(
    title: Message, found: Variography, provenance: Provenance, kind: str, directions: Directions | None
) -> Figure:
    """The rows of each `series`, whose `part` is "model", "cloud", "bins", or a direction's position."""
    value, bins = "covariance" if kind == "covariance" else "semivariance", Message("Average of the pairs")
    parts = [] if kind == "covariance" else [found.curve.assign(series=_MODEL, part="model")]
    if kind == "cloud":
        parts.insert(0, found.cloud.assign(series=Message("Single pairs (a sample)"), part="cloud"))
    if directions is None:
        parts.append(found.bins.assign(series=bins, part="bins"))
    else:
        table = directions.table
        parts += [
            table[table["direction"] == angle].assign(series=name, part=at)
            for at, (angle, name) in enumerate(DIRECTIONS.items())
        ]
    unit = Message("How alike their prices are (covariance)") if kind == "covariance" else _SEMIVARIANCE
    headings = {
        "series": Message("Chart"),
        "distance_km": _DISTANCE,
        "value": unit,
        "pairs": Message("pairs"),
    }
    return Figure(
        title, pd.concat(parts, ignore_index=True).rename(columns={value: "value"}), headings, provenance
    )


def variography_chart(figure: Figure, language: Language) -> go.Figure:
    parts, traces = dict(list(figure.table.groupby("part", sort=False))), []
    pairs = label(figure.headings["pairs"], language)
    hover = f"%{{x:.3~r}} km: %{{y:.3~r}} (%{{customdata:,}} {pairs})<extra></extra>"
    for part, rows in parts.items():
        style: dict[str, Any] = {"mode": "lines+markers", "customdata": rows["pairs"], "hovertemplate": hover}
        if part == "model":
            style = {
                "line": {"color": ORANGE if "bins" in parts else GREY, "width": 2.5},
                "hoverinfo": "skip",
            }
        elif part == "cloud":
            style = {
                "mode": "markers",
                "marker": {"color": faint(GREY, 0.45), "size": 4},
                "hoverinfo": "skip",
            }
        elif part != "bins":
            style |= {
                "line": {"color": SERIES[part], "dash": DASHES[part], "width": 1.5},
                "marker": {"symbol": SYMBOLS[part]},
            }
        elif "model" in parts:
            style |= {"mode": "markers", "marker": {"color": BLUE, "size": 9}}
        name = label(rows["series"].iloc[0], language)
        traces.append(go.Scatter(x=rows["distance_km"], y=rows["value"], name=name, **style))
    titles = axes(figure, x="distance_km", y="value")
    return drawing(traces, language, **titles, height=_HEIGHT, yaxis={"rangemode": "tozero"})


def _diagonal(*columns: pd.Series) -> go.Scatter:
    ends = [min(column.min() for column in columns), max(column.max() for column in columns)]
    return go.Scatter(x=ends, y=ends, mode="lines", line={"color": GREY, "dash": "dot"}, hoverinfo="skip")


def against_plain(figure: Figure, language: Language, decimals: int) -> go.Figure:
    """A dot for each `name` at `plain` and `kriged`, with a bar of ± `margin`."""
    plain, kriged, margin, names = (figure.table[name] for name in ("plain", "kriged", "margin", "name"))
    titles = figure.headings["plain"], figure.headings["kriged"]
    digits = f":,.{decimals}f"
    x, y = (label(title, language) for title in titles)
    dots = go.Scatter(
        x=plain,
        y=kriged,
        text=[safe(name) for name in names],
        mode="markers",
        marker={"color": BLUE, "size": 7},
        error_y={"array": margin, "color": faint(BLUE, 0.35), "width": 0, "thickness": 1.5},
        hovertemplate=f"<b>%{{text}}</b><br>{x}: %{{x{digits}}}<br>{y}: %{{y{digits}}}<extra></extra>",
    )
    traces = [_diagonal(plain, kriged), dots]
    return drawing(traces, language, x=titles[0], y=titles[1], height=_HEIGHT, showlegend=False)


def predicted_against_true(figure: Figure, language: Language, column: str) -> go.Figure:
    """The axes are the same whichever `column` predicts."""
    shown = figure.table.iloc[evenly_spaced(len(figure.table), _MAX_DOTS, truncate=True)]
    colour = BLUE if column == "estimate" else ORANGE
    marker = {"color": faint(colour, 0.5), "size": 5}
    dots = go.Scatter(x=shown["price"], y=shown[column], mode="markers", marker=marker, hoverinfo="skip")
    traces = [_diagonal(shown["price"], shown["estimate"]), dots]
    return drawing(
        traces, language, **axes(figure, x="price", y=column), height=_HEIGHT - 40, showlegend=False
    )


def price_scale(prices: ArrayLike) -> Scale:
    """Classes of equal width and round limits, from blue for cheap to orange for expensive."""
    low, median, high = np.quantile(np.asarray(prices), [0.03, 0.5, 0.97])
    step = np.diff(sequential([(high - low) * 6.5 / 9]).breaks)[0]
    middle = max(5, round(median / step))
    return Scale(diverging().colours, tuple(round(step * (middle + n), 10) for n in range(-4, 5)))
