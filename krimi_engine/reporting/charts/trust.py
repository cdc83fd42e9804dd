"""The charts of the validation page."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.arrays import evenly_spaced
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.reporting.charts.theme import (
    BLUE,
    DASHES,
    GREY,
    ORANGE,
    SERIES,
    SYMBOLS,
    axes,
    cell_texts,
    drawing,
    faint,
    label,
    safe,
)
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.validation.baselines import OBSERVED, TRUTH, title_of
from krimi_engine.validation.scores import LEVEL

MAX_POINTS = 200
_HEIGHT = 340
_ROW_PIXELS = 30
_GUIDE = {"color": GREY, "width": 1, "dash": "dash"}
_SMALL_LEGEND = {"font": {"size": 12}}


def _titles(figure: Figure, language: Language) -> list[str]:
    return [label(title, language) for title in figure.table["title"]]


def _rows(
    traces: list[go.Bar | go.Scatter], names: list[str], language: Language, x: Message, rows: int
) -> go.Figure:
    order = {"type": "category", "categoryarray": names, "range": [rows - 0.5, -0.5], "showgrid": False}
    return drawing(traces, language, x=x, height=60 + _ROW_PIXELS * rows, yaxis=order, showlegend=False)


def miss_chart(figure: Figure, language: Language, rows: int) -> go.Figure:
    """It has room for `rows` methods, so that the page keeps still while they arrive."""
    scores, names = figure.table, _titles(figure, language)
    bars = go.Bar(
        x=scores["value"].round(4).tolist(),
        y=names,
        orientation="h",
        marker_color=[GREY if baseline else BLUE for baseline in scores["baseline"]],
        texttemplate="%{x:.2f}",
        textposition="outside",
        hoverinfo="skip",
    )
    axis = figure.headings["value"]
    return _rows([bars], names, language, axis, rows).update_xaxes(range=[0, 1.15 * scores["value"].max()])


def interval_chart(figure: Figure, language: Language, rows: int) -> go.Figure:
    names, percent, too_narrow = _titles(figure, language), figure.table["value"], figure.table["narrow"]
    none = label(Message("gives no interval"), language)
    narrow = label(Message(", too narrow"), language)
    bars = go.Bar(
        x=percent.fillna(0).round(1).tolist(),
        y=names,
        orientation="h",
        marker_color=[ORANGE if flagged else BLUE for flagged in too_narrow],
        text=[
            none if np.isnan(value) else f"{value:.0f} %{narrow * flagged}"
            for value, flagged in zip(percent, too_narrow, strict=True)
        ],
        textposition=["inside" if value > 60 else "outside" for value in percent],
        insidetextanchor="middle",
        insidetextfont={"color": "white"},
        hoverinfo="skip",
    )
    axis = figure.headings["value"]
    built = _rows([bars], names, language, axis, rows)
    built.update_xaxes(range=[0, 101], tickvals=[0, 30, 60, 90], ticksuffix=" %")
    return built.add_vline(100 * LEVEL, line={**_GUIDE, "width": 2})


def _with_intervals(
    table: pd.DataFrame, name: Message, colour: str, symbol: str, language: Language
) -> list[go.Scatter]:
    x = table["observed"].round(2).tolist()
    dots = go.Scatter(
        x=x,
        y=table["imputed"].round(2).tolist(),
        text=[safe(text) for text in table["name"]],
        mode="markers",
        name=label(name, language),
        marker={"color": colour, "symbol": symbol, "size": 8 if len(table) < 60 else 5},
        hovertemplate="%{text}<br>%{x:,.1f} → %{y:,.1f}<extra></extra>",
    )
    ends = table[["lower", "upper"]].round(2).dropna().to_numpy().tolist()
    lines = go.Scatter(
        x=[value for place in x[: len(ends)] for value in (place, place, None)],
        y=[value for pair in ends for value in (*pair, None)],
        mode="lines",
        line={"color": faint(colour, 0.7 if len(table) < 60 else 0.3), "width": 1.5},
        showlegend=False,
        hoverinfo="skip",
    )
    return [lines, dots]


def observed_against_imputed(figure: Figure, language: Language) -> go.Figure:
    """A long table is thinned evenly."""
    table = figure.table.iloc[evenly_spaced(len(figure.table), MAX_POINTS, truncate=True)]
    if "product" in figure.headings:
        table = table.assign(name=table["name"] + ": " + cell_texts(table["product"], language))
    missed = table["held"] == 0
    reach = [
        float(table[["observed", "imputed"]].min(axis=None)),
        float(table[["observed", "imputed"]].max(axis=None)),
    ]
    traces = [
        go.Scatter(x=reach, y=reach, mode="lines", line=_GUIDE, showlegend=False, hoverinfo="skip"),
        *_with_intervals(table[~missed], Message("interval holds"), BLUE, "circle", language),
        *_with_intervals(table[missed], Message("misses"), ORANGE, "diamond", language),
    ]
    has_intervals = bool(table["held"].notna().any())
    return drawing(
        traces,
        language,
        **axes(figure, x="observed", y="imputed"),
        height=_HEIGHT,
        showlegend=has_intervals,
        legend=_SMALL_LEGEND,
    )


def _curve(name: str, x: pd.Series, y: pd.Series, chosen: str, language: Language) -> go.Scatter:
    """A method keeps its colour and symbol in every chart, and the chosen one stands out."""
    if name in METHODS:
        position = list(METHODS).index(name) % len(SERIES)
        line = {"color": SERIES[position], "width": 3.5 if name == chosen else 1.2}
        marker = {"symbol": SYMBOLS[position], "size": 8 if name == chosen else 5}
    else:
        line = {"color": GREY, "width": 3.5, "dash": DASHES[1 if name == OBSERVED else 2]}
        marker = {"opacity": 0}
    return go.Scatter(
        x=x.round(1).tolist(),
        y=y.round(3).tolist(),
        name=label(title_of(name), language),
        mode="lines+markers",
        line=line,
        marker=marker,
        hovertemplate="%{fullData.name}: %{y:,.1f}<extra></extra>",
    )


def _curves(figure: Figure, language: Language, chosen: str, *guides: go.Scatter) -> go.Figure:
    curves = figure.table.groupby("method", sort=False)
    traces = [*guides, *(_curve(name, rows["x"], rows["y"], chosen, language) for name, rows in curves)]
    return drawing(traces, language, **axes(figure, x="x", y="y"), height=_HEIGHT, legend=_SMALL_LEGEND)


def calibration_chart(figure: Figure, language: Language, chosen: str) -> go.Figure:
    guide = go.Scatter(x=[0, 100], y=[0, 100], mode="lines", line=_GUIDE, showlegend=False, hoverinfo="skip")
    return _curves(figure, language, chosen, guide).update_xaxes(range=[0, 101]).update_yaxes(range=[-2, 103])


def pattern_chart(figure: Figure, language: Language, chosen: str) -> go.Figure:
    return _curves(figure, language, chosen).update_yaxes(rangemode="tozero")


def moran_chart(figure: Figure, language: Language) -> go.Figure:
    table, names = figure.table, _titles(figure, language)
    by_chance = (table["chance_low"].min(), table["chance_high"].max())
    reference = table["method"].isin([OBSERVED, TRUTH])
    dots = go.Scatter(
        x=table["moran_i"].round(3).tolist(),
        y=names,
        mode="markers",
        marker={
            "color": [GREY if flag else BLUE for flag in reference],
            "symbol": ["diamond" if flag else "circle" for flag in reference],
            "size": 11,
        },
        error_x={
            "array": (table["high"] - table["moran_i"]).fillna(0).round(3).tolist(),
            "arrayminus": (table["moran_i"] - table["low"]).fillna(0).round(3).tolist(),
            "color": BLUE,
            "width": 0,
        },
        hovertemplate="%{y}: %{x:.2f}<extra></extra>",
    )
    axis = figure.headings["moran_i"]
    built = _rows([dots], names, language, axis, len(names)).update_layout(height=_HEIGHT)
    if np.isfinite(by_chance).all():
        built.add_vrect(*by_chance, fillcolor=faint(GREY, 0.18), line_width=0, layer="below")
    return built
