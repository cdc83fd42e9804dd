"""Charts of a hedonic model: trends with their forecast, partial effects and residuals."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message
from krimi_engine.housing.effects import Effect

from .theme import BLUE, GREY, ORANGE, SELECTED, faint, figure, label, safe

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


def trend_figure(
    trend: pd.DataFrame, title: Message, language: Language, chosen: tuple[object, float] | None = None
) -> go.Figure:
    """`trend` has `time`, `value`, `lower`, `upper` and `extrapolated`; `chosen` is a point to mark."""
    trend = trend.reset_index(drop=True)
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
    return figure(traces, language, y=title, height=340, xaxis=ticks)


def effect_figure(effect: Effect, axes: list[Message], in_percent: bool, language: Language) -> go.Figure:
    table = effect.table
    value, lower, upper = (
        100 * np.expm1(table[name]) if in_percent else table[name] for name in ("effect", "lower", "upper")
    )
    unit = Message("Price difference in %")
    unit = unit if in_percent else Message("Price difference")
    hover = "%{x}: %{y:+,.1f}<extra></extra>"
    layout: dict[str, Any] = {"separatethousands": False}
    if effect.shape == "surface":
        grid = table.assign(value=value).pivot(index="y", columns="x", values="value")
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
        return figure([cells], language, x=axes[0], y=axes[1], height=240)
    if effect.shape == "categories":
        bars = {"array": upper - value, "arrayminus": value - lower, "width": 0}
        names = table["x"].map(safe)
        traces = [
            go.Scatter(x=names, y=value, error_y=bars, mode="markers", marker_color=BLUE, hovertemplate=hover)
        ]
        layout = {"type": "category"}
    else:
        line = go.Scatter(x=table["x"], y=value, mode="lines", line_color=BLUE, hovertemplate=hover)
        traces = [_band(table["x"], lower, upper, BLUE), line]
    return figure(traces, language, x=axes[0], y=unit, height=240, showlegend=False, xaxis=layout)


def _dots(x: pd.Series, y: pd.Series) -> go.Scatter:
    marker = {"color": BLUE, "size": 4, "opacity": 0.6}
    return go.Scatter(x=x, y=y, mode="markers", marker=marker, showlegend=False, hoverinfo="skip")


def residual_figure(residuals: pd.DataFrame, log_axis: bool, language: Language) -> go.Figure:
    ends, limits = residuals["fitted"].agg(["min", "max"]), pd.Series([1.96, 1.96])
    band = _band(ends, -limits, limits, GREY, name=label(_BAND, language), showlegend=True)
    traces = [band, _dots(residuals["fitted"], residuals["residual"])]
    axis = {"type": "log", "nticks": 6, "minorloglabels": "complete"} if log_axis else {}
    return figure(traces, language, x=Message("Model price"), y=_RESIDUAL, xaxis=axis, showlegend=True)


def quantile_figure(residuals: pd.DataFrame, language: Language) -> go.Figure:
    normal = residuals["normal_quantile"]
    band = _band(
        normal, residuals["lower"], residuals["upper"], GREY, name=label(_BAND, language), showlegend=True
    )
    traces = [
        band.update(mode="lines", line={"color": GREY, "width": 1}),
        _dots(normal, residuals["residual"]),
    ]
    return figure(traces, language, x=Message("Expected residual"), y=_RESIDUAL, showlegend=True)
