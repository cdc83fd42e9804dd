"""Charts of a hedonic model: trends with their forecast, partial effects and residuals."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.reporting.charts.theme import (
    BLUE,
    GREY,
    ORANGE,
    SELECTED,
    axes,
    drawing,
    faint,
    label,
    safe,
)
from krimi_engine.reporting.figures.figure import LOWER, UPPER, Figure, Provenance
from krimi_engine.tools.housing.effects import Effect

_FITTED = Message("Period of the data")
_EXTRAPOLATED = Message("Forecast (extrapolated)")
_BAND = Message("95 % interval")
_RESIDUAL = Message("Residual")


def _band(x: pd.Series, lower: pd.Series, upper: pd.Series, colour: str, **more: Any) -> go.Scatter:
    return go.Scatter(
        x=pd.concat([x, x[::-1]]),
        y=pd.concat([lower, upper[::-1]]),
        mode="none",
        fill="toself",
        fillcolor=faint(colour),
        hoverinfo="skip",
        **{"showlegend": False, **more},
    )


def trend_figure(title: Message, unit: Message, trend: pd.DataFrame, provenance: Provenance) -> Figure:
    """`trend` has `time`, `value`, `lower`, `upper` and `extrapolated`."""
    headings = {
        "time": Message("Date"),
        "value": unit,
        "lower": LOWER,
        "upper": UPPER,
        "extrapolated": Message("Extrapolated"),
    }
    return Figure(title, trend.reset_index(drop=True), headings, provenance)


def trend_chart(figure: Figure, language: Language, chosen: tuple[object, float] | None = None) -> go.Figure:
    """`chosen` is a point to mark."""
    trend = figure.table
    runs = (trend["extrapolated"] != trend["extrapolated"].shift()).cumsum()
    when = f"%{{x|{languages()[language].date}}}"
    when = when if trend["time"].dtype.kind == "M" else "%{x:.2f}"
    traces, named = [], set()
    for _, run in trend.groupby(runs):
        beyond = bool(run["extrapolated"].iloc[0])
        # An extrapolated run reaches to its neighbours, so that the line has no gap.
        rows = trend.loc[run.index[0] - beyond : run.index[-1] + beyond]
        colour = ORANGE if beyond else BLUE
        line = go.Scatter(
            x=rows["time"],
            y=rows["value"],
            mode="lines",
            line={"color": colour, "dash": "dash" if beyond else "solid", "width": 2.5},
            name=label(_EXTRAPOLATED if beyond else _FITTED, language),
            showlegend=beyond not in named,
            legendrank=1 + beyond,
            hovertemplate=f"{when}: %{{y:,.3r}}",
        )
        traces += [_band(rows["time"], rows["lower"], rows["upper"], colour), line]
        named.add(beyond)
    if chosen:
        marker = {"color": SELECTED, "size": 11, "symbol": "diamond"}
        traces.append(
            go.Scatter(
                x=[chosen[0]],
                y=[chosen[1]],
                mode="markers",
                marker=marker,
                showlegend=False,
                hoverinfo="skip",
            )
        )
    ticks = {"tickformatstops": [{"dtickrange": [None, "M11"], "value": "%m/%Y"}], "separatethousands": False}
    return drawing(traces, language, **axes(figure, y="value"), height=340, xaxis=ticks)


def effect_figure(effect: Effect, names: list[Message], in_percent: bool, provenance: Provenance) -> Figure:
    """`names` are those of the effect's axes."""
    table = effect.table.rename(columns={"effect": "value"})
    if in_percent:
        table[["value", "lower", "upper"]] = 100 * np.expm1(table[["value", "lower", "upper"]])
    unit = Message("Price difference in %") if in_percent else Message("Price difference")
    headings = {**dict(zip("xy", names, strict=False)), "value": unit, "lower": LOWER, "upper": UPPER}
    return Figure(verbatim(effect.term), table, headings, provenance)


def effect_chart(figure: Figure, language: Language, shape: str, in_percent: bool) -> go.Figure:
    table = figure.table
    value, lower, upper = table["value"], table["lower"], table["upper"]
    hover = "%{x}: %{y:+,.1f}<extra></extra>"
    layout: dict[str, Any] = {"separatethousands": False}
    if shape == "surface":
        grid = table.pivot(index="y", columns="x", values="value")
        cells = go.Heatmap(
            x=grid.columns,
            y=grid.index,
            z=grid.to_numpy(),
            zmid=0,
            colorscale=[BLUE, "#f3f0e9", ORANGE],
            colorbar={"thickness": 10, "ticksuffix": " %" if in_percent else ""},
            hoverongaps=False,
            hovertemplate="%{z:+,.1f}<extra></extra>",
        )
        return drawing([cells], language, **axes(figure, x="x", y="y"), height=240)
    if shape == "categories":
        bars = {"array": upper - value, "arrayminus": value - lower, "width": 0}
        names = table["x"].map(safe)
        traces = [
            go.Scatter(x=names, y=value, error_y=bars, mode="markers", marker_color=BLUE, hovertemplate=hover)
        ]
        layout = {"type": "category"}
    else:
        line = go.Scatter(x=table["x"], y=value, mode="lines", line_color=BLUE, hovertemplate=hover)
        traces = [_band(table["x"], lower, upper, BLUE), line]
    return drawing(
        traces, language, **axes(figure, x="x", y="value"), height=240, showlegend=False, xaxis=layout
    )


def _dots(x: pd.Series, y: pd.Series) -> go.Scatter:
    marker = {"color": BLUE, "size": 4, "opacity": 0.6}
    return go.Scatter(x=x, y=y, mode="markers", marker=marker, showlegend=False, hoverinfo="skip")


def residual_figures(residuals: pd.DataFrame, provenance: Provenance) -> tuple[Figure, Figure]:
    """Against the model's price, and against what the distribution leads one to expect."""
    by_price = {"fitted": Message("Model price"), "residual": _RESIDUAL}
    expected = {
        "normal_quantile": Message("Expected residual"),
        "residual": _RESIDUAL,
        "lower": LOWER,
        "upper": UPPER,
    }
    return (
        Figure(Message("Do errors depend on the price?"), residuals, by_price, provenance),
        Figure(Message("Do errors follow the distribution?"), residuals, expected, provenance),
    )


def fit_chart(figure: Figure, language: Language, log_axis: bool) -> go.Figure:
    residuals = figure.table
    ends, limits = residuals["fitted"].agg(["min", "max"]), pd.Series([1.96, 1.96])
    band = _band(ends, -limits, limits, GREY, name=label(_BAND, language), showlegend=True)
    traces = [band, _dots(residuals["fitted"], residuals["residual"])]
    axis = {"type": "log", "nticks": 6, "minorloglabels": "complete"} if log_axis else {}
    return drawing(traces, language, **axes(figure, x="fitted", y="residual"), xaxis=axis, showlegend=True)


def quantile_chart(figure: Figure, language: Language) -> go.Figure:
    residuals = figure.table
    normal = residuals["normal_quantile"]
    band = _band(
        normal, residuals["lower"], residuals["upper"], GREY, name=label(_BAND, language), showlegend=True
    )
    traces = [
        band.update(mode="lines", line={"color": GREY, "width": 1}),
        _dots(normal, residuals["residual"]),
    ]
    return drawing(traces, language, **axes(figure, x="normal_quantile", y="residual"), showlegend=True)
