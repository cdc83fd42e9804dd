"""Charts of a price surface: its variogram, its regions and its cross-validation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.core.subsampling import evenly_spaced
from krimi_engine.points.variography import DIRECTIONS, Directions, Variography
from krimi_engine.reporting.colours import Scale, diverging, sequential

from .theme import BLUE, DASHES, GREY, ORANGE, SERIES, SYMBOLS, faint, figure, label, safe

_DISTANCE = Message("Distance between two points (km)")
_SEMIVARIANCE = Message("How much their prices differ (semivariance)")
_MODEL = Message("Fitted model")
_MAX_DOTS = 1000
_HEIGHT = 380


def _model_line(found: Variography, language: Language, colour: str) -> go.Scatter:
    curve, name = found.curve, label(_MODEL, language)
    line = {"color": colour, "width": 2.5}
    return go.Scatter(x=curve["distance_km"], y=curve["semivariance"], name=name, line=line, hoverinfo="skip")


def _bin_dots(
    bins: pd.DataFrame, column: str, name: Message, language: Language, **style: object
) -> go.Scatter:
    pairs = label(Message("pairs"), language)
    return go.Scatter(
        x=bins["distance_km"],
        y=bins[column],
        customdata=bins["pairs"],
        name=label(name, language),
        hovertemplate=f"%{{x:.3~r}} km: %{{y:.3~r}} (%{{customdata:,}} {pairs})<extra></extra>",
        **style,
    )


def variogram(found: Variography, language: Language, cloud: bool) -> go.Figure:
    mean = Message("Average of the pairs")
    traces = [
        _model_line(found, language, ORANGE),
        _bin_dots(
            found.bins, "semivariance", mean, language, mode="markers", marker={"color": BLUE, "size": 9}
        ),
    ]
    if cloud:
        dots = go.Scatter(
            x=found.cloud["distance_km"],
            y=found.cloud["semivariance"],
            name=label(Message("Single pairs (a sample)"), language),
            mode="markers",
            marker={"color": faint(GREY, 0.45), "size": 4},
            hoverinfo="skip",
        )
        traces.insert(0, dots)
    return figure(
        traces, language, x=_DISTANCE, y=_SEMIVARIANCE, height=_HEIGHT, yaxis={"rangemode": "tozero"}
    )


def variogram_by_direction(found: Variography, directions: Directions, language: Language) -> go.Figure:
    traces = [_model_line(found, language, GREY)]
    for number, (angle, name) in enumerate(DIRECTIONS.items()):
        bins = directions.table[directions.table["direction"] == angle]
        line = {"color": SERIES[number], "dash": DASHES[number], "width": 1.5}
        style = {"mode": "lines+markers", "line": line, "marker": {"symbol": SYMBOLS[number]}}
        traces.append(_bin_dots(bins, "semivariance", name, language, **style))
    return figure(
        traces, language, x=_DISTANCE, y=_SEMIVARIANCE, height=_HEIGHT, yaxis={"rangemode": "tozero"}
    )


def covariogram(found: Variography, language: Language) -> go.Figure:
    alike = Message("How alike their prices are (covariance)")
    dots = _bin_dots(found.bins, "covariance", alike, language, mode="lines+markers", line={"color": BLUE})
    return figure([dots], language, x=_DISTANCE, y=alike, height=_HEIGHT, yaxis={"rangemode": "tozero"})


def _diagonal(*columns: pd.Series) -> go.Scatter:
    ends = [min(column.min() for column in columns), max(column.max() for column in columns)]
    return go.Scatter(x=ends, y=ends, mode="lines", line={"color": GREY, "dash": "dot"}, hoverinfo="skip")


def against_plain(
    plain: pd.Series,
    kriged: pd.Series,
    margin: pd.Series,
    names: Sequence[str],
    titles: tuple[Message, Message],
    language: Language,
    decimals: int,
) -> go.Figure:
    """A dot for each region, with a bar of ± `margin`."""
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
    return figure(traces, language, x=titles[0], y=titles[1], height=_HEIGHT, showlegend=False)


def predicted_against_true(table: pd.DataFrame, column: str, title: Message, language: Language) -> go.Figure:
    """The axes are the same whichever `column` predicts."""
    shown = table.iloc[evenly_spaced(len(table), _MAX_DOTS, truncate=True)]
    colour = BLUE if column == "estimate" else ORANGE
    marker = {"color": faint(colour, 0.5), "size": 5}
    dots = go.Scatter(x=shown["price"], y=shown[column], mode="markers", marker=marker, hoverinfo="skip")
    traces = [_diagonal(shown["price"], shown["estimate"]), dots]
    true = Message("True price")
    return figure(traces, language, x=true, y=title, height=_HEIGHT - 40, showlegend=False)


def price_scale(prices: ArrayLike) -> Scale:
    """Classes of equal width and round limits, from blue for cheap to orange for expensive."""
    low, median, high = np.quantile(np.asarray(prices), [0.03, 0.5, 0.97])
    step = np.diff(sequential([(high - low) * 6.5 / 9]).breaks)[0]
    middle = max(5, round(median / step))
    return Scale(diverging().colours, tuple(round(step * (middle + n), 10) for n in range(-4, 5)))
